//! The handle through which a console reads and writes its ledger.

use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use sigledger_core::{Checkpoint, LedgerKey, Note, Receipt, Timestamp, VerifiedCheckpoint, Vkey};
use tokio::sync::{oneshot, watch};

use crate::cluster::Cluster;
use crate::history::load::{Tip, load, load_public};
use crate::sequencer::{Outcome, Queue, Sequencer, Shared};
use crate::sync::lock;
use crate::{Clock, Error, Keys, Proposal, Retry, Store, View, rollback};

/// An open ledger. It is locked until it is given its private keys. Dropping it commits the
/// proposals that are waiting, and saves a snapshot.
pub struct Ledger {
    pub(crate) shared: Arc<Shared>,
    /// Present only if other consoles may write to the store too.
    pub(crate) cluster: Option<Arc<Cluster>>,
    /// Unset while the ledger is locked.
    running: OnceLock<Running>,
    unlocking: Mutex<()>,
    /// Checkpoints that the stored history must extend.
    signed: Vec<Checkpoint>,
}

struct Running {
    queue: Arc<Queue>,
    sequencer: Arc<Mutex<Sequencer>>,
    /// The sequencer's thread and, in a cluster, the follower's thread.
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
        let outcomes = Sequencer::new(shared, Tip::default()).commit(vec![first], None)?;
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }

    /// Checks the end of the stored ledger, signs its checkpoint, and starts the sequencer.
    pub fn open(store: Arc<dyn Store>, keys: impl Into<Keys>, clock: Clock) -> Result<Self, Error> {
        let ledger = Self::locked(store, clock);
        ledger.unlock(keys).map(|()| ledger)
    }

    /// Makes a ledger that has no keys yet. Until it is unlocked, requests fail with
    /// [`Error::Locked`].
    pub fn locked(store: Arc<dyn Store>, clock: Clock) -> Self {
        let shared = Arc::new(Shared::new(store, Vec::new().into(), clock));
        let cluster = Cluster::of(&shared).map(Arc::new);
        Self {
            shared,
            cluster,
            running: OnceLock::new(),
            unlocking: Mutex::default(),
            signed: Vec::new(),
        }
    }

    /// Sets checkpoints that the stored history must extend. Those of other origins are ignored.
    ///
    /// If the history does not extend them, unlocking fails with [`Error::RolledBack`]. The ledger
    /// can then still be read under its kept checkpoint.
    pub fn guarded_by(mut self, signed: Vec<Checkpoint>) -> Self {
        self.signed = signed;
        self
    }

    /// Sets the function that makes a checkpoint durable in the rollback guard, outside the store.
    /// It is called once for each commit, before any receipt is given, unless the commit has only
    /// outside events.
    pub fn writing_guard(
        self,
        write: impl Fn(&VerifiedCheckpoint) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        self.shared.write_guard.get_or_init(|| Box::new(write));
        self
    }

    /// Gives a locked ledger its id in a cluster, so that the other consoles wait for it after a
    /// failover. `keys` reads the private keys again after another console has rotated them. On a
    /// store that is not shared, this does nothing.
    pub fn known_as(
        self,
        id: &str,
        keys: impl Fn() -> Result<Keys, Error> + Send + Sync + 'static,
    ) -> Self {
        if let Some(cluster) = &self.cluster {
            cluster.identify(id, Box::new(keys));
        }
        self
    }

    /// Returns once the view has everything that any console had committed before this call. On a
    /// store that is not shared, it returns at once.
    pub async fn confirm(&self) -> Result<(), Error> {
        let Some(cluster) = &self.cluster else { return Ok(()) };
        self.running()?;
        cluster.confirm().await
    }

    /// Like [`Self::confirm`], for a thread that may block.
    pub fn catch_up(&self) -> Result<(), Error> {
        let Some(cluster) = &self.cluster else { return Ok(()) };
        cluster.catch_up(&mut lock(&self.running()?.sequencer)).map(drop)
    }

    /// Returns how much longer the view counts as current without another confirmation. On a store
    /// that is not shared, the view is always current and this returns `None`.
    pub fn current_for(&self) -> Option<Duration> {
        self.cluster.as_deref().map(Cluster::current_for)
    }

    /// Fails if the store has been found to be rolled back.
    pub fn check_not_rolled_back(&self) -> Result<(), Error> {
        self.shared.check_not_rolled_back()
    }

    /// Compares the ledger with a checkpoint that someone has shown it, and returns whether that
    /// proves a rollback. If it does, all signing stops permanently.
    ///
    /// Only a checkpoint signed by the key in force counts, because a retired key may have been
    /// stolen.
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

    /// Makes a locked ledger readable, if `vkey` signed the kept checkpoint and that checkpoint
    /// covers every stored entry.
    pub fn show_kept(&self, vkey: &Vkey) -> Result<(), Error> {
        let _unlocking = lock(&self.unlocking);
        self.show_under(vkey)
    }

    fn show_under(&self, vkey: &Vkey) -> Result<(), Error> {
        if self.cluster.is_some() {
            return Err(Error::NotCurrent("it cannot follow the others without signing".into()));
        }
        if self.is_locked() {
            let store = Arc::clone(&self.shared.store);
            let (tip, checkpoint) = load_public(&*store, vkey)?;
            self.note_rollback(&tip)?;
            let Tip { state, edge, .. } = tip;
            let state = state.ok_or(Error::Empty)?;
            self.shared.set_view(View { store, state, edge, checkpoint, verified_tiles: None });
        }
        Ok(())
    }

    /// Gives a locked ledger its keys, and then does what [`Self::open`] does. If the ledger is
    /// already unlocked, nothing happens.
    ///
    /// The store is read again, because [`Self::show_kept`] does not check each entry's signature.
    pub fn unlock(&self, keys: impl Into<Keys>) -> Result<(), Error> {
        let _unlocking = lock(&self.unlocking);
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
            if let (Some(cluster), Error::RolledBack { signed, .. }) = (&self.cluster, &error) {
                cluster.report_lost(*signed)?;
            }
            if let Err(error) = self.show_under(state.ledger_key()) {
                tracing::warn!(%error, "the ledger cannot be read without signing a checkpoint");
            }
            return Err(error);
        }
        self.shared.set_keys(keys);
        let state = tip.state.as_ref().ok_or(Error::Empty)?;
        self.shared.publish(self.shared.view_of(state, &tip.edge)?);
        self.running.set(self.start_threads(tip)?).map_err(|_| Error::stopped())
    }

    /// Whether the ledger is still waiting for its private keys.
    pub fn is_locked(&self) -> bool {
        self.running.get().is_none()
    }

    /// Returns the ledger as of the newest checkpoint, which covers every receipt given so far.
    pub fn view(&self) -> Result<Arc<View>, Error> {
        self.shared.view().map_err(|_| self.why_locked())
    }

    /// Returns a receiver that is notified whenever there is a newer view.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.shared.changes.subscribe()
    }

    /// Returns the time by the ledger's clock.
    pub fn now(&self) -> Timestamp {
        (self.shared.clock)()
    }

    /// Queues a proposal, without blocking.
    pub fn submit(&self, proposal: Proposal) -> Result<Pending, Error> {
        let (reply, outcome) = oneshot::channel();
        self.running()?.queue.push((proposal, reply)).map(|()| Pending(outcome))
    }

    /// Returns the entries that a proposal would make after `view` if it were signed, or the reason that
    /// it would be refused all the same. It appends nothing.
    pub fn rehearse(
        &self,
        view: &View,
        proposal: Proposal,
    ) -> Result<Vec<sigledger_core::Draft>, Error> {
        self.running()?;
        crate::sequencer::rehearse(&self.shared, view, proposal)
    }

    /// After a failed commit, finds out whether the store takes writes again. It adds no entry.
    pub fn probe(&self) -> Result<Pending, Error> {
        self.submit(Proposal { probe: true, ..Proposal::default() })
    }

    /// Returns the same receipts that the first proposal with this idempotency key got, if there
    /// was one.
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

    /// Returns the view's checkpoint, signed by the key in force and by exactly these retired keys,
    /// for a witness that knows only one of them.
    pub fn countersigned(&self, view: &View, retired: &[Vkey]) -> Result<Note, Error> {
        self.running()?;
        let (keys, mut checkpoint) = (self.shared.keys(), view.checkpoint().clone());
        for vkey in retired {
            checkpoint = checkpoint.countersign(keys.get(vkey)?);
        }
        let mut note = checkpoint.note().clone();
        note.keep_lines_by(
            &[retired, std::slice::from_ref(view.state().ledger_key())].concat(),
            &[],
        );
        Ok(note)
    }

    /// Fails if the ledger is locked or rolled back, if its store is gone, or if its last commit
    /// failed.
    pub fn health(&self) -> Result<(), Error> {
        if self.running()?.threads.iter().any(JoinHandle::is_finished) {
            return Err(Error::stopped());
        }
        self.shared.store.ping()?;
        self.shared.failure().map_or(Ok(()), Err)
    }

    fn start_threads(&self, tip: Tip) -> Result<Running, Error> {
        let mut running = Running {
            queue: Arc::default(),
            sequencer: Arc::new(Mutex::new(Sequencer::new(Arc::clone(&self.shared), tip))),
            threads: Vec::new(),
        };
        let (queue, sequencer) = (Arc::clone(&running.queue), Arc::clone(&running.sequencer));
        let (shared, cluster) = (Arc::clone(&self.shared), self.cluster.clone());
        running.spawn("sequencer", move || {
            queue.serve(&shared, |proposals| match &cluster {
                None => lock(&sequencer).commit(proposals, None),
                Some(cluster) => cluster.commit_in_turn(&sequencer, &proposals),
            });
        })?;
        if let Some(cluster) = self.cluster.clone() {
            let sequencer = Arc::clone(&running.sequencer);
            running.spawn("follower", move || cluster.follow(&sequencer))?;
        }
        Ok(running)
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

impl Running {
    fn spawn(&mut self, name: &str, run: impl FnOnce() + Send + 'static) -> Result<(), Error> {
        let thread = thread::Builder::new().name(name.into()).spawn(run).map_err(Error::store)?;
        self.threads.push(thread);
        Ok(())
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        let Some(Running { queue, sequencer, threads }) = self.running.take() else { return };
        queue.close();
        if let Some(cluster) = &self.cluster {
            cluster.stop_following();
        }
        let panics = threads.into_iter().map(JoinHandle::join).filter(Result::is_err).count();
        if panics > 0 {
            return;
        }
        let sequencer = &mut *lock(&sequencer);
        match self.cluster.as_ref().map_or(Ok(()), |cluster| cluster.leave(sequencer)) {
            Ok(()) => sequencer.save_last_snapshot(),
            Err(error) => {
                tracing::warn!(%error, "after a failover, the others will wait for this console");
            }
        }
    }
}

impl Pending {
    /// Waits until the proposal's entries are durable, and returns one receipt for each.
    pub async fn receipts(self) -> Result<Vec<Receipt>, Error> {
        self.0.await.map_err(|_| Error::stopped())?
    }

    /// Like [`Self::receipts`], for a thread that may block.
    pub fn wait(self) -> Result<Vec<Receipt>, Error> {
        self.0.blocking_recv().map_err(|_| Error::stopped())?
    }
}
