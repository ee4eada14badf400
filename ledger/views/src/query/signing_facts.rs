//! Describes signing keys, quorums and proposals from a state.

use sigledger_core::Id;
use sigledger_core::signing::{ActionKind, Outcome, Quorum};

use super::facts::facts;
use super::{Facts, StateAt};
use crate::signing::quorum_in_words;
use crate::subjects::subject_of;
use crate::{SignedAction, SignedBy};

impl StateAt<'_> {
    pub(super) fn signing_key(&self, id: &Id) -> Option<Facts> {
        let (state, key) = (Some(self.state), self.state.signing().key(id)?);
        Some(facts!(
            id: id,
            name: self.names.name(state, &subject_of("signing_key", id)?),
            status: if key.ended.is_none() { "active" } else { "ended" },
            operator: key.operator,
            operator_name: self.names.called(state, "operator", key.operator.as_str()),
            fingerprint: key.key.fingerprint(),
            only: key.only,
            added_in_entry: key.added,
            ended_in_entry: key.ended,
        ))
    }

    /// Describes a proposal. The state has its action and its steps only while it is open.
    pub(super) fn proposal(&self, id: &Id) -> Option<Facts> {
        let (state, signing) = (Some(self.state), self.state.signing());
        let (record, claim) = (signing.proposal(id)?, signing.open_claim(id));
        let steps_left = match record.outcome {
            Some(Outcome::Done { left, .. }) => Some(left).filter(|left| *left > 0),
            _ => claim.map(|claim| claim.steps.len()),
        };
        let signers = SignedBy::all(record, self.state, self.names);
        Some(facts!(
            id: id,
            status: SignedAction::status(self.state, id, record, self.at),
            action: claim.map(|claim| claim.title(&|subject| self.names.name(state, subject))),
            requester: record.requester,
            requester_name: self.names.called(state, "operator", record.requester.as_str()),
            signed_by: Vec::from_iter(signers.iter().map(|by| &by.signer.key)),
            signed_by_name: Vec::from_iter(signers.iter().map(|by| &by.name)),
            steps_left: steps_left,
            made_in_entry: record.index,
            expires_at: record.outcome.is_none().then_some(record.expires_at),
        ))
    }

    /// Returns the quorum of each kind of action, or nothing while signing is off.
    pub(crate) fn quorums(&self) -> Vec<Facts> {
        let describe = |(kind, quorum): (_, Quorum)| facts!(kind: kind, signers: quorum.signers, requester_counts: quorum.requester_counts);
        self.each_quorum().map(describe).collect()
    }

    /// Says in words which kinds of action take more than one person.
    pub(crate) fn raised_quorums(&self) -> Vec<String> {
        let raised = self.each_quorum().filter(|(_, quorum)| *quorum != Quorum::default());
        let describe = |(kind, quorum): (ActionKind, Quorum)| {
            format!("{} for {}", quorum_in_words(quorum), kind.in_words())
        };
        raised.map(describe).collect()
    }

    fn each_quorum(&self) -> impl Iterator<Item = (ActionKind, Quorum)> {
        let signing = self.state.signing();
        let kinds = ActionKind::ALL.into_iter().filter(|_| signing.enabled().is_some());
        kinds.map(|kind| (kind, signing.quorum(kind)))
    }
}
