//! Keeping up with what other processes commit, and committing in turn with them.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use sigledger_core::tree::Head;
use tokio::sync::watch;

use crate::load::{Tip, holds, replay, same_tiles};
use crate::roll::RECHECK;
use crate::sequencer::{Outcome, Sequencer};
use crate::shared::Shared;
use crate::{Era, Error, Keys, Proposal, Sharing, lock};

/// How long a ledger on a shared store counts as current after it has last been confirmed to be.
pub(crate) const CURRENT_FOR: Duration = Duration::from_secs(5);
/// How often the head is read with nobody asking.
const POLL: Duration = Duration::from_millis(200);
/// The lock that makes writers take turns. It is only for fairness: each commit names its head.
pub(crate) const TURN: (&str, Duration) = ("turn", Duration::from_secs(1));
const TRIES: usize = 16;

/// Who this process is among those that share a store.
pub(crate) struct Member {
    pub(crate) id: String,
    /// Reads the keys again, after another has rotated them.
    pub(crate) keys: Box<dyn Fn() -> Result<Keys, Error> + Send + Sync>,
}

/// The requests to confirm that the ledger is current. One look at the store answers all that wait.
#[derive(Default)]
pub(crate) struct Currency {
    /// The last ticket, and whether the ledger is closing.
    asked: Mutex<(u64, bool)>,
    nudged: Condvar,
    answer: watch::Sender<Answer>,
}

#[derive(Default)]
struct Answer {
    ticket: u64,
    failure: Option<Error>,
    /// When the last look that succeeded began.
    confirmed: Option<Instant>,
}

impl Currency {
    pub(crate) async fn confirm(&self) -> Result<(), Error> {
        let ticket = {
            let (ticket, _) = &mut *lock(&self.asked);
            *ticket += 1;
            *ticket
        };
        self.nudged.notify_one();
        let mut answers = self.answer.subscribe();
        let answered = answers.wait_for(|answer| answer.ticket >= ticket);
        match tokio::time::timeout(CURRENT_FOR, answered).await {
            Ok(Ok(answer)) => answer.failure.clone().map_or(Ok(()), Err),
            _ => Err(Error::NotCurrent("the database does not answer".into())),
        }
    }

    /// How much longer it counts as current.
    pub(crate) fn left(&self) -> Duration {
        let confirmed = self.answer.borrow().confirmed;
        confirmed.map_or(Duration::ZERO, |at| CURRENT_FOR.saturating_sub(at.elapsed()))
    }

    pub(crate) fn close(&self) {
        lock(&self.asked).1 = true;
        self.nudged.notify_one();
    }

    /// Waits until a look is due, and returns the ticket that it will answer.
    fn next(&self) -> Option<u64> {
        let answered = self.answer.borrow().ticket;
        let is_quiet = |(ticket, closed): &mut (u64, bool)| *ticket == answered && !*closed;
        let waited = self.nudged.wait_timeout_while(lock(&self.asked), POLL, is_quiet);
        let (ticket, closed) = *waited.unwrap_or_else(PoisonError::into_inner).0;
        (!closed).then_some(ticket)
    }
}

/// The follower's thread.
pub(crate) fn keep_up(shared: &Shared, sequencer: &Mutex<Sequencer>) {
    let Some(sharing) = shared.store.sharing() else { return };
    let (mut followed, mut said) = (None::<(Era, Instant)>, None);
    while let Some(ticket) = shared.currency.next() {
        let began = Instant::now();
        let mut look = || {
            // While nothing has changed, there is no need to keep the sequencer waiting.
            if let Some((era, _)) = followed.filter(|(_, at)| at.elapsed() < RECHECK)
                && sharing.confirm()? == (shared.view()?.checkpoint.head(), era)
            {
                return shared.check_not_rolled_back();
            }
            followed = None;
            followed = Some((lock(sequencer).follow(sharing)?, began));
            Ok(())
        };
        let failure = look().err().map(|error| match error {
            Error::Store(cause) => Error::NotCurrent(cause),
            error @ (Error::NotCurrent(_) | Error::RolledBack { .. }) => error,
            error => Error::NotCurrent(error.to_string()),
        });
        let says = failure.as_ref().map(Error::to_string);
        match &says {
            _ if says == said => {}
            Some(failure) => tracing::error!("{failure}"),
            None => tracing::info!("the ledger is current again"),
        }
        said = says;
        shared.currency.answer.send_modify(|answer| {
            let confirmed = if failure.is_none() { Some(began) } else { answer.confirmed };
            *answer = Answer { ticket, failure, confirmed };
        });
        if said.is_some() {
            thread::sleep(POLL);
        }
    }
}

/// Commits on the newest head, and judges everything anew if another has come first.
pub(crate) fn commit_in_turn(
    sequencer: &Mutex<Sequencer>,
    sharing: &dyn Sharing,
    proposals: &[Proposal],
) -> Result<Vec<Outcome>, Error> {
    for _ in 0..TRIES {
        let _turn = sharing.lock(TURN.0, TURN.1)?;
        let mut sequencer = lock(sequencer);
        sequencer.follow(sharing)?;
        let before = sequencer.tip.clone();
        // Whatever became of a commit that failed, it is followed like anyone else's.
        match sequencer.commit(proposals.to_vec()).inspect_err(|_| sequencer.tip = before) {
            Err(Error::Moved { .. }) => {}
            outcome => return outcome,
        }
    }
    Ok(vec![Err(Error::Busy); proposals.len()])
}

impl Sequencer {
    /// Takes in what others have committed, and shows it to readers.
    pub(crate) fn follow(&mut self, sharing: &dyn Sharing) -> Result<Era, Error> {
        let shared = Arc::clone(&self.shared);
        let outcome = shared.check_not_rolled_back().and_then(|()| {
            let (head, era) = sharing.confirm()?;
            self.advance(head)?;
            self.roll.call((&*shared.store, sharing), (head, era)).map(|()| era)
        });
        if let Err(error @ Error::RolledBack { signed, .. }) = &outcome {
            shared.stop_signing(error.clone());
            // The follower comes here again and again.
            let _ = self.roll.report_lost(sharing, *signed);
        }
        self.era = outcome.as_ref().ok().copied();
        outcome
    }

    fn advance(&mut self, head: Head) -> Result<(), Error> {
        let (shared, tip) = (&*self.shared, self.tip.as_ref().ok_or_else(Error::stopped)?);
        let signed = tip.edge.head();
        if head == signed {
            return Ok(());
        }
        let rolled_back = Error::RolledBack { signed, stored: head.size };
        if head.size <= signed.size {
            return Err(rolled_back);
        }
        let tip = match (read_on(shared, tip, head), shared.member.get()) {
            (Err(Error::Damaged(_)), _) if !holds(&*shared.store, signed)? => Err(rolled_back),
            (Err(Error::Damaged(_)), Some(member)) => {
                shared.set_keys((member.keys)()?);
                read_on(shared, tip, head)
            }
            (outcome, _) => outcome,
        }?;
        shared.show(tip.state.as_ref().ok_or(Error::Empty)?, &tip.edge)?;
        self.tip = Some(tip);
        Ok(())
    }
}

/// The tip at `head`, if every signature and rule up to there holds, and the key in force is held.
fn read_on(shared: &Shared, tip: &Tip, head: Head) -> Result<Tip, Error> {
    let (store, keys) = (&*shared.store, shared.keys());
    let tip = replay(store, &keys, tip.clone(), head, |tiles, _| same_tiles(store, &tiles))?;
    keys.get(tip.state.as_ref().ok_or(Error::Empty)?.ledger_key())?;
    Ok(tip)
}
