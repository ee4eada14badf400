//! Decides when the next heartbeat is due.

use std::time::{Duration, Instant};

use sigledger_core::Timestamp;
use sigledger_host as host;

use crate::backoff::Backoff;

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// How far the wall clock may drift from the monotonic clock before that counts as a jump.
const JUMP: Duration = Duration::from_secs(2);

pub(super) struct HeartbeatTimer {
    next_beat: Instant,
    /// The monotonic clock and the wall clock at the moment when `next_beat` was set.
    set_at: (Instant, Timestamp),
    /// No heartbeat is sent before this time, whatever asks for one.
    not_before: Instant,
    retries: Backoff,
}

impl HeartbeatTimer {
    pub(super) fn new(first: Duration, heartbeat: Duration) -> Self {
        let (now, retries) = (Instant::now(), Backoff::new(FIRST_RETRY, heartbeat));
        Self { next_beat: now + first, set_at: (now, host::now()), not_before: now, retries }
    }

    pub(super) fn beat_in(&mut self, wait: Duration) {
        self.set_at = (Instant::now(), host::now());
        self.next_beat = self.set_at.0 + wait;
    }

    pub(super) fn hold_off(&mut self, wait: Duration) {
        self.not_before = Instant::now() + wait;
    }

    pub(super) fn beat_now(&mut self) {
        self.next_beat = Instant::now();
    }

    pub(super) fn beat_within(&mut self, wait: Duration) {
        self.next_beat = self.next_beat.min(Instant::now() + wait);
    }

    /// While work is `undone`, brings the next heartbeat forward, with a backoff that grows to the
    /// usual interval.
    pub(super) fn retry_if(&mut self, undone: bool) {
        match undone {
            true => {
                let wait = self.retries.wait();
                self.beat_within(wait);
            }
            false => self.retries.reset(),
        }
    }

    /// Returns the time until the next heartbeat. The monotonic clock stops while a machine is
    /// suspended, so a jump of the wall clock makes a heartbeat due.
    pub(super) fn left(&self) -> Duration {
        let (now, expected) = (host::now(), self.set_at.1 + self.set_at.0.elapsed());
        let jumped = now.since(expected).max(expected.since(now)) > JUMP;
        let due = if jumped { self.not_before } else { self.next_beat.max(self.not_before) };
        due.saturating_duration_since(Instant::now())
    }
}
