//! Erases personal blobs and scripts. The entry and the deletion are one commit, after which the
//! store's files are rewritten.

use std::sync::Arc;

use axum::http::StatusCode;
use sigledger_api::fleet::Appended;
use sigledger_api::log::NewErasure;
use sigledger_core::fleet::Stage;
use sigledger_core::ledger::BlobErased;
use sigledger_core::{Actor, Draft, Subject};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal, blocking};
use sigledger_runtime::names;
use sigledger_runtime::notes::note;
use sigledger_runtime::proposals::waiting;
use sigledger_store::{Proposal, Table};

use super::context::LogContext;
use super::erased::{Erasure, erasures};
use super::old_stores::purge_old_stores;
use crate::access::last_admin::keep_an_admin_key;
use crate::commands::erasure::script_erasure;

/// The note that holds the index of the last erasure whose bytes are gone from every file.
const PURGED: &str = "purged";

/// Records the erasure, and returns once the bytes are gone from every store in the data folder.
pub(crate) async fn erase(
    context: &Arc<LogContext>,
    caller: &Admin,
    new: &NewErasure,
) -> Answer<Appended> {
    let appended = caller.append_many(new, |view, now| {
        if let Some(script) = new.subject.strip_prefix("script:") {
            let event = script_erasure(view, now, script, new.reason.clone())?;
            return Ok(Proposal::from(Draft::about_ledger(caller.actor(), event)));
        }
        let known = new
            .subject
            .split_once(':')
            .filter(|(kind, _)| ["operator", "approver", "sensor", "command"].contains(kind));
        let (kind, name) = known.ok_or_else(|| {
            Refusal::bad_request(
                "json_invalid",
                "The subject must be operator:NAME, approver:NAME, sensor:NAME, command:ID, \
                 script:ID or script:TEMPLATE@VERSION.",
            )
        })?;
        let id = names::unique(view, now, kind, name)?;
        if kind == "operator" && caller.actor() == Actor::Operator(id.clone()) {
            let detail =
                "You could never sign in again. Have another admin do it, or use an API key.";
            return Err(Refusal::new(StatusCode::CONFLICT, "last_admin_key", detail));
        }
        // Each host that has taken over this sensor's record made its request under its own id, so
        // those requests are erased too.
        let merged = view.state().fleet().sensors().filter(|(_, request)| {
            kind == "sensor"
                && request.stage == Stage::Merged
                && request.merge_into.as_ref() == Some(&id)
        });
        let mut drafts = Vec::new();
        for id in merged.map(|(request, _)| request).chain([&id]) {
            let of: Subject = format!("{kind}:{id}").parse().map_err(Refusal::internal)?;
            for blob in view.state().personal_blobs(&of) {
                // A blob that cannot be read still needs erasing. A sensor's address is always
                // erased, because heartbeats store it again.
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
    purge(Arc::clone(context)).await?;
    purge_old_stores(Arc::clone(context)).await.map(|()| appended)
}

/// Removes the bytes of every erased blob from the store's files. A background job calls this too,
/// to finish an erasure that a crash, a failure or a lost connection interrupted.
pub(crate) async fn purge(context: Arc<LogContext>) -> Answer<()> {
    let due = erasures(&context, context.notes.get(PURGED)?)?;
    let Some(last) = due.last().map(|erasure| erasure.index) else { return Ok(()) };
    for sensor in due.iter().filter_map(|erasure| erasure.sensor.as_ref()) {
        context.fleet.contacts.forget_address(sensor);
    }
    context.fleet.contacts.save(&context.notes).await?;
    let is_signing_on = context.ledger.view()?.state().signing().enabled().is_some();
    if is_signing_on {
        waiting::sweep(&context).await?;
    }
    // A database rewrites the whole table to purge one blob, so one purge covers them all.
    let (store, purges) =
        (Arc::clone(&context.store), if context.is_shared() { 1 } else { due.len() });
    blocking(move || {
        for Erasure { blob, .. } in due.iter().take(purges) {
            store.purge(Table::Blobs, &blob.0, &blob.0)?;
        }
        if is_signing_on {
            waiting::purge(&*store)?;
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
