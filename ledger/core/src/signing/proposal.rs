//! Making, signing and rejecting a proposal.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::state::Running;
use super::{
    ActionClaim, ActionStep, CLAIM_FITS_LEDGER, MAX_CLAIM_LIFE, Outcome, PROPOSAL_IS_OPEN,
    PROPOSAL_SIGNATURE, PROPOSAL_WITHIN_LIMITS, ProposalRecord, RECOVERY_KEY_SIGNED,
    SIGNATURE_COUNTS, SIGNING_IS_ON, SIGNING_KEY_IS_LIVE, Signer, SshKey, SshSignature,
};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, OrNone, Violation, existing};
use crate::text::counted;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Id, Reason, State};

const MAX_STEPS: usize = 50_000;
/// Each new key signs, and each signature is judged against every new key, so many would stall a replay.
const MAX_NEW_KEYS: usize = 16;
const MAX_OPEN_FOR_ONE_PERSON: usize = 100;

/// An operator asked for an action that needs signatures. Nothing is granted yet.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The subject is new.
/// 2. `ledger` is the key of entry 0, and `requester` is the actor (`claim-fits-ledger`).
/// 3. `expires_at` is after now (`expiry-in-future`), by at most 7 days, and the requester has fewer
///    than 100 open proposals (both `proposal-within-limits`).
/// 4. The steps are *sound*: there are from 1 to 50,000, of which at most 16 are a
///    `signing_key.added` (both `proposal-within-limits`), each of their `names` is true
///    (`claim-fits-ledger`), and while signing is off each is a `signing_key.added`, except that the
///    last may be a `signing.enabled` (`signing-is-on`).
/// 5. The claim is current.
///
/// The entry adds the proposal. Those that have expired by now stay closed if the clock is set back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProposalMade {
    /// The claim, with its first steps if they do not all fit.
    pub claim: ActionClaim,
}

impl Meaning for ProposalMade {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Proposed to {}", self.claim.title(names.name_of))
    }
}

impl Transition for ProposalMade {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let claim = &self.claim;
        step.creates().map_err(|violation| {
            violation.saying("This proposal is already in the ledger, and cannot be made twice.")
        })?;
        CLAIM_FITS_LEDGER.same(state.key_at(0), &claim.ledger)?;
        CLAIM_FITS_LEDGER.same(step.actor, &claim.requester)?;
        step.expires_later(claim.expires_at)?;
        if claim.expires_at > step.at + MAX_CLAIM_LIFE {
            return Err(PROPOSAL_WITHIN_LIMITS.broken("an expiry within 7 days", claim.expires_at));
        }
        let requester = existing(step.principal.as_ref(), "operator", &step.id)?.operator.clone();
        let signing = Arc::make_mut(&mut state.signing);
        let mut own = 0;
        for (id, open) in signing.open.clone() {
            if open.expires_at <= step.at {
                signing.open.remove(&id);
            } else if signing.proposal(&id).is_some_and(|open| open.requester == requester) {
                own += 1;
            }
        }
        if own >= MAX_OPEN_FOR_ONE_PERSON {
            let full = PROPOSAL_WITHIN_LIMITS.broken("fewer than 100 open proposals", own);
            return Err(full.saying(
                "You have 100 open proposals, counting overtaken ones. Reject some of them first.",
            ));
        }
        check_steps(state, &[], &claim.steps)?;
        claim.check_current(state)?;
        let record = ProposalRecord {
            index: step.index,
            made_at: step.at,
            expires_at: claim.expires_at,
            requester,
            signers: Vec::new(),
            outcome: None,
        };
        let signing = Arc::make_mut(&mut state.signing);
        signing.proposals.insert(step.id.clone(), Arc::new(record));
        signing.open.insert(step.id.clone(), Arc::new(claim.clone()));
        Ok(())
    }
}

/// A proposal's claim continues, because it is too large for one entry.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The proposal exists, and is open (`proposal-is-open`).
/// 2. The actor is the claim's `requester` (`claim-fits-ledger`).
/// 3. The proposal has no signature (`proposal-within-limits`).
/// 4. There is a new step (`proposal-within-limits`), and the steps are still sound, as for
///    `proposal.made`. Only the new steps' `names` are checked.
///
/// The steps are added at the end of the claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProposalExtended {
    /// The next steps.
    pub steps: Vec<ActionStep>,
}

impl Meaning for ProposalExtended {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let steps = counted(self.steps.len() as u64, "more step");
        format!("Added {steps} to {}", described(names))
    }
}

impl Transition for ProposalExtended {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (record, claim) = open_proposal(state, step)?;
        CLAIM_FITS_LEDGER.same(&claim.requester, step.actor)?;
        if !record.signers.is_empty() {
            return Err(PROPOSAL_WITHIN_LIMITS.broken("all its steps before a signature", "more"));
        }
        check_steps(state, &claim.steps, &self.steps)?;
        if let Some(claim) = Arc::make_mut(&mut state.signing).open.get_mut(&step.id) {
            Arc::make_mut(claim).steps.extend(self.steps.iter().cloned());
        }
        Ok(())
    }
}

