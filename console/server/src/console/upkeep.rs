//! The console's background jobs.

use std::sync::Arc;
use std::time::Duration;

use sigledger_runtime::cluster::while_leading;
use sigledger_runtime::guard;
use sigledger_runtime::proposals::waiting;
use tokio::time::MissedTickBehavior;

use super::news;
use super::state::Console;
use crate::alerts::{conditions, delivery};
use crate::fleet::live;
use crate::log::{erasure, keys, old_stores};
use crate::sso::ldap::sync;

const TICK: Duration = Duration::from_secs(1);
/// Heartbeats and refusals are saved once in this many ticks, and when the console stops.
const SAVE_EVERY: u64 = 30;
const PURGE_EVERY: Duration = Duration::from_secs(30);

/// Starts the tasks that run for as long as the runtime does.
pub(crate) fn start(console: &Arc<Console>) {
    tokio::spawn(live::push_news(Arc::clone(&console.fleet)));
    tokio::spawn(guard::follow(Arc::clone(&console.runtime)));
    news::start(console);
    tokio::spawn(follow_entries(Arc::clone(console)));
    while_leading(&console.runtime, sync::keep_in_sync);
    while_leading(&console.log, async |log| {
        loop {
            // A failure has already been logged.
            let _ = waiting::sweep(&log).await;
            let _ = erasure::purge(Arc::clone(&log)).await;
            tokio::time::sleep(PURGE_EVERY).await;
        }
    });
    tokio::spawn(keep_old_stores_purged(Arc::clone(console)));
    while_leading(&console.alerts, delivery::deliver);
    let console = Arc::clone(console);
    tokio::spawn(async move {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        for count in 1_u64.. {
            ticks.tick().await;
            tick(&console).await;
            if count.is_multiple_of(SAVE_EVERY) {
                console.fleet.rate_limits.prune();
                console.access.sign_ins.prune();
                console.rates.prune();
                if console.is_leading() {
                    let _ = console.expiring.sweep(console.ledger.now());
                }
                save(&console).await;
            }
        }
    });
}

/// Keeps applying erasures to the old stores. Every console does this, whether it leads or not,
/// because each has its own data folder.
async fn keep_old_stores_purged(console: Arc<Console>) {
    console.unlocked().await;
    loop {
        // A failure has already been logged.
        let _ = old_stores::purge_old_stores(Arc::clone(&console.log)).await;
        tokio::time::sleep(PURGE_EVERY).await;
    }
}

/// Applies on this host the effects of the entries that no service here has followed up: those of
/// other consoles, and the steps that a proposal's last signature brings.
async fn follow_entries(console: Arc<Console>) {
    console.unlocked().await;
    let mut changes = console.ledger.changes();
    let mut known = console.ledger.view().map_or(0, |view| view.size() - 1);
    loop {
        let is_signing_on =
            console.ledger.view().is_ok_and(|view| view.state().signing().enabled().is_some());
        if console.is_shared() || is_signing_on {
            if let Err(error) = keys::publish_key(&console.log) {
                tracing::warn!("{error:#}");
            }
            let before = known;
            let _ = erasure::forget_erased(&console.log, &mut known);
            if is_signing_on && known != before {
                tokio::spawn(finish_erasure(Arc::clone(&console)));
            }
        }
        tokio::time::sleep(TICK).await;
        let _ = changes.changed().await;
    }
}

/// Purges what a signed erasure has deleted, without waiting for the periodic jobs, which try again
/// after a failure.
async fn finish_erasure(console: Arc<Console>) {
    if console.is_leading() {
        let _ = erasure::purge(Arc::clone(&console.log)).await;
    }
    let _ = old_stores::purge_old_stores(Arc::clone(&console.log)).await;
}

// Both calls log their failures, and the next round tries again.

pub(crate) async fn tick(console: &Console) {
    let is_cut_off = console.is_signing() && console.ledger.current_for() == Some(Duration::ZERO);
    if console.is_locked() || is_cut_off {
        return;
    }
    // A load balancer sends no write to a console that is not ready, yet only a write can show that
    // the console is ready again.
    if console.is_signing()
        && console.ledger.health().is_err()
        && let Ok(probe) = console.ledger.probe()
    {
        let _ = probe.receipts().await;
    }
    let _ = conditions::refresh(&console.alerts).await;
    let _ = console.fleet.refusals.sum_up(console).await;
    let _ = console.failed_sign_ins.sum_up(console).await;
}

pub(crate) async fn save(console: &Console) {
    let _ = console.fleet.contacts.save(&console.notes).await;
    let _ = console.fleet.refusals.save(&console.notes).await;
    let _ = console.failed_sign_ins.save(&console.notes).await;
}
