//! The part of the state that holds signing keys, quorums and proposals.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{ActionClaim, ActionKind, Outcome, ProposalRecord, Quorum, Signer, SigningKey};
use crate::{Actor, Body, Id, Link};

/// Every signing key, quorum and proposal, and which entries were signed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Signing {
    pub(super) enabled: Option<u64>,
    /// What a new claim has as its `after`.
    pub(super) after: Option<Link>,
    /// The link of the last decision on each matter, since signing was turned on.
    pub(super) decisions: OrdMap<String, Link>,
    pub(super) keys: OrdMap<Id, Arc<SigningKey>>,
    pub(super) quorums: OrdMap<ActionKind, Quorum>,
    pub(super) proposals: OrdMap<Id, Arc<ProposalRecord>>,
    /// The claims of the open proposals. One that has expired stays until the next is made.
    pub(super) open: OrdMap<Id, Arc<ActionClaim>>,
    /// The completed proposals, by the index of their last signature.
    pub(super) done: OrdMap<u64, Id>,
    pub(super) running: Option<Running>,
    pub(super) signed_grants: u64,
    /// The indexes of the grants from before signing was on.
    pub(super) unsigned_grants: OrdSet<u64>,
    /// See [`crate::State::rehearsing`].
    #[serde(skip)]
    pub(super) is_rehearsal: bool,
}

/// A proposal that is complete, and whose steps are being appended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Running {
    pub(super) id: Id,
    pub(super) claim: Arc<ActionClaim>,
    /// The kinds whose quorums were met.
    pub(super) kinds: BTreeSet<ActionKind>,
    /// The position of the next step in the claim.
    pub(super) next: usize,
}

/// What stands behind the name of the operator in an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assurance<'a> {
    /// The entry is a step of this proposal, whose `signers` signed it.
    Signed(&'a Id, &'a ProposalRecord),
    /// The entry gives trust, and rests on the console's word because signing was not on.
    UnsignedGrant,
    /// The entry needs no signature and has none, so its actor is the console's word.
    Unsigned,
}

impl Signing {
    /// The index of the entry that turned signing on.
    pub fn enabled(&self) -> Option<u64> {
        self.enabled
    }

    /// The signing key with this id. It may have ended.
    pub fn key(&self, id: &Id) -> Option<&SigningKey> {
        self.keys.get(id).map(Arc::as_ref)
    }

    /// Whether this is the id of a signing key that has ended.
    pub fn has_ended(&self, id: &Id) -> bool {
        self.key(id).is_some_and(|key| key.ended.is_some())
    }

    /// Every signing key, including those that have ended, in the order of their ids.
    pub fn keys(&self) -> impl Iterator<Item = (&Id, &SigningKey)> {
        self.keys.iter().map(|(id, key)| (id, &**key))
    }

    /// The keys that have not ended, in the order of their ids.
    pub fn live_keys(&self) -> impl Iterator<Item = (&Id, &SigningKey)> {
        self.keys().filter(|(_, key)| key.ended.is_none())
    }

    /// The quorum in force for a kind. That of `signing` takes as many people as the strictest kind,
    /// so that fewer cannot lower a quorum or invent a second signer.
    pub fn quorum(&self, kind: ActionKind) -> Quorum {
        if kind != ActionKind::Signing {
            return self.quorums.get(&kind).copied().unwrap_or_default();
        }
        let signers = self.quorums.values().map(|quorum| quorum.people()).max().unwrap_or(1);
        Quorum { signers, requester_counts: true }
    }

    /// The proposal with this id.
    pub fn proposal(&self, id: &Id) -> Option<&ProposalRecord> {
        self.proposals.get(id).map(Arc::as_ref)
    }

    /// Every proposal, in the order of their ids.
    pub fn proposals(&self) -> impl Iterator<Item = (&Id, &ProposalRecord)> {
        self.proposals.iter().map(|(id, proposal)| (id, &**proposal))
    }

    /// The claim of a proposal that is neither done nor rejected. An expired one may have none.
    pub fn open_claim(&self, id: &Id) -> Option<&ActionClaim> {
        self.open.get(id).map(Arc::as_ref)
    }

    /// Every claim that [`Self::open_claim`] gives.
    pub fn open_claims(&self) -> impl Iterator<Item = (&Id, &ActionClaim)> {
        self.open.iter().map(|(id, claim)| (id, &**claim))
    }

    /// Whether the last signature of a proposal has been appended, and not yet all of its steps.
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// How many grants were signed.
    pub fn signed_grants(&self) -> u64 {
        self.signed_grants
    }

    /// The indexes of the grants that rest on the console's word, in order.
    pub fn unsigned_grants(&self) -> impl ExactSizeIterator<Item = u64> {
        self.unsigned_grants.iter().copied()
    }

    /// What stands behind an entry that this state has seen. It is `None` unless the actor is an
    /// operator or an API key, and for a `proposal.signed`, which holds its own proof.
    pub fn assurance(&self, entry: &Body) -> Option<Assurance<'_>> {
        if !is_person(&entry.actor) || entry.kind == "proposal.signed" {
            return None;
        }
        let latest = self.done.get_prev(&entry.index);
        let signed = latest.and_then(|(_, id)| Some((id, self.proposal(id)?))).filter(
            |(_, done)| matches!(done.outcome, Some(Outcome::Done { last, .. }) if entry.index <= last),
        );
        Some(match signed {
            Some((id, proposal)) => Assurance::Signed(id, proposal),
            None if self.unsigned_grants.contains(&entry.index) => Assurance::UnsignedGrant,
            None => Assurance::Unsigned,
        })
    }

    /// Who signed for the operator's entry at `index`, if it is a step of a proposal.
    pub(crate) fn signers_of(&self, index: u64) -> &[Signer] {
        match self.done.get_prev(&index).and_then(|(_, id)| self.proposal(id)) {
            Some(ProposalRecord { outcome: Some(Outcome::Done { last, .. }), signers, .. })
                if index <= *last =>
            {
                signers
            }
            _ => &[],
        }
    }

    pub(super) fn change_proposal(&mut self, id: &Id, change: impl FnOnce(&mut ProposalRecord)) {
        if let Some(proposal) = self.proposals.get_mut(id) {
            change(Arc::make_mut(proposal));
        }
    }
}

/// Whether the actor is an operator or an API key.
pub(super) fn is_person(actor: &Actor) -> bool {
    matches!(actor, Actor::Operator(_) | Actor::ApiKey(_))
}
