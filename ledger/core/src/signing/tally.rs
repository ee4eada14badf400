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
    /// A newer decision has made it void.
    Overtaken,
}
serde_plain::derive_display_from_serialize!(ProposalStatus);

/// What a key stands for when it signs one claim.
pub(super) struct Holder {
    pub(super) operator: Id,
    role: Role,
    only: Option<BTreeSet<ActionKind>>,
}

impl Holder {
    fn allows(&self, kind: ActionKind) -> bool {
        self.only.as_ref().is_none_or(|only| only.contains(&kind))
    }

    fn may_sign(&self, kind: ActionKind, claim: &ActionClaim) -> bool {
        let is_own = |step: &ActionStep| {
            step.field::<Id>("operator").is_some_and(|owner| owner == self.operator)
                && step.field::<Role>("role").is_some_and(|role| role <= self.role)
        };
        self.allows(kind)
            && (self.role >= kind.role()
                || kind == ActionKind::ApiKeys && claim.steps_of("api_key.created").all(is_own))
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
        let holders = Vec::from_iter(signers.iter().filter_map(|by| self.holder(state, &by.key)));
        let (kinds, requester) = (self.kinds(state), person_behind(state, &self.requester));
        let is_requester = |holder: &Holder| Some(&holder.operator) == requester;
        let mut needs_requester = kinds.is_empty() && state.signing.enabled.is_some();
        for &kind in &kinds {
            let quorum = state.signing.quorum(kind);
            let counted = holders.iter().filter(|holder| {
                holder.may_sign(kind, self)
                    && (quorum.requester_counts || !is_requester(holder))
                    // Whoever controls a pipeline could otherwise be two people.
                    && (holder.only.is_none() || quorum == Quorum::default())
            });
            let people = BTreeSet::from_iter(counted.map(|holder| &holder.operator)).len();
            let people = u32::try_from(people).unwrap_or(u32::MAX);
            lacking.signers = lacking.signers.max(quorum.signers.saturating_sub(people));
            // Where it matters who asked, that must not be the console's word.
            needs_requester |= !quorum.requester_counts || kind == ActionKind::CommandRequests;
        }
        lacking.requester = needs_requester
            && !holders.iter().any(|holder| {
                is_requester(holder) && kinds.iter().all(|kind| holder.allows(*kind))
            });
        lacking
    }

    /// Why a signature by this key would not count after these, or `None` if it would.
    pub fn why_not_counted(
        &self,
        state: &State,
        signers: &[Signer],
        key: &Id,
    ) -> Option<&'static str> {
        let is_new = self.new_keys().any(|(new, _)| new.id() == *key);
        let has_signed = signers.iter().any(|signer| signer.key == *key);
        let holder = self.holder(state, key);
        let Some(holder) = holder.filter(|_| !is_new || has_signed) else {
            let counts = !has_signed && (is_new || *key == state.recovery_key().id());
            return (!counts).then_some("the key has signed already, or is not in force");
        };
        let mut earlier = signers.iter().filter_map(|by| self.holder(state, &by.key));
        let is_repeat = earlier.any(|earlier| earlier.operator == holder.operator);
        let with = [signers, &[Signer { key: key.clone(), operator: None, entry: 0 }]].concat();
        let (kinds, after) = (self.kinds(state), self.lacking(state, &with));
        let is_requester = Some(&holder.operator) == person_behind(state, &self.requester);
        if !kinds.iter().all(|kind| holder.allows(*kind)) {
            Some("the key is limited to other kinds of action")
        } else if after.is_nothing() || after != self.lacking(state, signers) {
            None
        } else if is_repeat {
            Some("this person has signed already")
        } else if is_requester {
            None
        } else if holder.only.is_some() {
            Some("a pipeline's key cannot be one of several signers")
        } else if kinds.iter().any(|kind| holder.may_sign(*kind, self)) && after.signers > 0 {
            // This helps a kind other than the one that lacks the most.
            None
        } else if after.signers > 0 {
            Some("the signer lacks the role that this action requires")
        } else {
            Some("only the requester or a new key has yet to sign")
        }
    }

    /// Checks that no newer decision has made the claim void.
    pub fn check_current(&self, state: &State) -> Result<(), Violation> {
        CLAIM_IS_CURRENT.same(OrNone(state.signing.after), OrNone(Some(self.after)))?;
        self.steps.iter().try_for_each(|step| {
            CLAIM_IS_CURRENT.same(OrNone(step.last_decision(state)), OrNone(step.after))
        })
    }

    /// What the key with this id stands for, if it can sign this claim as an operator's key.
    pub(super) fn holder(&self, state: &State, key: &Id) -> Option<Holder> {
        let Some(key) = state.signing.key(key) else {
            // Before signing is on there is nobody to endorse a key, so the first one signs at once.
            let mut added = self.steps_of("signing_key.added");
            let step = added.find(|step| step.subject.id() == *key)?;
            let (operator, only) = (step.field("operator")?, step.field("only"));
            let role = state.access.active_role(&operator)?;
            return state.signing.enabled.is_none().then_some(Holder { operator, role, only });
        };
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
        match (&record.outcome, self.signing.open_claim(id)) {
            (Some(Outcome::Done { left: 0, .. }), _) => ProposalStatus::Done,
            (Some(Outcome::Done { .. }), _) => ProposalStatus::CutShort,
            (Some(Outcome::Rejected { .. }), _) => ProposalStatus::Rejected,
            (None, None) => ProposalStatus::Expired,
            (None, Some(_)) if at >= record.expires_at => ProposalStatus::Expired,
            (None, Some(claim)) if claim.check_current(self).is_err() => ProposalStatus::Overtaken,
            (None, Some(_)) => ProposalStatus::Waiting,
        }
    }

    /// How many admins have a live key that is not limited, and can therefore endorse a new key.
    pub fn admins_with_keys(&self) -> usize {
        let keys = self.signing.live_keys().map(|(_, key)| key).filter(|key| key.only.is_none());
        let admins = keys.filter(|key| {
            self.access.operator(&key.operator).is_some_and(|account| {
                account.role == Role::Admin
                    && (account.provider.is_none() || key.role == Role::Admin)
            })
        });
        BTreeSet::from_iter(admins.map(|key| &key.operator)).len()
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
