//! Judges the shortfalls, which are the three ways in which evidence that breaks no rule can still
//! be less than a whole ledger: it is only a part, the ledger lost history, or content is missing.
//!
//! Each is a warning that leaves the verdict undecided, unless the options allow it by name.

use sigledger_core::ledger::HISTORY_ABANDONED;

use crate::warning::PARTIAL_EVIDENCE;
use crate::{Check, Failure, Kind, Options, Report, Status, Verdict, Warning};

/// The name of the warning for an absent blob that is not personal data, not output, and not
/// erased.
pub const CONTENT_MISSING: &str = "content-missing";

/// The warnings that leave the verdict on a whole ledger undecided, unless they are allowed.
pub const LOSSES: [&str; 2] = [HISTORY_ABANDONED, CONTENT_MISSING];

/// Each shortfall's warning, the kind of failure that it leads to, and the advice for the user.
const SHORTFALLS: [(&str, Kind, &str); 3] = [
    (
        PARTIAL_EVIDENCE,
        Kind::PartialEvidence,
        "This is only a part of a ledger, so no rule was checked. Ask for the whole ledger, or \
         accept a part with --partial.",
    ),
    (
        HISTORY_ABANDONED,
        Kind::HistoryLost,
        "The ledger lost entries, and nothing shows what they recorded. Ask the holder of the \
         recovery key why, and then accept the loss with --allow history-abandoned.",
    ),
    (
        CONTENT_MISSING,
        Kind::ContentMissing,
        "Content that an entry names is missing, and no entry erased it. Get a copy that has it, or \
         go on without it with --allow content-missing.",
    ),
];

impl Report {
    /// Returns whether every check passed. The verdict may still be undecided, if the evidence is
    /// only a part, the ledger lost history, or content is missing.
    pub fn is_sound(&self) -> bool {
        let is_shortfall = |kind| SHORTFALLS.iter().any(|(_, known, _)| *known == kind);
        self.failure.as_ref().is_none_or(|failure| is_shortfall(failure.kind))
    }
}

/// Adds the warning for missing content, and gives the verdict on evidence in which nothing else
/// has failed. This must be the last step, since an erasure in the very last entry can explain an
/// absent blob.
pub(crate) fn conclude(report: &mut Report, options: &Options) {
    if report.state.is_none() && report.extract.is_none() {
        // The entries that were not accepted may have erased any of the absent blobs.
        report.absent = Default::default();
    }
    let first_missing = report.absent.missing().next();
    if let Some(first) = first_missing {
        report.checks.insert(Check::Blobs, Status::Unfinished);
        let mut entries: Vec<_> = report.absent.missing().map(|absence| absence.index).collect();
        entries.dedup();
        report.warnings.push(Warning {
            name: CONTENT_MISSING.into(),
            count: entries.len() as u64,
            index: first.index,
            detail: format!("{first} is not in the evidence"),
        });
    }
    if report.failure.is_some() {
        return;
    }
    match (refuse_shortfalls(&report.warnings, options), &report.extract) {
        (Some(failure), _) => report.fail(failure),
        (None, Some(part)) if part.scope.of.is_some() => report.verdict = Verdict::ValidExtract,
        (None, Some(_)) => report.verdict = Verdict::ValidReceipt,
        (None, None) => {}
    }
}

/// Returns the failure for the first warning of partial evidence, lost history or missing content
/// that the options do not allow.
pub fn refuse_shortfalls(warnings: &[Warning], options: &Options) -> Option<Failure> {
    let mut refused = SHORTFALLS.iter().filter(|(name, ..)| !options.allows(name));
    refused.find_map(|(name, kind, message)| {
        let Warning { index, detail, .. } = warnings.iter().find(|found| found.name == *name)?;
        let failure = Failure::new(*kind, message).rule(name, "a whole ledger", detail);
        Some(if *name == PARTIAL_EVIDENCE { failure } else { failure.at(*index) })
    })
}
