//! Finds the names that a refusal needs. Only a refused proposal pays for this.

use sigledger_core::rules::{self, Violation};
use sigledger_core::tree::Head;
use sigledger_core::{Draft, Entry, State};

use super::proposal::Revision;
use crate::{Store, Table};

/// A proposal at the point where a rule refused one of its entries.
pub(super) struct Refused<'a> {
    /// The state before the proposal.
    pub(super) start: Option<&'a State>,
    /// The proposal's entries before the refused one.
    pub(super) accepted: Vec<&'a Entry>,
    pub(super) entry: &'a Entry,
    pub(super) head: Head,
    pub(super) store: &'a dyn Store,
}

impl Refused<'_> {
    /// Names the subject of the violation. If the proposal has several entries of the refused type,
    /// the `rest` of its drafts are judged too, so that the refusal names every member at fault.
    pub(super) fn explain(
        &self,
        violation: Violation,
        rest: std::vec::IntoIter<Draft>,
        revision: Option<&Revision>,
    ) -> Violation {
        let Some(start) = self.start else { return violation };
        let violation = self.named(violation, self.entry, start);
        let kind = self.entry.event().name();
        if rest.as_slice().iter().any(|draft| draft.event().name() == kind) {
            violation.among(self.judge_rest(start, rest, revision).unwrap_or_default())
        } else if self.accepted.iter().any(|entry| entry.event().name() == kind) {
            violation.among(Vec::new())
        } else {
            violation
        }
    }

    /// Returns the violations of the remaining members, as if the refused ones had been left out.
    fn judge_rest(
        &self,
        start: &State,
        rest: impl Iterator<Item = Draft>,
        revision: Option<&Revision>,
    ) -> Option<Vec<Violation>> {
        let apply = |state, entry: &Entry| rules::apply(Some(state), entry, || Some(self.head));
        // The refusal used up the state that the accepted entries had left.
        let mut state = self
            .accepted
            .iter()
            .try_fold(start.clone(), |state, entry| apply(state, entry))
            .ok()?;
        let mut violations = Vec::new();
        for draft in rest {
            let draft = match revision {
                Some(revise) => revise(draft, &state),
                None => draft,
            };
            let (at, key) = (self.entry.body().at, state.ledger_key().id());
            let Ok(entry) = Entry::place(draft, Some(&state), at, key) else { continue };
            match apply(state.clone(), &entry) {
                Ok(after) => state = after,
                Err(violation) if entry.event().name() == self.entry.event().name() => {
                    violations.push(self.named(violation, &entry, &state));
                }
                Err(_) => {}
            }
        }
        Some(violations)
    }

    fn named(&self, violation: Violation, entry: &Entry, state: &State) -> Violation {
        violation.of_entry(entry, state, |address| self.store.get(Table::Blobs, &address.0).ok()?)
    }
}
