//! Listing, signing and rejecting proposals.

use axum::http::StatusCode;
use sigledger_api::Page;
use sigledger_api::signing::{ProposalFilter, ProposalView};
use sigledger_core::signing::{ActionClaim, ProposalRejected, SshSignature};
use sigledger_core::{Draft, Entry, Id, Reason, Receipt, State, Timestamp, rules};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, page_size};
use sigledger_runtime::proposals::{drafts, views, waiting};
use sigledger_store::Proposal;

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
            && filter.status.is_none_or(|status| state.proposal_status(id, record, now) == status)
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
    mut signatures: Vec<SshSignature>,
) -> Answer<ProposalView> {
    if signatures.len() > MAX_SIGNATURES {
        return Err(Refusal::bad_request("json_invalid", "Send at most 16 signatures."));
    }
    let (view, now) = runtime.read()?;
    let (state, operator) = (view.state(), &caller.principal.operator);
    let record = state.signing().proposal(id);
    let (claim, attachments, mut entries) = match record {
        Some(record) => {
            signatures.retain(|new| record.signers.iter().all(|by| by.key != new.key().id()));
            (views::claim_of(&view, id, record)?, waiting::read(runtime, id)?, Vec::new())
        }
        None => {
            let draft = drafts::find(runtime, operator, id)?.ok_or_else(|| {
                Refusal::not_found(format!("There is no proposal {id}. A request that is not signed within 10 minutes must be made again."))
            })?;
            let made = draft.claim.propose();
            (draft.claim, Some(draft.attachments), made)
        }
    };
    let after = add_signatures(state, now, &claim, &mut entries, signatures)?;
    if entries.is_empty() {
        return show(runtime, caller, id);
    }

    let attachments = attachments.ok_or_else(|| {
        let detail = "The console has lost what this proposal needs. Reject it, and ask again.";
        Refusal::new(StatusCode::CONFLICT, "proposal_lost", detail)
    })?;
    let commit = match (after.signing().is_running(), record.is_some()) {
        (true, has_waited) => {
            entries.extend(claim.drafts()?);
            let commit = attachments.into_proposal(leaves_an_admin_a_way_in)?;
            if has_waited { waiting::store(runtime, commit, id, None)? } else { commit }
        }
        (false, true) => Proposal::default(),
        (false, false) => waiting::store(runtime, Proposal::default(), id, Some(&attachments))?,
    };
    drop(view);
    runtime.append(entries.into_iter().fold(commit, Proposal::draft)).await?;
    drafts::forget(runtime, operator, id)?;
    show(runtime, caller, id)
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
    let apply = |state: State, draft: &Draft| {
        let entry = Entry::place(draft.clone(), Some(&state), now, state.ledger_key().id())?;
        rules::apply(Some(state), &entry, || None)
    };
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
pub(crate) async fn reject(
    runtime: &Runtime,
    caller: &Viewer,
    id: &Id,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    let event = ProposalRejected { reason };
    let rejection = Draft::new(caller.actor(), id, event.clone());
    caller.append(&event, |_, _| waiting::store(runtime, rejection.into(), id, None)).await
}
