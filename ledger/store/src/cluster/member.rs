//! One console's part in a cluster: following the others' commits, and committing in turn with them.

use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use sigledger_core::tree::Head;

use super::freshness::{Freshness, POLL_INTERVAL};
use super::roll_call::Roll;
use super::state::MemberState;
use crate::history::load::{Tip, check_same_tiles, has_prefix, replay};
use crate::sequencer::{Outcome, Sequencer, Shared};
use crate::sync::lock;
use crate::{Era, Error, Keys, Proposal, Sharing};

/// The database lock that makes writers take turns. It provides only fairness: safety comes from
/// each commit naming the head that it extends.
const TURN_LOCK: &str = "turn";
/// How long a frozen writer can keep its turn.
const TURN_LIMIT: Duration = Duration::from_secs(1);
/// How long a backup can keep the writers waiting.
const PAUSE_LIMIT: Duration = Duration::from_secs(10);
/// How often a batch is judged again because another console committed first.
const MAX_ATTEMPTS: usize = 16;

/// Reads the ledger's private keys again, after another console has rotated them.
type ReloadKeys = Box<dyn Fn() -> Result<Keys, Error> + Send + Sync>;

/// A ledger's link to the other consoles that share its store.
pub(crate) struct Cluster {
    shared: Arc<Shared>,
    /// Unset in a process that is not a console. It waits for the consoles after a failover, but
    /// they do not wait for it.
    identity: OnceLock<Identity>,
    /// Changed only by a thread that has the sequencer locked.
    state: Mutex<MemberState>,
    freshness: Freshness,
}

struct Identity {
    id: String,
    reload_keys: ReloadKeys,
}

impl Cluster {
    /// Returns `None` unless other processes may write to the ledger's store.
    pub(crate) fn of(shared: &Arc<Shared>) -> Option<Self> {
        shared.store.sharing().map(|_| Self {
            shared: Arc::clone(shared),
            identity: OnceLock::new(),
            state: Mutex::new(MemberState::Joining),
            freshness: Freshness::default(),
        })
    }

    /// Gives this console the id under which it answers roll calls.
    pub(crate) fn identify(&self, id: &str, reload_keys: ReloadKeys) {
        self.identity.get_or_init(|| Identity { id: id.into(), reload_keys });
    }

    /// Commits on the newest head. If another console commits first, the proposals are judged again.
    pub(crate) fn commit_in_turn(
        &self,
        sequencer: &Mutex<Sequencer>,
        proposals: &[Proposal],
    ) -> Result<Vec<Outcome>, Error> {
        for _ in 0..MAX_ATTEMPTS {
            let _turn = self.sharing()?.lock(TURN_LOCK, TURN_LIMIT)?;
            let mut sequencer = lock(sequencer);
            let era = self.catch_up(&mut sequencer)?;
            let before = sequencer.tip.clone();
            let outcome = sequencer.commit(proposals.to_vec(), Some(era));
            // If a failed commit was stored after all, it is followed like any other console's.
            match outcome.inspect_err(|_| sequencer.tip = before) {
                Err(Error::Moved { .. }) => {}
                outcome => return outcome,
            }
        }
        Ok(vec![Err(Error::Busy); proposals.len()])
    }

    /// Replays and publishes what other consoles have committed, and holds a roll call if one is
    /// due. Returns the era in which this console is now current.
    pub(crate) fn catch_up(&self, sequencer: &mut Sequencer) -> Result<Era, Error> {
        let outcome = self.shared.check_not_rolled_back().and_then(|()| {
            let (head, era) = self.sharing()?.confirm()?;
            self.advance(sequencer, head)?;
            self.call_roll(head, era).map(|()| era)
        });
        if outcome.is_err() {
            self.enter(self.state().after_failure());
        }
        if let Err(error @ Error::RolledBack { signed, .. }) = &outcome {
            self.shared.stop_signing(error.clone());
            // If the report fails, the follower's next check repeats it.
            let _ = self.report_lost(*signed);
        }
        outcome
    }

    /// Keeps the ledger current until [`Self::stop_following`]. It needs a thread of its own.
    pub(crate) fn follow(&self, sequencer: &Mutex<Sequencer>) {
        let mut last_message = None;
        while let Some(ticket) = self.freshness.next_ticket() {
            let began = Instant::now();
            let failure = self.check_current(sequencer).err().map(|error| match error {
                Error::Store(cause) => Error::NotCurrent(cause),
                error @ (Error::NotCurrent(_) | Error::RolledBack { .. }) => error,
                error => Error::NotCurrent(error.to_string()),
            });
            let message = failure.as_ref().map(Error::to_string);
            match &message {
                _ if message == last_message => {}
                Some(message) => tracing::error!("{message}"),
                None => tracing::info!("the ledger is current again"),
            }
            last_message = message;
            self.freshness.answer(ticket, began, failure);
            if last_message.is_some() {
                thread::sleep(POLL_INTERVAL);
            }
        }
    }

