//! The tests of what the ledger or the evidence has lost, and of what the recovery key has done.

use sigledger_core::Timestamp;
use sigledger_core::content::{Cause, Content};
use sigledger_core::ledger::{HISTORY_ABANDONED, LedgerRecovered};
use sigledger_core::text::visible;
use sigledger_replay::{ReplayedEntry, Report};

use super::findings::Outcome::{Fail, Partial, Pass};
use super::findings::Test;
use super::observe::{EntryRef, Observer};
use crate::Window;
use crate::recovery_use::RecoveryUse;

/// Gathers the uses of the recovery key in the whole ledger, and not only in the period. Only a
/// recovery shows that entries were lost, and it may come long after the period.
pub(super) struct Losses {
    period: Window,
    /// The time of the previous entry.
    previous: Option<Timestamp>,
    uses: Vec<(EntryRef, RecoveryUse, String)>,
    /// Each recovery whose lost entries may have been dated in the period.
    gaps: Vec<(EntryRef, String)>,
}

impl Losses {
    pub(super) fn new(period: Window) -> Self {
        Self { period, previous: None, uses: Vec::new(), gaps: Vec::new() }
    }

    pub(super) fn see(&mut self, ReplayedEntry { entry, state, .. }: ReplayedEntry<'_>) {
        let (index, at) = (entry.body().index, entry.body().at);
        let last_kept = self.previous.replace(at).unwrap_or(at);
        let Some(used) = state.and_then(|state| RecoveryUse::of(entry, state)) else { return };
        self.uses.push(((index, at), used, used.sentence(entry)));

        let overlaps = self.period.from.is_none_or(|from| from <= at)
            && self.period.until.is_none_or(|until| last_kept < until);
        let warnings = entry.event().get().into_iter().flat_map(LedgerRecovered::warnings);
        for (_, detail) in warnings.filter(|(name, _)| overlaps && *name == HISTORY_ABANDONED) {
            let detail = format!("Entries from after {last_kept} are lost: {}", visible(&detail));
            self.gaps.push(((index, at), detail));
        }
    }

    /// Adds the findings to the observer's. Call this only if every entry passed.
    pub(super) fn finish(self, observer: &mut Observer<'_>, report: &Report) {
        let (findings, span) = (&mut observer.findings, observer.span);
        let in_period =
            |index| span.is_some_and(|[first, last]| (first.0..=last.0).contains(&index));
        for ((index, at), detail) in self.gaps {
            findings.note(Test::History, Fail, (index, Some(at)), || detail);
        }
        for ((index, at), used, detail) in self.uses {
            let outcome = if used == RecoveryUse::RecoveryKeyReplaced { Pass } else { Partial };
            if in_period(index) {
                findings.note(Test::RecoveryKey, outcome, (index, Some(at)), || detail);
            }
        }
        for absence in report.absent.iter() {
            let place = (absence.index, None);
            // A missing blob fails even if its entry is older than the period, because a policy
            // file or a certificate may have stayed in force.
            if absence.cause() == Cause::Missing {
                findings
                    .note(Test::Content, Fail, place, || format!("The evidence lacks {absence}"));
            } else if let Some(erasure) = absence.erased_in
                && absence.content == Content::Script
                && in_period(absence.index)
            {
                let detail =
                    || format!("Entry {erasure} erased {absence}, so only its digest is left");
                findings.note(Test::Content, Partial, place, detail);
            }
        }

        let Some([_, (last, at)]) = span else { return };
        for (test, detail) in [
            (Test::History, "No entry of the period was given up as lost"),
            (Test::RecoveryKey, "The recovery key signed no entry of the period"),
            (Test::Content, "No content that must be in the evidence is missing"),
        ] {
            if !findings.has(test) {
                findings.note(test, Pass, (last, Some(at)), || detail.into());
            }
        }
    }
}
