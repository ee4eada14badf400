use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use sigledger_core::{Checkpoint, LedgerKey, Receipt, Timestamp, VerifiedCheckpoint, Vkey};
use tokio::sync::{oneshot, watch};

use crate::follow::{Member, keep_up};
use crate::load::{Tip, load, load_public};
use crate::queue::Queue;
use crate::sequencer::{Outcome, Sequencer};
use crate::shared::Shared;
use crate::{Error, Keys, Proposal, Retry, Store, View, lock, rollback};

/// Where the ledger gets the time.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// An open ledger, which may be locked until it is given its keys. Dropping it commits what is waiting and saves a snapshot.
pub struct Ledger {
    pub(crate) shared: Arc<Shared>,
    /// Unset while the ledger is locked.
    running: OnceLock<Running>,
    unlocking: Mutex<()>,
    /// Checkpoints that the stored history must extend.
    signed: Vec<Checkpoint>,
}

struct Running {
    queue: Arc<Queue>,
    sequencer: Arc<Mutex<Sequencer>>,
    /// The sequencer's and, on a shared store, the follower's.
    threads: Vec<JoinHandle<()>>,
}

/// A proposal in the queue. It is committed whether or not anyone waits for it.
#[must_use]
pub struct Pending(oneshot::Receiver<Outcome>);

impl Ledger {
    /// Writes the first entries to an empty store, all in one commit.
    pub fn create(
        store: Arc<dyn Store>,
        key: LedgerKey,
        clock: Clock,
        first: Proposal,
    ) -> Result<(), Error> {
        let shared = Arc::new(Shared::new(store, key.into(), clock));
        let outcomes = Sequencer::new(shared, Tip::default()).commit(vec![first])?;
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }

    /// Checks the end of the stored ledger, signs its checkpoint, and starts the sequencer.
    pub fn open(store: Arc<dyn Store>, keys: impl Into<Keys>, clock: Clock) -> Result<Self, Error> {
        let ledger = Self::locked(store, clock);
        ledger.unlock(keys).map(|()| ledger)
    }

    /// A ledger with no keys. All that it is asked fails with [`Error::Locked`].
    pub fn locked(store: Arc<dyn Store>, clock: Clock) -> Self {
        let shared = Arc::new(Shared::new(store, Vec::new().into(), clock));
        Self { shared, running: OnceLock::new(), unlocking: Mutex::default(), signed: Vec::new() }
    }

    /// Makes a locked ledger stay so, with [`Error::RolledBack`], unless the store extends each of
    /// these checkpoints that is of its origin. It can then be read under its kept checkpoint.
    pub fn guarded_by(mut self, signed: Vec<Checkpoint>) -> Self {
        self.signed = signed;
        self
    }

    /// Has `write` make a checkpoint durable outside the store before any receipt is given for an
    /// entry other than an outside event. It is called once for a whole commit.
    pub fn writing_guard(
        self,
        write: impl Fn(&VerifiedCheckpoint) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        self.shared.write_guard.get_or_init(|| Box::new(write));
        self
    }

    /// Names a locked ledger among those that share its store, who then wait for its word after a
    /// failover. `keys` reads the keys anew when one of the others has rotated them.
    pub fn known_as(
        self,
        id: &str,
        keys: impl Fn() -> Result<Keys, Error> + Send + Sync + 'static,
    ) -> Self {
        self.shared.member.get_or_init(|| Member { id: id.into(), keys: Box::new(keys) });
        self
    }

    /// Returns once the view has all that anyone had committed when it was called. On a store that is
    /// not shared, that is always so.
    pub async fn confirm(&self) -> Result<(), Error> {
        if self.shared.store.sharing().is_none() {
            return Ok(());
        }
        self.running()?;
        self.shared.currency.confirm().await
    }

