//! How recently the console's view was confirmed to be the newest, and requests to confirm it again.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::Error;
use crate::sync::lock;

/// How long a console counts as current after a confirmation.
const CURRENT_FOR: Duration = Duration::from_secs(5);
/// How often the follower reads the head when no request asks it to.
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Passes requests for confirmation to the follower's thread, and its answers back.
///
/// Each request takes a numbered ticket. One read of the store answers every ticket that was taken
/// before the read began.
#[derive(Default)]
pub(super) struct Freshness {
    requests: Mutex<Requests>,
    requested: Condvar,
    answer: watch::Sender<Answer>,
}

#[derive(Clone, Copy, Default)]
struct Requests {
    last_ticket: u64,
    closed: bool,
}

#[derive(Default)]
struct Answer {
    /// The highest ticket that this answers.
    ticket: u64,
    failure: Option<Error>,
    /// When the last successful check began.
    confirmed_at: Option<Instant>,
}

impl Freshness {
    /// Waits for the result of a check that begins after this call.
    pub(super) async fn confirm(&self) -> Result<(), Error> {
        let ticket = {
            let mut requests = lock(&self.requests);
            requests.last_ticket += 1;
            requests.last_ticket
        };
        self.requested.notify_one();
        let mut answers = self.answer.subscribe();
        let answered = answers.wait_for(|answer| answer.ticket >= ticket);
        match tokio::time::timeout(CURRENT_FOR, answered).await {
            Ok(Ok(answer)) => answer.failure.clone().map_or(Ok(()), Err),
            _ => Err(Error::NotCurrent("the database does not answer".into())),
        }
    }

    /// Returns how much longer the console counts as current without another confirmation.
    pub(super) fn remaining(&self) -> Duration {
        let confirmed_at = self.answer.borrow().confirmed_at;
        confirmed_at.map_or(Duration::ZERO, |at| CURRENT_FOR.saturating_sub(at.elapsed()))
    }

    /// Waits until a check is due, and returns the ticket that the check will answer. Returns `None`
    /// after [`Self::close`].
    pub(super) fn next_ticket(&self) -> Option<u64> {
        let answered = self.answer.borrow().ticket;
        let is_idle =
            |requests: &mut Requests| requests.last_ticket == answered && !requests.closed;
        let waited =
            self.requested.wait_timeout_while(lock(&self.requests), POLL_INTERVAL, is_idle);
        let Requests { last_ticket, closed } = *waited.unwrap_or_else(PoisonError::into_inner).0;
        (!closed).then_some(last_ticket)
    }

    /// Answers every ticket up to `ticket` with the result of a check that started at `began`.
    pub(super) fn answer(&self, ticket: u64, began: Instant, failure: Option<Error>) {
        self.answer.send_modify(|answer| {
            let confirmed_at = if failure.is_none() { Some(began) } else { answer.confirmed_at };
            *answer = Answer { ticket, failure, confirmed_at };
        });
    }

    pub(super) fn close(&self) {
        lock(&self.requests).closed = true;
        self.requested.notify_one();
    }
}
