//! Counts refused requests, and records the totals in the ledger from time to time. It also keeps
//! the latest failed enrollments in full, for operators.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use sigledger_api::fleet::Attempt;
use sigledger_api::sensor::{ACCESS_TOKEN_INVALID, NONCE_INVALID, TOKEN_VERSION_MISMATCH};
use sigledger_core::access::AccessRefused;
use sigledger_core::{Actor, Draft, Id, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Code, Refusal};
use sigledger_runtime::notes::{Notes, note};
use sigledger_runtime::sync::lock;

/// The most failed enrollments that are kept in full.
pub(super) const MAX_ATTEMPTS: usize = 200;
/// The wait before a total is recorded doubles each time, from `FIRST_WAIT` to `LONGEST_WAIT`. It
/// resets only after `LONGEST_WAIT` with no refusal, so a stranger can cause at most a dozen
/// entries a day.
const FIRST_WAIT: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 60 * 60);
/// The refusals that are not counted, because a healthy sensor gets them after a restart or a
/// renewal.
const ROUTINE: [&str; 3] = [NONCE_INVALID, ACCESS_TOKEN_INVALID, TOKEN_VERSION_MISMATCH];

/// The refusals of one listener.
pub(crate) struct Refusals {
    tally: Mutex<Tally>,
    /// Who was refused, such as `sensors`. It is the subject of the entries.
    subject: &'static str,
    /// The name under which the tally is saved.
    note_name: String,
}

#[derive(Default, Serialize, Deserialize)]
struct Tally {
    /// The time of the first refusal that no entry has counted.
    since: Option<Timestamp>,
    counts: BTreeMap<Id, u64>,
    /// When the last total was recorded, and the wait that came before it.
    last: Option<(Timestamp, Duration)>,
    /// The latest failed enrollments, newest first.
    attempts: VecDeque<Attempt>,
    #[serde(skip)]
    unsaved: bool,
}

impl Refusals {
    /// Loads the saved tally. `console` is this console's id if it shares its store with others.
    pub(crate) fn open(notes: &Notes, subject: &'static str, console: Option<&Id>) -> Answer<Self> {
        let note_name =
            format!("refusals/{subject}{}", console.map(|id| format!("/{id}")).unwrap_or_default());
        Ok(Self {
            tally: Mutex::new(notes.get(&note_name)?.unwrap_or_default()),
            subject,
            note_name,
        })
    }

    pub(crate) fn attempts(&self) -> Vec<Attempt> {
        lock(&self.tally).attempts.iter().cloned().collect()
    }

    /// Keeps a failed enrollment. Repeats of the same attempt are counted together.
    pub(crate) fn note_attempt(&self, mut attempt: Attempt) {
        let tally = &mut *lock(&self.tally);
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

    /// Appends the total to the ledger, if the wait is over.
    pub(crate) async fn sum_up(&self, context: &Runtime) -> Answer<()> {
        let now = context.ledger.now();
        let Some((event, wait)) = lock(&self.tally).due(now) else { return Ok(()) };
        let subject = self.subject.parse().map_err(Refusal::internal)?;
        context.append(Draft::new(Actor::Console, &subject, event.clone())).await?;
        lock(&self.tally).subtract(&event, wait, now);
        self.save(&context.notes).await
    }

    pub(crate) async fn save(&self, notes: &Notes) -> Answer<()> {
        let changed = {
            let tally = &mut *lock(&self.tally);
            std::mem::take(&mut tally.unsaved).then(|| note(&self.note_name, tally))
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

    /// Subtracts a recorded total, which leaves the refusals that arrived while it was being
    /// appended.
    fn subtract(&mut self, logged: &AccessRefused, waited: Duration, now: Timestamp) {
        self.counts.retain(|code, count| {
            *count -= logged.counts.get(code).unwrap_or(&0);
            *count > 0
        });
        self.since = (!self.counts.is_empty()).then_some(now);
        (self.last, self.unsaved) = (Some((now, waited)), true);
    }
}

/// Counts a response of the sensor listener, if it denies access.
pub(crate) fn tally(context: &Runtime, refusals: &Refusals, response: &Response) {
    if let (401 | 403 | 429, Some(Code(code))) =
        (response.status().as_u16(), response.extensions().get())
        && !ROUTINE.contains(code)
        && let Ok(code) = code.parse()
    {
        lock(&refusals.tally).add(code, context.ledger.now());
    }
}

/// Counts a response of the operator listener, if it refuses a sign-in, an invitation or an API
/// key.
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
        lock(&failed_sign_ins.tally).add(code, context.ledger.now());
    }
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
