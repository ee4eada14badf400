//! Which proposals still wait.

use sigledger_core::signing::{ActionClaim, ProposalRecord, ProposalStatus};
use sigledger_core::{Actor, Id, State, Timestamp};

/// Where a proposal stands. One whose requester has left, or whose API key has ended, is overtaken,
/// because the rules would refuse its steps.
pub fn status(state: &State, id: &Id, record: &ProposalRecord, now: Timestamp) -> ProposalStatus {
    let key_works = |claim: &ActionClaim| match &claim.requester {
        Actor::ApiKey(key) => {
            state.access().api_key(key).is_some_and(|key| !key.revoked && !key.has_expired(now))
        }
        _ => true,
    };
    let can_act = state.access().active_role(&record.requester).is_some()
        && state.signing().open_claim(id).is_some_and(key_works);
    match state.proposal_status(id, record, now) {
        ProposalStatus::Waiting if !can_act => ProposalStatus::Overtaken,
        status => status,
    }
}

/// The proposals that wait for signatures, in the order of their ids.
pub fn all_waiting(
    state: &State,
    now: Timestamp,
) -> impl Iterator<Item = (&Id, &ProposalRecord, &ActionClaim)> {
    let open = state.signing().open_claims();
    open.filter_map(|(id, claim)| Some((id, state.signing().proposal(id)?, claim)))
        .filter(move |(id, record, _)| status(state, id, record, now) == ProposalStatus::Waiting)
}
