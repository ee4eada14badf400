//! The audit report's section on operators' signatures, and the test that grants are signed.

use serde::Serialize;
use sigledger_core::access::OperatorProvisioned;
use sigledger_core::signing::{ActionKind, SigningKey};
use sigledger_core::{Id, State, Timestamp};
use sigledger_replay::{ReplayedEntry, is_first_key, is_proposal_text};

use super::findings::Outcome::{Partial, Pass};
use super::findings::Test;
use super::observe::Observer;
use crate::signing::{Proposal, Proposals, QuorumChange, Quorums};
use crate::{Attribution, Backing, Facts, Names, SignedAction, StateAt, describe};

/// The most actions of one sort that the report lists. It counts all of them.
const LISTED: usize = 100;

/// What operators signed in the period, with the keys and the quorums at its end.
#[derive(Debug, Default, Serialize)]
pub(super) struct SignatureSection {
    /// The index of the entry that had turned signing on by the end of the period.
    pub(super) enabled: Option<u64>,
    /// The keys that were live at some time in the period.
    pub(super) keys: Vec<KeyRow>,
    pub(super) quorums: Vec<Facts>,
    #[serde(skip)]
    pub(super) raised_quorums: Vec<String>,
    /// Every change of quorum in the period.
    pub(super) quorum_changes: Vec<QuorumChange>,
    pub(super) signed_grants: u64,
    pub(super) unsigned_grants: u64,
    /// How many entries in operators' names, apart from grants and proposals, have no signature.
    pub(super) unsigned_entries: u64,
    /// How many times an account was admitted on a provider's word.
    pub(super) provider_admissions: u64,
    /// The actions that two or more people signed, not counting new keys and pipelines.
    pub(super) by_several: Actions,
    /// The actions that the recovery key signed.
    pub(super) by_recovery_key: Actions,
}

#[derive(Debug, Serialize)]
pub(super) struct KeyRow {
    pub(super) id: Id,
    pub(super) fingerprint: String,
    pub(super) operator: Id,
    pub(super) operator_name: String,
    pub(super) only: Option<Vec<ActionKind>>,
    /// Whether signing was turned on with this key, so that no other key endorsed it.
    pub(super) is_first: bool,
    pub(super) added: u64,
    pub(super) ended: Option<u64>,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Actions {
    pub(super) count: usize,
    /// The first [`LISTED`] of them.
    pub(super) listed: Vec<SignedAction>,
}

/// Gathers the section during a replay.
#[derive(Default)]
pub(super) struct Signatures {
    section: SignatureSection,
    proposals: Proposals,
    quorums: Quorums,
    /// How many grants of the whole ledger were signed so far.
    signed_so_far: u64,
}

impl Signatures {
    /// Looks at an entry, after `observer` has.
    pub(super) fn see(&mut self, seen: ReplayedEntry<'_>, observer: &mut Observer<'_>) {
        let (Some(state), body) = (seen.state, seen.entry.body()) else { return };
        let signed = state.signing().signed_grants();
        let is_signed_grant = std::mem::replace(&mut self.signed_so_far, signed) != signed;
        let over = self.proposals.see(seen);
        self.count_actions(over, state, observer);
        let change = self.quorums.see(seen, &observer.names);
        if observer.span.is_none_or(|[_, (last, _)]| last != body.index) {
            return;
        }
        let (section, names) = (&mut self.section, &observer.names);
        section.quorum_changes.extend(change);
        let is_admission = seen.entry.event().get::<OperatorProvisioned>().is_some();
        section.provider_admissions += u64::from(is_admission);
        let signed = Attribution::of(body, Some(state), names);
        let (count, outcome) = match signed.assurance {
            Some(Backing::Signed) if is_signed_grant => (&mut section.signed_grants, Some(Pass)),
            Some(Backing::UnsignedGrant) => (&mut section.unsigned_grants, Some(Partial)),
            Some(Backing::Unsigned) if !is_proposal_text(body) => {
                (&mut section.unsigned_entries, None)
            }
            _ => return,
        };
        *count += 1;
        let Some(outcome) = outcome else { return };
        observer.findings.note(Test::Grants, outcome, (body.index, Some(body.at)), || {
            let actor = names.actor(Some(state), &body.actor);
            format!("{} (by {actor}, {signed})", describe(seen.entry, Some(state), names))
        });
    }

    /// Completes the section. `state` is the one at the end of the period, and `last` is the one at
    /// the end of the evidence.
    pub(super) fn finish(
        mut self,
        observer: &mut Observer<'_>,
        (state, at): (&State, Timestamp),
        last: &State,
    ) -> SignatureSection {
        let rest = self.proposals.rest();
        self.count_actions(rest, last, observer);
        let enabled = state.signing().enabled();
        let (outcome, index, detail) = match enabled {
            Some(index) => (Pass, index, "From this entry on, every grant must be signed"),
            None => (
                Partial,
                state.size().saturating_sub(1),
                "Signing is off, so the console can give trust in any operator's name",
            ),
        };
        observer.findings.note(Test::Grants, outcome, (index, None), || detail.into());

        let start = observer.span.map_or(state.size(), |[(first, _), _]| first);
        let keys = state.signing().keys().filter(|(_, key)| key.ended.is_none_or(|at| at >= start));
        let names = &observer.names;
        let mut keys = Vec::from_iter(keys.map(|(id, key)| KeyRow::new(id, key, state, names)));
        keys.sort_by_key(|key| key.added);
        let then = StateAt { state, at, names };
        let (quorums, raised_quorums) = (then.quorums(), then.raised_quorums());
        SignatureSection { enabled, keys, quorums, raised_quorums, ..self.section }
    }

    /// Counts those of the proposals whose last signature is in the period.
    fn count_actions(&mut self, over: Vec<Proposal>, state: &State, observer: &Observer<'_>) {
        let Some([(first, _), (last, _)]) = observer.span else { return };
        let in_period = |proposal: &&Proposal| {
            proposal.entries.last().is_some_and(|index| (first..=last).contains(index))
        };
        let actions = over.iter().filter(in_period);
        let actions = actions.filter_map(|one| SignedAction::of(one, state, &observer.names));
        for action in actions.filter(|action| action.is_complete) {
            if action.signers.iter().any(|by| by.signer.operator.is_none()) {
                self.section.by_recovery_key.add(action);
            } else if action.people > 1 {
                self.section.by_several.add(action);
            }
        }
    }
}

impl SignatureSection {
    /// Returns the lists of actions, each with its heading.
    pub(super) fn lists(&self) -> [(&'static str, &Actions); 2] {
        [
            ("Actions that two or more operators signed", &self.by_several),
            ("Actions that the recovery key signed", &self.by_recovery_key),
        ]
    }
}

impl Actions {
    fn add(&mut self, action: SignedAction) {
        self.count += 1;
        self.listed.extend((self.count <= LISTED).then_some(action));
    }
}

impl KeyRow {
    fn new(id: &Id, key: &SigningKey, state: &State, names: &Names<'_>) -> Self {
        Self {
            id: id.clone(),
            fingerprint: key.key.fingerprint(),
            operator: key.operator.clone(),
            operator_name: names.called(Some(state), "operator", key.operator.as_str()),
            only: key.only.as_ref().map(|only| only.iter().copied().collect()),
            is_first: is_first_key(state, key),
            added: key.added,
            ended: key.ended,
        }
    }
}
