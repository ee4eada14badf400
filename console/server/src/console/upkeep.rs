//! What the console does with nobody asking.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::MissedTickBehavior;

use super::cluster::{self, leading};
use super::{Console, alerts, fleet, guard, log, sso};

const TICK: Duration = Duration::from_secs(1);
/// Heartbeats and refusals are saved once in this many ticks, and when the console stops.
const SAVE_EVERY: u64 = 30;
const PURGE_EVERY: Duration = Duration::from_secs(30);

/// Starts the tasks that run for as long as the runtime does.
pub(super) fn start(console: &Arc<Console>, channels: Vec<alerts::Channel>) {
    tokio::spawn(fleet::push_news(Arc::clone(console)));
    tokio::spawn(guard::follow(Arc::clone(console)));
    cluster::start(console);
    if console.is_shared() {
        tokio::spawn(heed_others(Arc::clone(console)));
    }
    leading(console, sso::keep_in_sync);
    leading(console, async |console| {
        loop {
            // A failure has been logged.
            let _ = log::purge(Arc::clone(&console)).await;
            tokio::time::sleep(PURGE_EVERY).await;
        }
    });
    tokio::spawn(keep_old_stores_purged(Arc::clone(console)));
    for channel in channels {
        leading(console, move |console| alerts::deliver(console, channel.clone()));
    }
    let console = Arc::clone(console);
    tokio::spawn(async move {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        for count in 1_u64.. {
            ticks.tick().await;
            tick(&console).await;
            if count.is_multiple_of(SAVE_EVERY) {
                console.gate.prune();
                console.rates.prune();
                if console.is_leading() {
                    let _ = console.board.sweep(console.ledger.now());
                }
                save(&console).await;
            }
        }
    });
}

/// Every console does this, leading or not, since each has a data folder of its own.
async fn keep_old_stores_purged(console: Arc<Console>) {
    console.unlocked().await;
    loop {
        // A failure has been logged.
        let _ = log::purge_old_stores(Arc::clone(&console)).await;
        tokio::time::sleep(PURGE_EVERY).await;
    }
}

/// Does on this host what follows from the entries of other consoles.
async fn heed_others(console: Arc<Console>) {
    console.unlocked().await;
    let mut changes = console.ledger.changes();
    let mut known = console.ledger.view().map_or(0, |view| view.size() - 1);
    loop {
        if let Err(error) = log::publish_key(&console) {
            tracing::warn!("{error:#}");
        }
        let _ = log::forget_erased(&console, &mut known);
        tokio::time::sleep(TICK).await;
        let _ = changes.changed().await;
    }
}

// In both of these a failure has been logged, and the next call tries again.

pub(super) async fn tick(console: &Console) {
    let is_cut_off = console.is_signing() && console.ledger.current_for() == Some(Duration::ZERO);
    if console.is_locked() || is_cut_off {
        return;
    }
    // A balancer sends no write to a console that is not ready, and only a write can show that it is.
    if console.is_signing()
        && console.ledger.health().is_err()
        && let Ok(probe) = console.ledger.probe()
    {
        let _ = probe.receipts().await;
    }
    let _ = alerts::refresh(console).await;
    let _ = console.refusals.sum_up(console).await;
    let _ = console.failed_sign_ins.sum_up(console).await;
}

pub(super) async fn save(console: &Console) {
    let _ = console.contacts.save(&console.notes).await;
    let _ = console.refusals.save(&console.notes).await;
    let _ = console.failed_sign_ins.save(&console.notes).await;
}
