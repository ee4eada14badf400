//! Counting a proposal's signatures against its quorums.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::grants::matter_of;
use super::{
    ActionClaim, ActionKind, ActionStep, CLAIM_IS_CURRENT, Outcome, ProposalRecord, Quorum, Signer,
    SshKey,
};
use crate::access::Role;
use crate::rules::{OrNone, Violation};
use crate::{Actor, Id, Link, State, Subject, Timestamp};

/// The signatures that a proposal still needs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Lacking {
    /// How many more operators must sign, for the kind of action that lacks the most.
    pub signers: u32,
    /// Whether the requester has yet to sign, and must.
    pub requester: bool,
    /// The ids of the new keys that have yet to sign the claim that adds them.
    pub new_keys: Vec<Id>,
}

impl Lacking {
    /// Whether the proposal has all that it needs.
    pub fn is_nothing(&self) -> bool {
        *self == Self::default()
    }
}

/// Where a proposal stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProposalStatus {
    /// The console has drafted it, and it is not in the ledger yet.
    Draft,
    /// It waits for signatures.
    Waiting,
    /// It was signed, and its steps were made.
    Done,
    /// It was signed, and only some of its steps were made.
    CutShort,
    /// An operator rejected it.
    Rejected,
    /// Its time ran out.
    Expired,
    /// A newer decision has made it void, or its requester's account or API key has ended.
    Overtaken,
}
serde_plain::derive_display_from_serialize!(ProposalStatus);

/// What a key stands for when it signs one claim.
struct Holder {
    operator: Id,
    role: Role,
    only: Option<BTreeSet<ActionKind>>,
}

/// A place that a person's signature takes in a proposal. One person takes each place only once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Seat {
    Requester,
    Signer(ActionKind),
}

impl Holder {
    fn allows(&self, kinds: &BTreeSet<ActionKind>) -> bool {
        self.only.as_ref().is_none_or(|only| only.is_superset(kinds))
    }

    fn has_role_for(&self, kind: ActionKind, claim: &ActionClaim) -> bool {
        let is_own = |step: &ActionStep| {
            step.field::<Id>("operator").is_some_and(|owner| owner == self.operator)
                && step.field::<Role>("role").is_some_and(|role| role <= self.role)
        };
        self.role >= kind.role()
            || kind == ActionKind::ApiKeys && claim.steps_of("api_key.created").all(is_own)
    }

    /// The seats that this key's signature takes in a claim of these kinds.
    fn seats(
        &self,
        state: &State,
        claim: &ActionClaim,
        kinds: &BTreeSet<ActionKind>,
    ) -> Vec<(Seat, Id)> {
        if !self.allows(kinds) {
            return Vec::new();
        }
        let is_requester = person_behind(state, &claim.requester) == Some(&self.operator);
        let counted = kinds.iter().copied().filter(|&kind| {
            let quorum = state.signing.quorum(kind);
            self.has_role_for(kind, claim)
                && (quorum.requester_counts || !is_requester)
                // Whoever controls a pipeline could otherwise be two people.
                && (self.only.is_none() || quorum == Quorum::default())
        });
        let seats = counted.map(Seat::Signer).chain(is_requester.then_some(Seat::Requester));
        seats.map(|seat| (seat, self.operator.clone())).collect()
    }
}

impl ActionClaim {
    /// The kinds whose quorums the claim must meet in this state.
    pub fn kinds(&self, state: &State) -> BTreeSet<ActionKind> {
        let is_on = state.signing.enabled.is_some();
        let steps = self.steps.iter();
        let judged = steps.filter(|step| is_on || step.kind.as_str() != "signing_key.added");
        judged.filter_map(|step| step.grant(state)).collect()
    }

    /// The keys that the claim adds, each with its owner.
    pub fn new_keys(&self) -> impl Iterator<Item = (SshKey, Id)> {
        let added = self.steps_of("signing_key.added");
        added.filter_map(|step| Some((step.field("key")?, step.field("operator")?)))
    }