    pub(crate) fn stop_following(&self) {
        self.freshness.close();
    }

    /// Returns once the follower has published everything that was committed before this call.
    pub(crate) async fn confirm(&self) -> Result<(), Error> {
        self.freshness.confirm().await
    }

    /// Returns how much longer this console counts as current without another confirmation.
    pub(crate) fn current_for(&self) -> Duration {
        self.freshness.remaining()
    }

    /// Keeps every console from committing until the result is dropped, or for ten seconds.
    pub(crate) fn pause_writers(&self) -> Result<Box<dyn Send + Sync>, Error> {
        self.sharing()?.lock(TURN_LOCK, PAUSE_LIMIT)
    }

    /// Tells the other consoles of a signed checkpoint that the store lacks, which stops them too.
    pub(crate) fn report_lost(&self, signed: Head) -> Result<(), Error> {
        self.roll()?.report_lost(signed)
    }

    /// Takes this console off the roll, so that nobody waits for it after a failover. It first checks
    /// that the store holds everything that this console has signed.
    pub(crate) fn leave(&self, sequencer: &mut Sequencer) -> Result<(), Error> {
        self.catch_up(sequencer)?;
        self.roll()?.leave()
    }

    /// Catches up, but does not lock the sequencer if nothing has changed.
    fn check_current(&self, sequencer: &Mutex<Sequencer>) -> Result<(), Error> {
        if let Some(era) = self.state().current_era(Instant::now())
            && self.sharing()?.confirm()? == (self.shared.view()?.checkpoint.head(), era)
        {
            return self.shared.check_not_rolled_back();
        }
        self.catch_up(&mut lock(sequencer)).map(drop)
    }

    /// Records that the store, which ends at `head`, holds everything that this console has signed.
    /// Fails until every other console has recorded the same in this era.
    fn call_roll(&self, head: Head, era: Era) -> Result<(), Error> {
        if self.state().current_era(Instant::now()) == Some(era) {
            return Ok(());
        }
        let roll = self.roll()?;
        let records = roll.answer(&*self.shared.store, head, era)?;
        let known = self.state().observe(era, Instant::now());
        self.enter(MemberState::AwaitingPeers(known));
        let may_give_up_on = |answered_in| known.may_give_up_on(answered_in, Instant::now());
        roll.check_all_answered(records, era, may_give_up_on)?;
        self.enter(MemberState::Current { known, checked_at: Instant::now() });
        Ok(())
    }

    /// Moves the sequencer's tip forward to `head`, and publishes the new view.
    fn advance(&self, sequencer: &mut Sequencer, head: Head) -> Result<(), Error> {
        let (shared, tip) = (&*self.shared, sequencer.tip.as_ref().ok_or_else(Error::stopped)?);
        let signed = tip.edge.head();
        if head == signed {
            return Ok(());
        }
        let rolled_back = Error::RolledBack { signed, stored: head.size };
        if head.size <= signed.size {
            return Err(rolled_back);
        }
        let tip = match (self.replay(tip, head), self.identity.get()) {
            (Err(Error::Damaged(_)), _) if !has_prefix(&*shared.store, signed)? => Err(rolled_back),
            // Another console may have rotated to a key that this one has not read yet.
            (Err(Error::Damaged(_)), Some(identity)) => {
                shared.set_keys((identity.reload_keys)()?);
                self.replay(tip, head)
            }
            (outcome, _) => outcome,
        }?;
        shared.show(tip.state.as_ref().ok_or(Error::Empty)?, &tip.edge)?;
        sequencer.tip = Some(tip);
        Ok(())
    }

    /// Returns the tip at `head`. Every entry up to there must be valid, and this console must hold
    /// the key that is then in force.
    fn replay(&self, tip: &Tip, head: Head) -> Result<Tip, Error> {
        let (store, keys) = (&*self.shared.store, self.shared.keys());
        let tip =
            replay(store, &keys, tip.clone(), head, |tiles, _| check_same_tiles(store, &tiles))?;
        keys.get(tip.state.as_ref().ok_or(Error::Empty)?.ledger_key())?;
        Ok(tip)
    }

    fn state(&self) -> MemberState {
        *lock(&self.state)
    }

    fn enter(&self, state: MemberState) {
        *lock(&self.state) = state;
    }

    fn roll(&self) -> Result<Roll<'_>, Error> {
        Ok(Roll::new(self.sharing()?, self.identity.get().map(|identity| identity.id.as_str())))
    }

    fn sharing(&self) -> Result<&dyn Sharing, Error> {
        self.shared.store.sharing().ok_or_else(|| Error::store("it is no longer shared"))
    }
}
