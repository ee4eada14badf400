//! Claims that the console has drafted, and that are not in the ledger yet.

use std::time::Duration;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_api::signing::{PROPOSAL_WAITING, ProposalView, SIGNATURE_REQUIRED, Unsigned};
use sigledger_core::access::Principal;
use sigledger_core::signing::{ActionClaim, ProposalStatus, Signer};
use sigledger_core::{Actor, Draft, Entry, Id, State, Timestamp, rules};
use sigledger_store::{Attachments, Proposal, View};

use super::views;
use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

/// How long a draft is kept. It is also the life of a claim that its requester can sign alone.
const DRAFT_LIFE: Duration = Duration::from_secs(10 * 60);
/// How long a proposal waits for other people.
const WAITING_LIFE: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_DRAFTS_FOR_ONE_PERSON: usize = 64;

/// A claim, with what its entries need when they are appended.
#[derive(Serialize, Deserialize)]
pub struct Drafted {
    /// The claim.
    pub claim: ActionClaim,
    /// The blobs and secrets of its steps.
    pub attachments: Attachments,
    /// The size of the ledger against which the request was checked.
    pub checked_at: u64,
}

/// A request that may need signatures.
pub(crate) struct Request<'a> {
    pub(crate) principal: &'a Principal,
    pub(crate) actor: &'a Actor,
    /// The claim's nonce, which is the same when the request is repeated.
    pub(crate) nonce: Id,
    pub(crate) idempotency_key: String,
}

/// The draft with this id, if this operator asked for it.
pub fn find(runtime: &Runtime, operator: &Id, id: &Id) -> Answer<Option<Drafted>> {
    runtime.expiring.get(&record_name(operator, id.as_str()))
}

/// Forgets a draft.
pub fn forget(runtime: &Runtime, operator: &Id, id: &Id) -> Answer<()> {
    runtime.expiring.take::<()>(&record_name(operator, id.as_str())).map(drop)
}

/// Refuses a request that has been made before, and whose proposal still waits. A request that
/// needs no signature never waits.
pub(crate) fn check_not_waiting(
    runtime: &Runtime,
    (view, now): (&View, Timestamp),
    request: &Request<'_>,
) -> Answer<()> {
    let state = view.state();
    let waits = |id| {
        let record = state.signing().proposal(id);
        record.is_some_and(|it| state.proposal_status(id, it, now) == ProposalStatus::Waiting)
    };
    // Every append comes here, so the nonce is compared before any claim's steps are read.
    let found = state.signing().open_claims().find(|(id, claim)| {
        claim.nonce == request.nonce
            && waits(id)
            && (claim.new_keys().next().is_some() || !claim.kinds(state).is_empty())
    });
    let Some((id, _)) = found else { return Ok(()) };
    let proposal = views::whole(runtime, (view, now), request.principal, id)?;
    let detail = format!("The proposal {id} to {} waits for signatures.", proposal.title);
    Err(unsigned(PROPOSAL_WAITING, detail, proposal, request))
}

/// Tries the entries against the rules, keeps their claim as a draft, and returns the refusal that
/// asks for its signature.
pub(crate) fn hold(
    runtime: &Runtime,
    (view, now): (&View, Timestamp),
    request: &Request<'_>,
    proposal: Proposal,
) -> Answer<Refusal> {
    let (state, operator) = (view.state(), &request.principal.operator);
    if proposal.drafts().iter().any(|draft| draft.actor() != request.actor) {
        return Err(Refusal::internal("an action has a step by someone other than its requester"));
    }
    if runtime.expiring.names(&record_name(operator, ""))?.len() >= MAX_DRAFTS_FOR_ONE_PERSON {
        let detail = "You have left too many requests unsigned. Nothing was changed. Try again in 10 minutes.";
        return Err(Refusal::too_many("rate_limited", detail, DRAFT_LIFE.as_secs()));
    }
    let mut steps = runtime.ledger.rehearse(view, proposal.clone())?;
    // The console's own entries, which end dependent access, are worked out again at the commit.
    steps.retain(|draft| draft.actor() == request.actor);
    let mut claim = ActionClaim::new(state, &steps, request.nonce.clone(), now)?;
    let life = if can_sign_alone(state, &claim, operator) { DRAFT_LIFE } else { WAITING_LIFE };
    // A step cannot be made after what it creates has expired.
    let ends = claim.steps.iter().filter_map(|step| step.field("expires_at"));
    claim.expires_at = ends.fold(now + life, Timestamp::min);

    // Nobody is asked to sign a claim that the rules would not take as a proposal.
    claim.propose().iter().try_fold(state.clone(), |state, made| after(state, made, now))?;

    let drafted = Drafted { claim, attachments: proposal.into(), checked_at: view.size() };
    let proposal = views::of_draft((view, now), request.principal, &drafted);
    runtime.expiring.put(
        &record_name(operator, proposal.id.as_str()),
        &drafted,
        // The records expire by the clock, which the ledger's time can be far ahead of.
        runtime.ledger.now() + DRAFT_LIFE,
    )?;
    let detail = format!("A signature is needed to {}. Nothing was changed yet.", proposal.title);
    Ok(unsigned(SIGNATURE_REQUIRED, detail, proposal, request))
}

/// The state that an entry would leave, if it were appended next.
pub fn after(state: State, draft: &Draft, now: Timestamp) -> Answer<State> {
    let entry = Entry::place(draft.clone(), Some(&state), now, state.ledger_key().id())?;
    Ok(rules::apply(Some(state), &entry, || None)?)
}

/// Whether the requester's own keys are enough for the claim.
fn can_sign_alone(state: &State, claim: &ActionClaim, operator: &Id) -> bool {
    let own = state.signing().live_keys().filter(|(_, key)| key.operator == *operator);
    let own = own.map(|(id, _)| id.clone());
    let new = claim.new_keys().filter(|(_, owner)| owner == operator).map(|(key, _)| key.id());
    let signers =
        own.chain(new).map(|key| Signer { key, operator: Some(operator.clone()), entry: 0 });
    claim.lacking(state, &signers.collect::<Vec<_>>()).is_nothing()
}

fn unsigned(
    code: &'static str,
    detail: String,
    proposal: ProposalView,
    request: &Request<'_>,
) -> Refusal {
    let idempotency_key = request.idempotency_key.clone();
    Refusal::new(StatusCode::PRECONDITION_REQUIRED, code, detail).asking_for(Unsigned {
        proposal,
        idempotency_key,
        secret: None,
    })
}

fn record_name(operator: &Id, id: &str) -> String {
    format!("draft:{operator}:{id}")
}
