//! The published view, and everything else that the sequencer shares with readers.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use sigledger_core::source::EventRecorded;
use sigledger_core::tree::{self, Edge};
use sigledger_core::{
    Envelope, EventType, LedgerKey, Receipt, State, Timestamp, VerifiedCheckpoint,
};
use tokio::sync::watch;

use crate::storage::prove_extension;
use crate::view::VerifiedTiles;
use crate::{Error, Keys, Retry, Store, View};

/// The source of the time that the ledger puts in its entries.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// Makes a checkpoint durable outside the store.
type WriteGuard = Box<dyn Fn(&VerifiedCheckpoint) -> Result<(), Error> + Send + Sync>;

pub(crate) struct Shared {
    pub(crate) store: Arc<dyn Store>,
    keys: RwLock<Arc<Keys>>,
    pub(crate) clock: Clock,
    published: RwLock<Published>,
    pub(crate) changes: watch::Sender<()>,
    /// Set once the stored history is known to lack what was signed.
    rollback: OnceLock<Error>,
    pub(crate) write_guard: OnceLock<WriteGuard>,
    /// Held from a write until its view is published, so that a backup can read the store between
    /// two commits.
    pub(crate) committing: Mutex<()>,
    /// Present on a shared store, where every read is verified against the tree.
    verified_tiles: Option<Arc<VerifiedTiles>>,
}

#[derive(Default)]
struct Published {
    view: Option<Arc<View>>,
    failure: Option<Error>,
}

impl Shared {
    pub(crate) fn new(store: Arc<dyn Store>, keys: Keys, clock: Clock) -> Self {
        let keys = RwLock::new(Arc::new(keys));
        let (published, changes) = (RwLock::default(), watch::Sender::new(()));
        let (rollback, write_guard, committing) = Default::default();
        let verified_tiles = store.sharing().map(|_| Arc::default());
        Self {
            store,
            keys,
            clock,
            published,
            changes,
            rollback,
            write_guard,
            committing,
            verified_tiles,
        }
    }

    /// Publishes the view of a durable history, and clears the last failure.
    pub(crate) fn publish(&self, view: View) {
        let view = Some(Arc::new(view));
        self.update(|published| *published = Published { view, failure: None });
    }

    /// Returns once the rollback guard, if there is one, has this checkpoint on its disk.
    pub(crate) fn guard(&self, checkpoint: &VerifiedCheckpoint) -> Result<(), Error> {
        self.write_guard.get().map_or(Ok(()), |write| write(checkpoint))
    }

    /// Publishes a history that was read back from the store, after checking that it extends the
    /// last one published. The last failure is kept, because a successful read does not show that
    /// writes work again.
    pub(crate) fn republish(&self, state: &State, edge: &Edge) -> Result<(), Error> {
        let last = self.view()?.checkpoint.head();
        let proof = prove_extension(&*self.store, edge, last.size)?;
        tree::check_consistency(last, edge.head(), &proof).map_err(|error| {
            Error::damaged(format!("it no longer extends the checkpoint at {last}"), error)
        })?;
        self.show(state, edge)
    }

    /// Publishes a history that is known to extend the last one published. The last failure is
    /// kept.
    pub(crate) fn show(&self, state: &State, edge: &Edge) -> Result<(), Error> {
        self.view_of(state, edge).map(|view| self.set_view(view))
    }

    pub(crate) fn set_view(&self, view: View) {
        self.update(|published| published.view = Some(Arc::new(view)));
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        self.published(|published| published.failure.clone())
    }

    /// Records that the ledger was rolled back. This process never signs again.
    pub(crate) fn stop_signing(&self, rolled_back: Error) {
        if self.rollback.set(rolled_back).is_ok() {
            self.changes.send_replace(());
        }
    }

    pub(crate) fn set_keys(&self, keys: Keys) {
        *self.keys.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(keys);
    }

    pub(crate) fn fail(&self, error: Error) {
        self.update(|published| published.failure = Some(error));
    }

    pub(crate) fn recall(&self, retry: &Retry) -> Result<Option<Vec<Receipt>>, Error> {
        let view = self.view()?;
        // A record is in the store a moment before its entries are published.
        let Some(record) = retry.find(&*self.store)?.filter(|record| record.size <= view.size())
        else {
            return Ok(None);
        };
        // Ed25519 is deterministic, so this is the first receipt's checkpoint, byte for byte.
        let checkpoint = self.keys().sign(view.head_at(record.size)?, view.state())?;
        let receipts = record.entries.map(|index| view.receipt_under(index, &checkpoint));
        let receipts = receipts.collect::<Result<Vec<_>, _>>()?;
        // The first request may have failed at the guard, or have gone to another console.
        if !receipts.iter().all(is_outside_event) {
            self.guard(&view.checkpoint)?;
        }
        Ok(Some(receipts))
    }

    pub(crate) fn keys(&self) -> Arc<Keys> {
        Arc::clone(&self.keys.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Adds a key before the commit that rotates to it, because that commit may be stored even if
    /// it reports a failure.
    pub(crate) fn add_key(&self, key: LedgerKey) {
        Arc::make_mut(&mut self.keys.write().unwrap_or_else(PoisonError::into_inner))
            .held
            .push(key);
    }

    pub(crate) fn check_not_rolled_back(&self) -> Result<(), Error> {
        self.rollback.get().cloned().map_or(Ok(()), Err)
    }

    pub(crate) fn view(&self) -> Result<Arc<View>, Error> {
        self.published(|published| published.view.clone()).ok_or(Error::Locked)
    }

    /// Signs the checkpoint of a durable history. Nobody sees the view until it is published.
    pub(crate) fn view_of(&self, state: &State, edge: &Edge) -> Result<View, Error> {
        self.check_not_rolled_back()?;
        let checkpoint = self.keys().sign(edge.head(), state)?;
        // A locked start needs the kept checkpoint to serve anything, but failing to save it is no
        // reason to withhold a receipt.
        if self.store.sharing().is_none()
            && let Err(error) = self.store.keep_checkpoint(&checkpoint.to_string())
        {
            tracing::warn!(%error, "cannot keep the checkpoint for a locked start");
        }
        Ok(View {
            store: Arc::clone(&self.store),
            state: state.clone(),
            edge: edge.clone(),
            checkpoint,
            verified_tiles: self.verified_tiles.clone(),
        })
    }

    fn published<T>(&self, read: impl FnOnce(&Published) -> T) -> T {
        read(&self.published.read().unwrap_or_else(PoisonError::into_inner))
    }

    fn update(&self, change: impl FnOnce(&mut Published)) {
        change(&mut self.published.write().unwrap_or_else(PoisonError::into_inner));
        self.changes.send_replace(());
    }
}

fn is_outside_event(receipt: &Receipt) -> bool {
    Envelope::parse(receipt.entry.as_bytes())
        .is_ok_and(|entry| entry.body()["type"] == EventRecorded::NAME)
}
