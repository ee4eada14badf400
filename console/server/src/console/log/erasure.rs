//! Erasing personal blobs: the entry and the deletion are one commit, and then the files are rewritten.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::fleet::Appended;
use sigledger_api::log::NewErasure;
use sigledger_core::fleet::Stage;
use sigledger_core::ledger::BlobErased;
use sigledger_core::{Actor, Draft, EventType, Subject};
use sigledger_store::{Proposal, Query, Table, Term};

use crate::console::access::Admin;
use crate::console::access::api_keys::keep_an_admin_key;
use crate::console::http::{Answer, Body, Created, Refusal, blocking, entry_at};
use crate::console::notes::note;
use crate::console::{Console, Shared, names};

/// The note that holds the index of the last erasure whose bytes are gone from every file.
const PURGED: &str = "purged";

/// Erase an operator's name, a sensor's address or a command's output
#[utoipa::path(post, path = "/api/v1/erasures", operation_id = "erase_blobs", security(("api_key" = ["admin"])), request_body = NewErasure,
    responses((status = 201, description = "What was appended, once the bytes are gone", body = Appended)))]
pub(crate) async fn erase(
    State(console): Shared,
    caller: Admin,
    Body(new): Body<NewErasure>,
) -> Answer<Created<Appended>> {
    let appended = caller.append_many(&new, |view, now| {
        let known = new
            .subject
            .split_once(':')
            .filter(|(kind, _)| ["operator", "sensor", "command"].contains(kind));
        let (kind, name) = known.ok_or_else(|| {
            Refusal::bad_request(
                "json_invalid",
                "The subject must be operator:NAME, sensor:NAME or command:ID.",
            )
        })?;
        let id = names::unique(view, now, kind, name)?;
        if kind == "operator" && caller.actor() == Actor::Operator(id.clone()) {
            let detail =
                "You could never sign in again. Have another admin do it, or use an API key.";
            return Err(Refusal::new(StatusCode::CONFLICT, "last_admin_key", detail));
        }
        // Each host that has taken over a sensor's record asked under an id of its own.
        let merged = view.state().fleet().sensors().filter(|(_, request)| {
            kind == "sensor"
                && request.stage == Stage::Merged
                && request.merge_into.as_ref() == Some(&id)
        });
        let mut drafts = Vec::new();
        for id in merged.map(|(request, _)| request).chain([&id]) {
            let of: Subject = format!("{kind}:{id}").parse().map_err(Refusal::internal)?;
            for blob in view.state().personal_blobs(&of) {
                // A damaged blob is there all the same, and heartbeats bring an address back.
                if kind == "sensor" || !matches!(view.blob(blob), Ok(None)) {
                    let event = BlobErased { blob, of: of.clone(), reason: new.reason.clone() };
                    drafts.push(Draft::about_ledger(caller.actor(), event));
                }
            }
        }
        if drafts.is_empty() {
            return Err(Refusal::not_found(format!(
                "The console holds no personal blob of {kind}:{id}."
            )));
        }
        let proposal = drafts.into_iter().fold(Proposal::default(), Proposal::draft);
        let is_admin = view.state().access().operator(&id).is_some_and(|one| one.is_local_admin());
        Ok(if is_admin { keep_an_admin_key(proposal) } else { proposal })
    });
    let appended = appended.await?;
    purge(console).await.map(|()| Created(appended))
}

/// Removes the bytes of every erased blob from the store's files. Upkeep calls it too, for an erasure
/// that a crash, a failure or a lost connection cut short.
pub(in crate::console) async fn purge(console: Arc<Console>) -> Answer<()> {
    let due = erasures(&console, console.notes.get(PURGED)?)?;
    let Some(&(last, _)) = due.last() else { return Ok(()) };
    for (_, erased) in due.iter().filter(|(_, erased)| erased.of.kind() == "sensor") {
        console.contacts.forget_address(&erased.of.id());
    }
    console.contacts.save(&console.notes).await?;
    // A database rewrites the whole table for any one of them.
    let (store, most) =
        (Arc::clone(&console.store), if console.is_shared() { 1 } else { due.len() });
    blocking(move || {
        for (_, BlobErased { blob, .. }) in due.iter().take(most) {
            store.purge(Table::Blobs, &blob.0, &blob.0)?;
        }
        Ok(store.purge(Table::Notes, &[], &[0xff])?)
    })
    .await?;
    console.notes.write(vec![note(PURGED, &last)]).await
}

/// Drops from memory the addresses that any console has erased after the entry `known`.
pub(in crate::console) fn forget_erased(console: &Console, known: &mut u64) -> Answer<()> {
    for (index, BlobErased { of, .. }) in erasures(console, Some(*known))? {
        if of.kind() == "sensor" {
            console.contacts.forget_address(&of.id());
        }
        *known = index;
    }
    Ok(())
}

fn erasures(console: &Console, after: Option<u64>) -> Answer<Vec<(u64, BlobErased)>> {
    let view = console.ledger.view()?;
    let filters = vec![vec![Term::Type(BlobErased::NAME.into())]];
    let found = view.search(&Query { filters, after, limit: usize::MAX, ..Query::default() })?;
    let read = |index| Ok(entry_at(&view, index)?.event().get().cloned().map(|it| (index, it)));
    found.into_iter().map(read).filter_map(Result::transpose).collect()
}
