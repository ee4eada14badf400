//! Collects the current problems from every domain, and updates the alerts to match.

use std::time::Duration;

use sigledger_api::alert::Finding;
use sigledger_runtime::http::Answer;
use sigledger_runtime::{guard, scrub};

use super::{notices, recovery_key, signing};
use crate::alerts::context::AlertsContext;
use crate::fleet::health;
use crate::sso::ldap::sync;
use crate::{license, witness};

/// The console refreshes its alerts every second, so they are older than this only if it is stuck.
const FRESH_FOR: Duration = Duration::from_secs(2);

/// Like [`refresh`], but does nothing if that has just run on the same ledger. It is for pages that
/// are fetched every few seconds, since a refresh looks at every sensor.
pub(crate) async fn refresh_if_old(context: &AlertsContext) -> Answer<()> {
    let refreshed = context.alerts.book.lock().await.refreshed;
    let (view, now) = context.read()?;
    match refreshed {
        Some((size, at)) if size == view.size() && (at..at + FRESH_FOR).contains(&now) => Ok(()),
        _ => refresh(context).await,
    }
}

/// Brings the alerts up to date with the state and the clock.
pub(crate) async fn refresh(context: &AlertsContext) -> Answer<()> {
    license::record_lapse(&context.fleet.license).await?;
    // The lock is taken before the ledger is read, so that findings from an older view never
    // overwrite those from a newer one.
    let mut book = context.alerts.book.lock().await;
    let (view, now) = context.read()?;
    let (state, started) = (view.state(), *context.alerts.started.get_or_init(|| now));
    if context.is_shared() {
        book.reload(&context.notes)?;
        context.last_scrub.reload(&context.notes)?;
    }
    book.note_acknowledgements(state);
    book.refreshed = Some((view.size(), now));
    // Only the leader saves the alerts. The other consoles report their findings to it.
    if !context.is_leading() {
        return Ok(());
    }
    book.follow_admins(&view, now);
    let reported = signing::report_recovery_key(context, state)?;
    let conditions = (context.others.findings().into_iter())
        .chain(of_this_host(context))
        .chain(license::alerts(&context.fleet.license, state, now))
        .chain(health::findings(&context.fleet, state, now))
        .chain(scrub::finding(context))
        .chain(sync::findings(context, state))
        .chain(witness::findings(&context.witness))
        .chain(signing::too_few_admins(state))
        .chain(signing::ended_keys_still_pinned(state))
        .chain(notices::findings(context, &book, state, (started, now)))
        .chain(context.alerts.failing_channels());
    book.update(conditions, context.incidents.take(), now);
    book.save(&context.notes).await?;
    context.notes.write(Vec::from_iter(reported)).await
}

/// Returns the problems on this host, which another console cannot see.
pub(crate) fn of_this_host(context: &AlertsContext) -> Vec<Finding> {
    let view = context.ledger.view().ok();
    let clock = view.as_ref().and_then(|view| license::clock_alert(context, view.state()));
    let exposed = (view.as_ref().zip(context.vkey_file.as_ref()))
        .and_then(|(view, vkey_file)| recovery_key::finding(vkey_file, view.state()));
    clock.into_iter().chain(exposed).chain(guard::findings(context)).collect()
}
