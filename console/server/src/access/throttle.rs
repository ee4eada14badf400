//! Slowing down guesses at one account, from however many addresses they come.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use sigledger_api::sensor::RATE_LIMITED;
use sigledger_core::{Digest, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::sync::lock;

use super::context::AccessContext;

const FREE_TRIES: u32 = 5;
/// The wait doubles with each further failure, from the first to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_TARGETS: usize = 100_000;

/// The failures in a row, and the time of the last.
type Count = (u32, Timestamp);

/// A lone console's count for each thing that is guessed at, whether or not it exists. They are not on
/// the board, since strangers make them and the board in memory has no limit.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<HashMap<Digest, Count>>);

/// Counts a try as failed before it is made, so that many at once gain nothing.
pub(crate) fn charge(context: &AccessContext, target: &str) -> Answer<()> {
    let now = context.ledger.now();
    if context.is_shared() {
        let charge = |it: &mut Option<Count>| Ok(count(it.get_or_insert((0, now)), now));
        return context.expiring.update(&record(context, target), now + FORGOTTEN_AFTER, charge)?;
    }
    let mut all = lock(&context.throttle.0);
    if all.len() >= MAX_TARGETS {
        // Those with the fewest failures go first, so a flood cannot wipe a real count cheaply.
        let fewest = all.values().map(|(failures, _)| *failures).min().unwrap_or(0);
        all.retain(|_, (failures, _)| *failures > fewest);
    }
    count(all.entry(Digest::of(target.as_bytes())).or_insert((0, now)), now)
}

pub(crate) fn forgive(context: &AccessContext, target: &str) -> Answer<()> {
    lock(&context.throttle.0).remove(&Digest::of(target.as_bytes()));
    context.expiring.take::<Count>(&record(context, target)).map(drop)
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

/// A target may hold an e-mail address, or a password that was typed in its place.
fn record(context: &AccessContext, target: &str) -> String {
    format!("tries/{}", context.credentials.hash(&["throttle", target]))
}
