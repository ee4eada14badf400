//! When the next heartbeat is due.

use std::time::{Duration, Instant};

use sigledger_api::host;
use sigledger_core::Timestamp;

use crate::backoff::Backoff;

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// How far the wall clock may move against the timers before that is a jump.
const JUMP: Duration = Duration::from_secs(2);

pub(super) struct HeartbeatTimer {
    next_beat: Instant,
    /// Both clocks, when the beat was set.
    set_at: (Instant, Timestamp),
    /// Nothing brings a heartbeat forward to before this.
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

    /// While something is left undone, heartbeats come sooner, and slow down to their usual pace.
    pub(super) fn retry_if(&mut self, undone: bool) {
        match undone {
            true => {
                let wait = self.retries.wait();
                self.beat_within(wait);
            }
            false => self.retries.reset(),
        }
    }

    /// How long until the next heartbeat. Timers stand still while a machine sleeps, so a jump of
    /// the wall clock makes one due.
    pub(super) fn left(&self) -> Duration {
        let (now, expected) = (host::now(), self.set_at.1 + self.set_at.0.elapsed());
        let jumped = now.since(expected).max(expected.since(now)) > JUMP;
        let due = if jumped { self.not_before } else { self.next_beat.max(self.not_before) };
        due.saturating_duration_since(Instant::now())
    }
}
