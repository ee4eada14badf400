//! Listing, signing and rejecting proposals.

use std::sync::Arc;

use axum::http::StatusCode;
use sigledger_api::Page;
use sigledger_api::signing::{ProposalFilter, ProposalView};
use sigledger_core::signing::{ActionClaim, ProposalRejected, SshSignature};
use sigledger_core::{Draft, Id, Reason, Receipt, State, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, page_size};
use sigledger_runtime::proposals::{drafts, views, waiting};
use sigledger_store::{Proposal, View};

use super::recheck;
use crate::access::last_admin::leaves_an_admin_a_way_in;

/// The most signatures that one request may bring.
const MAX_SIGNATURES: usize = 16;

/// One page of proposals, newest first.
pub(crate) fn list(
    runtime: &Runtime,
    _: &Viewer,
    filter: &ProposalFilter,
) -> Answer<Page<ProposalView>> {
    let (view, now) = runtime.read()?;
    let (state, limit) = (view.state(), page_size(filter.limit)?);
    let before = filter.cursor.as_deref().map_or(Ok(u64::MAX), str::parse);
    let before = before.map_err(|_| {
        Refusal::bad_request("query_invalid", "The cursor is not one of this list's.")
    })?;
    let mut found = Vec::from_iter(state.signing().proposals().filter(|(id, record)| {
        record.index < before
            && filter.status.is_none_or(|wanted| state.proposal_status(id, record, now) == wanted)
    }));
    found.sort_unstable_by_key(|(_, record)| std::cmp::Reverse(record.index));
    let next = (found.len() > limit).then(|| found[limit - 1].1.index.to_string());
    let items = found
        .iter()
        .take(limit)
        .map(|(id, record)| views::brief(runtime, (&view, now), id, record));
    Ok(Page { items: items.collect::<Answer<_>>()?, next })
}

/// A proposal with its claim, or a draft of the caller's own.
pub(crate) fn show(runtime: &Runtime, caller: &Viewer, id: &Id) -> Answer<ProposalView> {
    let (view, now) = runtime.read()?;
    let is_new = view.state().signing().proposal(id).is_none();
    match drafts::find(runtime, &caller.principal.operator, id)?.filter(|_| is_new) {
        Some(draft) => Ok(views::of_draft((&view, now), &caller.principal, &draft)),
        None => views::whole(runtime, (&view, now), &caller.principal, id),
    }
}

/// Appends signatures of a proposal, and its steps if they complete it. A draft of the caller's own
/// becomes a proposal first. Signatures that it has already are passed over, so a retry is safe.
pub(crate) async fn sign(
    runtime: &Runtime,
    caller: &Viewer,
    id: &Id,
    signatures: Vec<SshSignature>,
) -> Answer<ProposalView> {
    if signatures.len() > MAX_SIGNATURES {
        return Err(Refusal::bad_request("json_invalid", "Send at most 16 signatures."));
    }
    let operator = &caller.principal.operator;
    let draft = drafts::find(runtime, operator, id)?;
    let view = runtime.ledger.view()?;
    let claim = view.state().signing().open_claim(id).or(draft.as_ref().map(|draft| &draft.claim));
    let _accounts_lock =
        match claim.is_some_and(|claim| recheck::is_about_accounts(view.state(), claim)) {
            true => Some(runtime.lock_accounts().await?),
            false => None,
        };
    drop(view);
    if let Some(commit) = prepare(runtime, runtime.read()?, id, draft, signatures)? {
        runtime.append(commit).await?;
        drafts::forget(runtime, operator, id)?;
    }
    show(runtime, caller, id)
}

/// Returns the commit that takes these signatures, unless there is nothing new to append.
fn prepare(
    runtime: &Runtime,
    (view, now): (Arc<View>, Timestamp),
    id: &Id,
    draft: Option<drafts::Drafted>,
    mut signatures: Vec<SshSignature>,
) -> Answer<Option<Proposal>> {
    let state = view.state();
    let record = state.signing().proposal(id);
    let (claim, attachments, checked_at, mut entries) = match (record, draft) {
        (Some(record), _) => {
            signatures.retain(|new| record.signers.iter().all(|by| by.key != new.key().id()));
            let claim = views::claim_of(&view, id, record)?;
            (claim, waiting::read(runtime, id)?, record.index, Vec::new())
        }
        (None, Some(drafts::Drafted { claim, attachments, checked_at })) => {
            let made = claim.propose();
            (claim, Some(attachments), checked_at, made)
        }
        (None, None) => {
            return Err(Refusal::not_found(format!(
                "There is no proposal {id}. A request that is not signed within 10 minutes must be made again."
            )));
        }
    };
    let after = add_signatures(state, now, &claim, &mut entries, signatures)?;
    if entries.is_empty() {
        return Ok(None);
    }

    let is_complete = after.signing().is_running();
    recheck::requester(state, now, &claim, is_complete)?;
    let attachments = attachments.ok_or_else(|| {
        let detail = "This proposal came after the backup that the console was restored from, so it cannot be completed. Reject it, and ask again.";
        Refusal::new(StatusCode::CONFLICT, "proposal_lost", detail)
    })?;
    recheck::steps(&view, &claim, &attachments, checked_at)?;
    let commit = match (is_complete, record.is_some()) {
        (true, has_waited) => {
            entries.extend(claim.drafts()?);
            let commit = attachments.into_proposal(leaves_an_admin_a_way_in)?;
            if has_waited { waiting::delete(commit, id) } else { commit }
        }
        (false, true) => Proposal::default(),
        (false, false) => waiting::store(runtime, id, attachments)?,
    };
    Ok(Some(entries.into_iter().fold(commit, Proposal::draft)))
}

/// Adds an entry for each signature to `entries`, until the proposal is complete, and returns the
/// state that they would leave. The sequencer judges them again.
fn add_signatures(
    state: &State,
    now: Timestamp,
    claim: &ActionClaim,
    entries: &mut Vec<Draft>,
    signatures: Vec<SshSignature>,
) -> Answer<State> {
    let apply = |state: State, draft: &Draft| drafts::after(state, draft, now);
    let mut state = entries.iter().try_fold(state.clone(), apply)?;
    for signature in signatures {
        let signed = claim.signed(&state, signature)?;
        state = apply(state, &signed)?;
        entries.push(signed);
        if state.signing().is_running() {
            break;
        }
    }
    Ok(state)
}

/// Rejects a proposal, or withdraws one's own.
pub(crate) async fn reject(caller: &Viewer, id: &Id, reason: Option<Reason>) -> Answer<Receipt> {
    let event = ProposalRejected { reason };
    let rejection = Draft::new(caller.actor(), id, event.clone());
    caller.append(&event, |_, _| Ok(waiting::delete(rejection.into(), id))).await
}