    /// What the claim lacks in this state, if it has these signatures.
    pub fn lacking(&self, state: &State, signers: &[Signer]) -> Lacking {
        let has_signed = |key: &Id| signers.iter().any(|signer| signer.key == *key);
        let new_keys = self.new_keys().map(|(key, _)| key.id());
        let mut lacking = Lacking {
            new_keys: new_keys.filter(|id| !has_signed(id)).collect(),
            ..Lacking::default()
        };
        let recovery_key = state.recovery_key().id();
        if signers.iter().any(|by| by.operator.is_none() && by.key == recovery_key) {
            return lacking;
        }
        let kinds = self.kinds(state);
        let taken = self.seats_taken(state, &kinds, signers);
        let people_in = |seat| taken.iter().filter(|(taken, _)| *taken == seat).count();
        let mut needs_requester = kinds.is_empty() && state.signing.enabled.is_some();
        for kind in kinds {
            let quorum = state.signing.quorum(kind);
            let people = u32::try_from(people_in(Seat::Signer(kind))).unwrap_or(u32::MAX);
            lacking.signers = lacking.signers.max(quorum.signers.saturating_sub(people));
            // Where it matters who acts, that must not be the console's word.
            needs_requester |= !quorum.requester_counts
                || matches!(kind, ActionKind::CommandRequests | ActionKind::CommandApprovals);
        }
        lacking.requester = needs_requester && people_in(Seat::Requester) == 0;
        lacking
    }

    /// Why a signature by this key would not count after these, or `None` if it would.
    pub fn why_not_counted(
        &self,
        state: &State,
        signers: &[Signer],
        key: &Id,
    ) -> Option<&'static str> {
        if self.step_adding(key).is_some() || *key == state.recovery_key().id() {
            let has_signed = signers.iter().any(|signer| signer.key == *key);
            return has_signed.then_some("the key has signed already");
        }
        let Some(holder) = self.holder(state, key) else { return Some("the key is not in force") };
        let kinds = self.kinds(state);
        let (seats, taken) =
            (holder.seats(state, self, &kinds), self.seats_taken(state, &kinds, signers));
        if seats.iter().any(|seat| !taken.contains(seat)) {
            return None;
        }
        Some(if !holder.allows(&kinds) {
            "the key is limited to other kinds of action"
        } else if taken.iter().any(|(_, person)| *person == holder.operator) {
            "this person has signed already"
        } else if kinds.is_empty() {
            "only the requester or a new key has yet to sign"
        } else if kinds.iter().any(|kind| holder.has_role_for(*kind, self)) {
            "a pipeline's key cannot be one of several signers"
        } else {
            "the signer lacks the role that this action requires"
        })
    }

    /// Checks that no newer decision has made the claim void.
    pub fn check_current(&self, state: &State) -> Result<(), Violation> {
        CLAIM_IS_CURRENT.same(OrNone(state.signing.after), OrNone(Some(self.after)))?;
        self.steps.iter().try_for_each(|step| {
            CLAIM_IS_CURRENT.same(OrNone(step.last_decision(state)), OrNone(step.after))
        })
    }

    /// The seats that these signatures take, each with the person who takes it.
    fn seats_taken(
        &self,
        state: &State,
        kinds: &BTreeSet<ActionKind>,
        signers: &[Signer],
    ) -> BTreeSet<(Seat, Id)> {
        let holders = signers.iter().filter_map(|by| self.holder(state, &by.key));
        holders.flat_map(|holder| holder.seats(state, self, kinds)).collect()
    }

    /// The first step that adds a key with this id.
    fn step_adding(&self, id: &Id) -> Option<&ActionStep> {
        let mut added = self.steps_of("signing_key.added");
        added.find(|step| step.field::<SshKey>("key").is_some_and(|key| key.id() == *id))
    }

    /// What the key with this id stands for, if it can sign this claim as an operator's key.
    fn holder(&self, state: &State, key: &Id) -> Option<Holder> {
        if let Some(step) = self.step_adding(key) {
            // A key never endorses itself, even if another proposal has added it meanwhile. But
            // before signing is on there is nobody to endorse it, so the first key signs at once.
            let (operator, only) = (step.field("operator")?, step.field("only"));
            let role = state.access.active_role(&operator)?;
            return state.signing.enabled.is_none().then_some(Holder { operator, role, only });
        }
        let key = state.signing.key(key)?;
        let account = state.access.operator(&key.operator).filter(|_| key.ended.is_none())?;
        let role =
            if account.provider.is_some() { account.role.min(key.role) } else { account.role };
        Some(Holder { operator: key.operator.clone(), role, only: key.only.clone() })
    }
}