    /// The same, for a thread that may block.
    pub fn catch_up(&self) -> Result<(), Error> {
        let Some(sharing) = self.shared.store.sharing() else { return Ok(()) };
        lock(&self.running()?.sequencer).follow(sharing).map(drop)
    }

    /// How much longer it counts as current, if it is not confirmed again. `None` is for ever.
    pub fn current_for(&self) -> Option<Duration> {
        self.shared.store.sharing().map(|_| self.shared.currency.left())
    }

    /// Fails if the store has been found to be rolled back.
    pub fn check_not_rolled_back(&self) -> Result<(), Error> {
        self.shared.check_not_rolled_back()
    }

    /// Stops all signing for good if the key in force has signed this checkpoint, and the ledger does
    /// not extend it. Returns whether that is so. A retired key has no such power: it may be stolen.
    pub fn hold_against(&self, shown: &Checkpoint) -> Result<bool, Error> {
        let is_genuine = shown.verify(self.view()?.state().ledger_key()).is_ok();
        if is_genuine && shown.claimed_head().size > self.view()?.size() {
            self.catch_up()?;
        }
        let view = self.view()?;
        if shown.verify(view.state().ledger_key()).is_err() {
            return Ok(false);
        }
        let signed = shown.claimed_head();
        let is_behind = signed.size > view.size() || view.head_at(signed.size)? != signed;
        if is_behind {
            self.shared.stop_signing(Error::RolledBack { signed, stored: view.size() });
        }
        Ok(is_behind)
    }

    /// Gives a locked ledger a view, if `vkey` signed the kept checkpoint and that holds every entry.
    pub fn show_kept(&self, vkey: &Vkey) -> Result<(), Error> {
        let _alone = lock(&self.unlocking);
        self.show_under(vkey)
    }

    fn show_under(&self, vkey: &Vkey) -> Result<(), Error> {
        if self.shared.store.sharing().is_some() {
            return Err(Error::NotCurrent("it cannot follow the others without signing".into()));
        }
        if self.is_locked() {
            let store = Arc::clone(&self.shared.store);
            let (tip, checkpoint) = load_public(&*store, vkey)?;
            self.note_rollback(&tip)?;
            let Tip { state, edge, .. } = tip;
            let state = state.ok_or(Error::Empty)?;
            self.shared.set_view(View { store, state, edge, checkpoint, checked: None });
        }
        Ok(())
    }

    /// Does what [`Self::open`] does, unless that has been done. The store is read afresh: nothing
    /// that was shown on the word of a public key is built on.
    pub fn unlock(&self, keys: impl Into<Keys>) -> Result<(), Error> {
        let _alone = lock(&self.unlocking);
        if !self.is_locked() {
            return Ok(());
        }
        let keys = keys.into();
        let tip = load(&*self.shared.store, &keys)?;
        if let Ok(shown) = self.view() {
            keys.get(shown.state().ledger_key())?;
            if shown.checkpoint.head() != tip.edge.head() {
                return Err(Error::damaged("the head", "it moved while the ledger was locked"));
            }
        }
        self.note_rollback(&tip)?;
        if let Some((error, state)) = self.check_not_rolled_back().err().zip(tip.state.as_ref()) {
            if let (Some(board), Error::RolledBack { signed, .. }) =
                (self.shared.store.sharing(), &error)
            {
                self.shared.roll().report_lost(board, *signed)?;
            }
            if let Err(error) = self.show_under(state.ledger_key()) {
                tracing::warn!(%error, "the ledger cannot be read without signing a checkpoint");
            }
            return Err(error);
        }
        self.shared.set_keys(keys);
        let state = tip.state.as_ref().ok_or(Error::Empty)?;
        self.shared.publish(self.shared.view_of(state, &tip.edge)?);
        let queue = Arc::new(Queue::default());
        let sequencer = Arc::new(Mutex::new(Sequencer::new(Arc::clone(&self.shared), tip)));
        let spawn = |name: &str, run: fn(&Mutex<Sequencer>, &Shared, &Queue)| {
            let (sequencer, shared, queue) =
                (Arc::clone(&sequencer), Arc::clone(&self.shared), Arc::clone(&queue));
            let thread = thread::Builder::new().name(name.into());
            thread.spawn(move || run(&sequencer, &shared, &queue)).map_err(Error::store)
        };
        let mut threads = vec![spawn("sequencer", Sequencer::run)?];
        if self.shared.store.sharing().is_some() {
            threads.push(spawn("follower", |sequencer, shared, _| keep_up(shared, sequencer))?);
        }
        self.running.set(Running { queue, sequencer, threads }).map_err(|_| Error::stopped())
    }

