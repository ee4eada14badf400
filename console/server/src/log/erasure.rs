//! Erasing personal blobs and scripts: the entry and the deletion are one commit, and then the files are rewritten.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::fleet::Appended;
use sigledger_api::log::NewErasure;
use sigledger_core::approval::ScriptErased;
use sigledger_core::fleet::Stage;
use sigledger_core::ledger::BlobErased;
use sigledger_core::{Actor, BlobRef, Draft, EventType, Id, Subject};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Body, Created, Refusal, blocking, entry_at};
use sigledger_runtime::names;
use sigledger_runtime::notes::note;
use sigledger_store::{Proposal, Query, Table, Term};

use super::context::{LogContext, Shared};
use super::old_stores::purge_old_stores;
use crate::access::last_admin::keep_an_admin_key;
use crate::commands::erasure::script_erasure;

/// The note that holds the index of the last erasure whose bytes are gone from every file.
const PURGED: &str = "purged";

/// An entry that erased a blob.
pub(crate) struct Erasure {
    pub(crate) index: u64,
    pub(crate) blob: BlobRef,
    /// The sensor whose address the blob held, if it held one.
    pub(crate) sensor: Option<Id>,
}

/// Erase an operator's name, a sensor's address, a command's output or a script
#[utoipa::path(post, path = "/api/v1/erasures", operation_id = "erase_blobs", security(("api_key" = ["admin"])), request_body = NewErasure,
    responses((status = 201, description = "What was appended, once the bytes are gone", body = Appended)))]
pub(crate) async fn erase(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewErasure>,
) -> Answer<Created<Appended>> {
    let appended = caller.append_many(&new, |view, now| {
        if let Some(script) = new.subject.strip_prefix("script:") {
            let event = script_erasure(view, now, script, new.reason.clone())?;
            return Ok(Proposal::from(Draft::about_ledger(caller.actor(), event)));
        }
        let known = new
            .subject
            .split_once(':')
            .filter(|(kind, _)| ["operator", "sensor", "command"].contains(kind));
        let (kind, name) = known.ok_or_else(|| {
            Refusal::bad_request(
                "json_invalid",
                "The subject must be operator:NAME, sensor:NAME, command:ID, script:ID or \
                 script:TEMPLATE@VERSION.",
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
    purge(Arc::clone(&context)).await?;
    purge_old_stores(context).await.map(|()| Created(appended))
}

/// Removes the bytes of every erased blob from the store's files. Upkeep calls it too, for an erasure
/// that a crash, a failure or a lost connection cut short.
pub(crate) async fn purge(context: Arc<LogContext>) -> Answer<()> {
    let due = erasures(&context, context.notes.get(PURGED)?)?;
    let Some(last) = due.last().map(|erasure| erasure.index) else { return Ok(()) };
    for sensor in due.iter().filter_map(|erasure| erasure.sensor.as_ref()) {
        context.fleet.contacts.forget_address(sensor);
    }
    context.fleet.contacts.save(&context.notes).await?;
    // A database rewrites the whole table for any one of them.
    let (store, most) =
        (Arc::clone(&context.store), if context.is_shared() { 1 } else { due.len() });
    blocking(move || {
        for Erasure { blob, .. } in due.iter().take(most) {
            store.purge(Table::Blobs, &blob.0, &blob.0)?;
        }
        Ok(store.purge(Table::Notes, &[], &[0xff])?)
    })
    .await?;
    context.notes.write(vec![note(PURGED, &last)]).await
}

/// Drops from memory the addresses that any console has erased after the entry `known`.
pub(crate) fn forget_erased(context: &LogContext, known: &mut u64) -> Answer<()> {
    for Erasure { index, sensor, .. } in erasures(context, Some(*known))? {
        if let Some(sensor) = sensor {
            context.fleet.contacts.forget_address(&sensor);
        }
        *known = index;
    }
    Ok(())
}

/// A search filter that matches every type of erasure.
pub(crate) fn any_erasure() -> Vec<Term> {
    [BlobErased::NAME, ScriptErased::NAME].map(|name| Term::Type(name.into())).into()
}

/// The erasures after the entry `after`, or all of them, oldest first.
pub(crate) fn erasures(context: &LogContext, after: Option<u64>) -> Answer<Vec<Erasure>> {
    let view = context.ledger.view()?;
    let filters = vec![any_erasure()];
    let found = view.search(&Query { filters, after, limit: usize::MAX, ..Query::default() })?;
    let read = |index| {
        let entry = entry_at(&view, index)?;
        let of = entry.event().get::<BlobErased>().map(|erased| &erased.of);
        let sensor = of.filter(|of| of.kind() == "sensor").map(Subject::id);
        Ok(entry.event().erases().map(|blob| Erasure { index, blob, sensor }))
    };
    found.into_iter().map(read).filter_map(Result::transpose).collect()
}
