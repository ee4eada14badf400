//! The requests that have been refused: summed for the ledger, and the latest wrong
//! tokens in full for operators.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use sigledger_api::Page;
use sigledger_api::fleet::Attempt;
use sigledger_api::sensor::{ACCESS_TOKEN_INVALID, NONCE_INVALID, TOKEN_VERSION_MISMATCH};
use sigledger_core::access::AccessRefused;
use sigledger_core::{Actor, Draft, Id, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Code, Refusal};
use sigledger_runtime::notes::{Notes, note};
use sigledger_runtime::sync::lock;

use super::context::{FleetContext, Shared};

const MAX_ATTEMPTS: usize = 200;
/// The wait before a sum doubles with each one, from the first to the longest. It starts over only
/// after the longest has passed in quiet, so a stranger adds at most a dozen entries a day.
const FIRST_WAIT: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 60 * 60);
/// What a healthy sensor meets after a restart or a renewal.
const ROUTINE: [&str; 3] = [NONCE_INVALID, ACCESS_TOKEN_INVALID, TOKEN_VERSION_MISMATCH];

/// The tally, whose refusals it counts, and its note.
pub(crate) struct Refusals(Mutex<Tally>, &'static str, String);

#[derive(Default, Serialize, Deserialize)]
struct Tally {
    /// The time of the first refusal that no entry has counted.
    since: Option<Timestamp>,
    counts: BTreeMap<Id, u64>,
    /// When the last sum was logged, and how long it had waited.
    last: Option<(Timestamp, Duration)>,
    /// Newest first.
    attempts: VecDeque<Attempt>,
    #[serde(skip)]
    unsaved: bool,
}

impl Refusals {
    pub(crate) fn open(notes: &Notes, whose: &'static str, console: Option<&Id>) -> Answer<Self> {
        let name =
            format!("refusals/{whose}{}", console.map(|id| format!("/{id}")).unwrap_or_default());
        Ok(Self(Mutex::new(notes.get(&name)?.unwrap_or_default()), whose, name))
    }

    pub(crate) fn attempts(&self) -> Vec<Attempt> {
        lock(&self.0).attempts.iter().cloned().collect()
    }

    pub(crate) fn note_attempt(&self, mut attempt: Attempt) {
        let tally = &mut *lock(&self.0);
        let same = |old: &Attempt| {
            (&old.address, &old.token, &old.name, &old.code)
                == (&attempt.address, &attempt.token, &attempt.name, &attempt.code)
        };
        let earlier = tally.attempts.iter().position(same).and_then(|at| tally.attempts.remove(at));
        attempt.count += earlier.map_or(0, |earlier| earlier.count);
        tally.attempts.push_front(attempt);
        tally.attempts.truncate(MAX_ATTEMPTS);
        tally.unsaved = true;
    }

    /// Logs the sum, if one is due.
    pub(crate) async fn sum_up(&self, context: &Runtime) -> Answer<()> {
        let now = context.ledger.now();
        let Some((event, wait)) = lock(&self.0).due(now) else { return Ok(()) };
        let whose = self.1.parse().map_err(Refusal::internal)?;
        context.append(Draft::new(Actor::Console, &whose, event.clone())).await?;
        lock(&self.0).subtract(&event, wait, now);
        self.save(&context.notes).await
    }

    pub(crate) async fn save(&self, notes: &Notes) -> Answer<()> {
        let changed = {
            let tally = &mut *lock(&self.0);
            std::mem::take(&mut tally.unsaved).then(|| note(&self.2, tally))
        };
        notes.write(changed.into_iter().collect()).await
    }
}

impl Tally {
    fn add(&mut self, code: Id, now: Timestamp) {
        *self.counts.entry(code).or_default() += 1;
        (self.since, self.unsaved) = (Some(self.since.map_or(now, |since| since.min(now))), true);
    }

    fn due(&self, now: Timestamp) -> Option<(AccessRefused, Duration)> {
        let since = self.since?;
        let recent = self.last.filter(|(at, _)| since < *at + LONGEST_WAIT);
        let wait = recent.map_or(FIRST_WAIT, |(_, waited)| LONGEST_WAIT.min(waited * 2));
        (now >= since + wait).then(|| (AccessRefused { since, counts: self.counts.clone() }, wait))
    }

    /// Keeps what came while the sum was being logged.
    fn subtract(&mut self, logged: &AccessRefused, waited: Duration, now: Timestamp) {
        self.counts.retain(|code, count| {
            *count -= logged.counts.get(code).unwrap_or(&0);
            *count > 0
        });
        self.since = (!self.counts.is_empty()).then_some(now);
        (self.last, self.unsaved) = (Some((now, waited)), true);
    }
}

/// Counts an answer of the sensor listener, if it turns someone away.
pub(crate) fn tally(context: &FleetContext, response: &Response) {
    if let (401 | 403 | 429, Some(Code(code))) =
        (response.status().as_u16(), response.extensions().get())
        && !ROUTINE.contains(code)
        && let Ok(code) = code.parse()
    {
        lock(&context.refusals.0).add(code, context.ledger.now());
    }
}

/// Counts an answer of the operator listener, if it turns away someone who says who they are.
pub(crate) fn tally_sign_ins(context: &Runtime, failed_sign_ins: &Refusals, response: &Response) {
    if let Some(Code(
        code @ ("sign_in_failed"
        | "invitation_invalid"
        | "api_key_invalid"
        | "api_key_inactive"
        | "rate_limited"
        | "no_access"
        | "directory_unavailable"),
    )) = response.extensions().get()
        && let Ok(code) = code.parse()
    {
        lock(&failed_sign_ins.0).add(code, context.ledger.now());
    }
}

/// List the latest requests to enroll whose token did not work, newest first
#[utoipa::path(get, path = "/api/v1/fleet/attempts", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "Up to 200", body = Page<Attempt>)))]
pub(crate) async fn list_attempts(State(context): Shared, _: Viewer) -> Json<Page<Attempt>> {
    let mut items = [context.refusals.attempts(), context.others.attempts()].concat();
    items.sort_by_key(|attempt| std::cmp::Reverse(attempt.at));
    items.truncate(MAX_ATTEMPTS);
    Json(Page { items, next: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn however_a_stranger_paces_itself_it_adds_few_entries_and_every_refusal_is_counted() {
        const DAYS: u64 = 30;
        for pace in [1, 2, 10, 200, 1440, 1442, 3000] {
            let (mut tally, mut sent, mut summed, mut entries) = (Tally::default(), 0, 0, 0);
            for minute in 0..(DAYS + 2) * 1440 {
                let now = Timestamp::from_millis(minute * 60_000);
                if minute < DAYS * 1440 && minute.is_multiple_of(pace) {
                    tally.add("token_unknown".parse().unwrap(), now);
                    sent += 1;
                }
                if let Some((event, wait)) = tally.due(now) {
                    tally.subtract(&event, wait, now);
                    (summed, entries) = (summed + event.counts.values().sum::<u64>(), entries + 1);
                }
            }
            assert_eq!(summed, sent, "{pace}");
            assert!(entries <= DAYS + 12, "{entries} entries at a pace of {pace}");
        }
    }
}