/// An operator's key, or the recovery key, signed a proposal.
///
/// The operator writes this entry, or the console for the recovery key. It is allowed only if:
///
/// 1. The proposal exists, is open (`proposal-is-open`), and is current.
/// 2. Its id is the first 16 hex digits of the SHA-256 of its claim (`id-from-fingerprint`).
/// 3. The signature's key is exactly a live key, a key that the claim adds, or the recovery key in
///    force as `ssh-ed25519` (`signing-key-is-live`).
/// 4. `operator` is that key's owner, and the signature is valid (both `proposal-signature`).
/// 5. The owner of a live key could act now, as the actor of any other entry.
/// 6. The signature counts (`signature-counts`). That of the recovery key, or of a key that the claim
///    adds, must be that key's first. Any other must give its owner a seat that they do not have yet.
///
/// If the proposal is now complete, it is *running*: its steps must be the next entries, in order,
/// before `expires_at`, and with the claim's `requester` as their actor. Between them the console may
/// write `access.withdrawn`, and entries about the subjects that are listed. Any other entry ends the
/// run, with the warning `proposal-cut-short`. The recovery key's signature gives the warning
/// `recovery-key-signed`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProposalSigned {
    /// The owner of the key. It is absent for the recovery key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operator: Option<Id>,
    /// The SSHSIG of the whole claim, in base64 on one line.
    pub signature: SshSignature,
}

impl ProposalSigned {
    /// Names the owner of the signature's key, if that key can sign this claim in this state.
    pub fn new(
        state: &State,
        claim: &ActionClaim,
        signature: SshSignature,
    ) -> Result<Self, Violation> {
        Ok(Self { operator: owner_of(state, claim, signature.key())?, signature })
    }

    /// The actor that the entry must have.
    pub fn actor(&self) -> Actor {
        self.operator.clone().map_or(Actor::Console, Actor::Operator)
    }
}

impl Meaning for ProposalSigned {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let with = if self.operator.is_none() { " with the recovery key" } else { "" };
        format!("Signed {}{with}", described(names))
    }

    fn severity(&self) -> Severity {
        if self.operator.is_none() { Severity::Serious } else { Self::SEVERITY }
    }
}

impl Transition for ProposalSigned {
    fn authority(&self, _: &State) -> Authority {
        self.operator.clone().map_or(Authority::Console, |id| Authority::Only(Actor::Operator(id)))
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (record, claim) = open_proposal(state, step)?;
        let (mut signers, claim) = (record.signers.clone(), Arc::clone(claim));
        claim.check_current(state)?;
        ID_FROM_FINGERPRINT.same(&claim.id(), &step.id)?;
        let key = self.signature.key();
        let owner = owner_of(state, &claim, key)?;
        PROPOSAL_SIGNATURE.same(OrNone(owner.as_ref()), OrNone(self.operator.as_ref()))?;
        if !self.signature.verifies(&claim.signed_data()) {
            let expected = format!("a signature of the claim by {}", key.fingerprint());
            return Err(PROPOSAL_SIGNATURE.broken(expected, "one that does not hold"));
        }
        let key = key.id();
        if state.signing.key(&key).is_some() {
            state.access.principal(step.actor, step.at)?;
        }
        if let Some(cause) = claim.why_not_counted(state, &signers, &key) {
            return Err(SIGNATURE_COUNTS.broken("a signature that counts", cause));
        }
        if owner.is_none() {
            let detail = format!("the recovery key signed {} in place of its quorum", step.subject);
            state.warn(RECOVERY_KEY_SIGNED, detail);
        }
        signers.push(Signer { key, operator: owner, entry: step.index });
        let mut outcome = None;
        if claim.lacking(state, &signers).is_nothing() {
            signers.retain(|by| state.signing.key(&by.key).is_none_or(|key| key.ended.is_none()));
            outcome = Some(Outcome::Done { last: step.index, left: claim.steps.len() });
            let (id, kinds) = (step.id.clone(), claim.kinds(state));
            let signing = Arc::make_mut(&mut state.signing);
            signing.open.remove(&id);
            signing.done.insert(step.index, id.clone());
            signing.running = Some(Running { id, claim, kinds, next: 0 });
        }
        Arc::make_mut(&mut state.signing).change_proposal(&step.id, |record| {
            (record.signers, record.outcome) = (signers, outcome)
        });
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("signing_key:{}", self.signature.key().id())]
    }

    fn statements(&self) -> usize {
        1
    }
}

/// An operator rejected a proposal, or its requester withdrew it. This is final.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The proposal exists, and is open (`proposal-is-open`).
/// 2. The actor is the requester, or has the role of one of the proposal's kinds, or `admin` if it has
///    none (`actor-has-role`).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ProposalRejected {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for ProposalRejected {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Rejected {}", described(names))
    }
}