    /// Whether it still waits for its keys.
    pub fn is_locked(&self) -> bool {
        self.running.get().is_none()
    }

    /// The ledger as of the newest checkpoint, which includes every receipt given so far.
    pub fn view(&self) -> Result<Arc<View>, Error> {
        self.shared.view().map_err(|_| self.why_locked())
    }

    /// Wakes its holder whenever there is a newer view.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.shared.changes.subscribe()
    }

    /// The time by the ledger's clock.
    pub fn now(&self) -> Timestamp {
        (self.shared.clock)()
    }

    /// Queues a proposal, without blocking.
    pub fn submit(&self, proposal: Proposal) -> Result<Pending, Error> {
        let (reply, outcome) = oneshot::channel();
        self.running()?.queue.push((proposal, reply)).map(|()| Pending(outcome))
    }

    /// After a failed commit, finds out whether the store takes writes again. It adds no entry.
    pub fn probe(&self) -> Result<Pending, Error> {
        self.submit(Proposal { probe: true, ..Proposal::default() })
    }

    /// The very receipts that the first proposal with this key got, if there was one.
    pub fn recall(&self, retry: &Retry) -> Result<Option<Vec<Receipt>>, Error> {
        self.running()?;
        self.shared.recall(retry)
    }

    /// Signs the checkpoint of the first `size` entries, which must be at least one.
    pub fn checkpoint_at(&self, size: u64) -> Result<VerifiedCheckpoint, Error> {
        self.running()?;
        let view = self.view()?;
        self.shared.keys().sign(view.head_at(size)?, view.state())
    }

    /// Fails while it is locked or rolled back or its store is gone, and from a failed commit until the next one that succeeds.
    pub fn health(&self) -> Result<(), Error> {
        if self.running()?.threads.iter().any(JoinHandle::is_finished) {
            return Err(Error::stopped());
        }
        self.shared.store.ping()?;
        self.shared.failure().map_or(Ok(()), Err)
    }

    fn running(&self) -> Result<&Running, Error> {
        self.check_not_rolled_back()?;
        self.running.get().ok_or(Error::Locked)
    }

    fn why_locked(&self) -> Error {
        self.check_not_rolled_back().err().unwrap_or(Error::Locked)
    }

    fn note_rollback(&self, tip: &Tip) -> Result<(), Error> {
        match rollback::check(&*self.shared.store, tip, &self.signed) {
            Err(error @ Error::RolledBack { .. }) => self.shared.stop_signing(error),
            outcome => outcome?,
        }
        Ok(())
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        if let Some(Running { queue, sequencer, threads }) = self.running.take() {
            queue.close();
            self.shared.currency.close();
            if threads.into_iter().map(JoinHandle::join).filter(Result::is_err).count() == 0 {
                lock(&sequencer).finish();
            }
        }
    }
}

impl Pending {
    /// One receipt for each entry, once they are durable.
    pub async fn receipts(self) -> Result<Vec<Receipt>, Error> {
        self.0.await.map_err(|_| Error::stopped())?
    }

    /// The same, for a thread that may block.
    pub fn wait(self) -> Result<Vec<Receipt>, Error> {
        self.0.blocking_recv().map_err(|_| Error::stopped())?
    }
}