impl ActionStep {
    /// The link of the last decision on the matter that this step decides.
    pub(super) fn last_decision(&self, state: &State) -> Option<Link> {
        let matter = matter_of(self.kind.as_str(), &self.subject, &self.data.0)?;
        state.signing.decisions.get(&matter).copied()
    }
}

impl State {
    /// Where a proposal of this state stands at `at`.
    pub fn proposal_status(
        &self,
        id: &Id,
        record: &ProposalRecord,
        at: Timestamp,
    ) -> ProposalStatus {
        let can_act = |claim: &ActionClaim| {
            let key = if let Actor::ApiKey(key) = &claim.requester {
                self.access.api_key(key)
            } else {
                None
            };
            self.access.active_role(&record.requester).is_some()
                && key.is_none_or(|key| !key.revoked && !key.has_expired(at))
        };
        match (&record.outcome, self.signing.open_claim(id)) {
            (Some(Outcome::Done { left: 0, .. }), _) => ProposalStatus::Done,
            (Some(Outcome::Done { .. }), _) => ProposalStatus::CutShort,
            (Some(Outcome::Rejected { .. }), _) => ProposalStatus::Rejected,
            (None, None) => ProposalStatus::Expired,
            (None, Some(_)) if at >= record.expires_at => ProposalStatus::Expired,
            (None, Some(claim)) if claim.check_current(self).is_err() || !can_act(claim) => {
                ProposalStatus::Overtaken
            }
            (None, Some(_)) => ProposalStatus::Waiting,
        }
    }

    /// The proposals that wait for signatures at `at`, in the order of their ids.
    pub fn waiting_proposals(
        &self,
        at: Timestamp,
    ) -> impl Iterator<Item = (&Id, &ProposalRecord, &ActionClaim)> {
        let open = self.signing.open_claims();
        open.filter_map(|(id, claim)| Some((id, self.signing.proposal(id)?, claim))).filter(
            move |(id, record, _)| self.proposal_status(id, record, at) == ProposalStatus::Waiting,
        )
    }

    /// How many admins have a live key that is not limited, and can therefore endorse a new key.
    pub fn admins_with_keys(&self) -> usize {
        self.signing_admins().len()
    }

    /// The ids of the admins that [`Self::admins_with_keys`] counts.
    pub fn signing_admins(&self) -> BTreeSet<&Id> {
        let keys = self.signing.live_keys().map(|(_, key)| key).filter(|key| key.only.is_none());
        let admins = keys.filter(|key| {
            self.access.operator(&key.operator).is_some_and(|account| {
                account.role == Role::Admin
                    && (account.provider.is_none() || key.role == Role::Admin)
            })
        });
        admins.map(|key| &key.operator).collect()
    }

    /// What a step's `names` must say about a subject.
    pub(super) fn claimed_name(&self, subject: &Subject) -> Option<String> {
        match subject.kind() {
            "sensor" => Some(self.fleet.sensor(&subject.id())?.name.to_string()),
            "operator" => Some(self.access.operator(&subject.id())?.profile.to_string()),
            _ => None,
        }
    }
}

/// The operator, or the owner of the API key.
pub(super) fn person_behind<'a>(state: &'a State, actor: &'a Actor) -> Option<&'a Id> {
    match actor {
        Actor::Operator(id) => Some(id),
        Actor::ApiKey(id) => Some(&state.access.api_key(id)?.operator),
        _ => None,
    }
}