impl Transition for ProposalRejected {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (record, claim) = open_proposal(state, step)?;
        let actor = existing(step.principal.as_ref(), "operator", &step.id)?;
        if actor.operator != record.requester {
            actor.require(
                claim.kinds(state).iter().map(|kind| kind.role()).min().unwrap_or(Role::Admin),
            )?;
        }
        let outcome = Outcome::Rejected { by: actor.operator.clone(), reason: self.reason.clone() };
        let signing = Arc::make_mut(&mut state.signing);
        signing.open.remove(&step.id);
        signing.change_proposal(&step.id, |record| record.outcome = Some(outcome));
        Ok(())
    }
}

/// The proposal that is the entry's subject, if it is open.
fn open_proposal<'a>(
    state: &'a State,
    step: &Step<'_>,
) -> Result<(&'a ProposalRecord, &'a Arc<ActionClaim>), Violation> {
    let record = existing(state.signing.proposal(&step.id), "proposal", &step.id)?;
    let ended = match (&record.outcome, state.signing.open.get(&step.id)) {
        (None, Some(claim)) if step.at < record.expires_at => return Ok((record, claim)),
        (None, _) => "has expired",
        (Some(Outcome::Done { .. }), _) => "is already done",
        (Some(Outcome::Rejected { .. }), _) => "was rejected",
    };
    Err(PROPOSAL_IS_OPEN.broken("an open proposal", format!("that it {ended}")).showing(ended))
}

/// Checks the steps that a claim gains, after the `earlier` ones.
fn check_steps(
    state: &State,
    earlier: &[ActionStep],
    steps: &[ActionStep],
) -> Result<(), Violation> {
    if steps.is_empty() || earlier.len() + steps.len() > MAX_STEPS {
        let found = if steps.is_empty() { 0 } else { earlier.len() + steps.len() };
        return Err(PROPOSAL_WITHIN_LIMITS.broken("from 1 to 50,000 steps", found));
    }
    let new_keys = |steps: &[ActionStep]| {
        steps.iter().filter(|step| step.kind.as_str() == "signing_key.added").count()
    };
    // The earlier steps are counted only if a key is added, so that a long claim is not read each time.
    if let added @ 1.. = new_keys(steps)
        && let all = added + new_keys(earlier)
        && all > MAX_NEW_KEYS
    {
        return Err(PROPOSAL_WITHIN_LIMITS.broken("at most 16 new signing keys", all));
    }
    for (subject, name) in steps.iter().flat_map(|step| &step.names) {
        CLAIM_FITS_LEDGER.same(OrNone(state.claimed_name(subject).as_ref()), OrNone(Some(name)))?;
    }
    if state.signing.enabled.is_some() {
        return Ok(());
    }
    // A key that followed `signing.enabled` would be neither on its list nor endorsed.
    let kinds = earlier.last().into_iter().chain(steps).map(|step| step.kind.as_str());
    let mut rest = kinds.skip_while(|kind| *kind == "signing_key.added");
    match (rest.next(), rest.next()) {
        (None, _) | (Some("signing.enabled"), None) => Ok(()),
        (Some("signing.enabled"), Some(kind)) | (Some(kind), _) => {
            Err(SIGNING_IS_ON.broken("signing to be on", format!("a step {kind}")))
        }
    }
}

/// The owner of a key that can sign this claim. It is `None` for the recovery key.
fn owner_of(state: &State, claim: &ActionClaim, key: &SshKey) -> Result<Option<Id>, Violation> {
    let refuse = |cause: &str| {
        let expected = format!("{} to be a live signing key", key.fingerprint());
        SIGNING_KEY_IS_LIVE.broken(expected, format!("that it {cause}")).showing(cause)
    };
    match state.signing.key(&key.id()) {
        Some(known) if known.ended.is_some() => Err(refuse("has ended")),
        Some(known) if known.key == *key => Ok(Some(known.operator.clone())),
        None if *key == SshKey::from(state.recovery_key()) => Ok(None),
        // An id is all that the count goes by, so no other key may stand in under a known one.
        None if key.id() != state.recovery_key().id() => {
            let new = claim.new_keys().find(|(new, _)| new == key);
            new.map(|(_, owner)| Some(owner)).ok_or_else(|| refuse("is not registered"))
        }
        _ => Err(refuse("is not registered")),
    }
}

/// Names the proposal that is an entry's subject by who made it.
fn described(names: &Names<'_>) -> String {
    match names.state.and_then(|state| state.signing.proposal(&names.subject.id())) {
        Some(proposal) => format!(
            "the proposal that {} made in entry {}",
            names.of("operator", &proposal.requester),
            proposal.index
        ),
        None => format!("the proposal {}", names.subject()),
    }
}
