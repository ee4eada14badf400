//! Slowing down guesses at one account, from however many addresses they come.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use sigledger_api::sensor::RATE_LIMITED;
use sigledger_core::{Digest, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::sync::lock;

const FREE_TRIES: u32 = 5;
/// The first delay after the free tries. It doubles with each further failure, up to
/// [`LONGEST_WAIT`].
const FIRST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_TARGETS: usize = 100_000;

/// The number of failures in a row, and the time of the last one.
type Count = (u32, Timestamp);

/// The failure count of each target, which is a secret that someone is trying, whether or not its
/// account exists.
///
/// Consoles that share a store keep the counts in their expiring store. A lone console keeps them
/// here, because strangers can create them, and its expiring store is in memory and has no size
/// limit.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<HashMap<Digest, Count>>);

impl Throttle {
    /// Counts an attempt as failed before it is made, so that parallel attempts gain nothing. It
    /// fails while the target is in its delay.
    pub(crate) fn charge(&self, runtime: &Runtime, target: &str) -> Answer<()> {
        let now = runtime.ledger.now();
        if runtime.is_shared() {
            let charge =
                |stored: &mut Option<Count>| Ok(count(stored.get_or_insert((0, now)), now));
            return runtime.expiring.update(
                &record_name(runtime, target),
                now + FORGOTTEN_AFTER,
                charge,
            )?;
        }
        let mut all = lock(&self.0);
        if all.len() >= MAX_TARGETS {
            // The targets with the fewest failures are dropped, so that a flood cannot cheaply
            // erase a real count.
            let fewest = all.values().map(|(failures, _)| *failures).min().unwrap_or(0);
            all.retain(|_, (failures, _)| *failures > fewest);
        }
        count(all.entry(Digest::of(target.as_bytes())).or_insert((0, now)), now)
    }

    pub(crate) fn forgive(&self, runtime: &Runtime, target: &str) -> Answer<()> {
        lock(&self.0).remove(&Digest::of(target.as_bytes()));
        runtime.expiring.take::<Count>(&record_name(runtime, target)).map(drop)
    }
}

fn count((failures, last): &mut Count, now: Timestamp) -> Answer<()> {
    if now >= *last + FORGOTTEN_AFTER {
        *failures = 0;
    }
    if let Some(extra) = failures.checked_sub(FREE_TRIES) {
        let until = now.min(*last) + LONGEST_WAIT.min(FIRST_WAIT * (1 << extra.min(16)));
        if now < until {
            *last = now.min(*last);
            let seconds = until.since(now).as_secs() + 1;
            let detail = format!("Too many tries have failed. Try again in {seconds} s.");
            return Err(Refusal::too_many(RATE_LIMITED, detail, seconds));
        }
    }
    (*failures, *last) = (failures.saturating_add(1), now);
    Ok(())
}

/// The name of a target's count in the expiring store. It is a hash, because a target may contain
/// an e-mail address, or a password that was typed in its place.
fn record_name(runtime: &Runtime, target: &str) -> String {
    format!("tries/{}", runtime.credentials.hash(&["throttle", target]))
}
