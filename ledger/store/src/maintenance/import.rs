//! Filling an empty store with entries that were signed before.

use std::sync::Arc;

use sigledger_core::content::{Absence, Absences};
use sigledger_core::ledger::LedgerRecovered;
use sigledger_core::tree::{Edge, Head};
use sigledger_core::{BlobRef, Checkpoint, Entry, State};

use super::missing;
use crate::history::load::{Tip, judge, read_signed, unreadable};
use crate::history::snapshot::Snapshot;
use crate::storage::{tile_key, transfer_mark};
use crate::{Batch, Error, Keys, Store, Table, rollback};

/// The pending rows are written once they take about this much memory.
const BATCH_BYTES: usize = 8 << 20;

/// Fills an empty store. The store is unusable until [`Self::finish`], so create it in a temporary
/// place.
pub struct Import {
    store: Arc<dyn Store>,
    tip: Tip,
    batch: Batch,
    bytes: usize,
    has_erased: bool,
    absences: Absences,
}

impl Import {
    /// Starts an import into an empty store.
    pub fn new(store: Arc<dyn Store>) -> Self {
        let batch = Batch::extending(Head::empty());
        let (tip, absences) = Default::default();
        Self { store, tip, batch, bytes: 0, has_erased: false, absences }
    }

    /// The state after the last entry, if there is one.
    pub fn state(&self) -> Option<&State> {
        self.tip.state.as_ref()
    }

    /// The right edge of the tree.
    pub fn edge(&self) -> &Edge {
        &self.tip.edge
    }

    /// Checks that the key in force signed a line and that the rules allow it next. Returns its
    /// entry and the state after it. A first entry is always refused, because it names its own key.
    pub fn judge(&self, line: &[u8]) -> Result<(Entry, State), Error> {
        let state = self.state().ok_or(Error::Empty)?;
        let key = LedgerRecovered::announced_by(line).unwrap_or_else(|| state.ledger_key().clone());
        let entry = read_signed(line, &[key]).map_err(|error| unreadable(state.size(), error))?;
        judge(Some(state.clone()), self.edge(), &entry).map(|after| (entry, after))
    }

    /// Adds the next entry, which [`Self::judge`] or a verifier has accepted, with those of its blobs
    /// that `find` has.
    pub fn add(
        &mut self,
        (line, entry, after): (&[u8], &Entry, State),
        mut find: impl FnMut(BlobRef) -> Option<Vec<u8>>,
    ) -> Result<(), Error> {
        let (index, before) = (self.tip.edge.size(), self.state().map(State::at));
        self.tip.advance(line, entry, (before, after), &mut self.batch);
        let mut absent = Vec::new();
        for address in entry.event().blobs() {
            if let Some(bytes) = find(address) {
                self.bytes += bytes.len();
                self.batch.put(Table::Blobs, address.0, bytes);
            } else {
                absent.push(address);
            }
        }
        self.absences.see(entry, &absent);
        if let Some(erased) = entry.event().erases() {
            self.batch.delete(Table::Blobs, erased.0);
            self.has_erased = true;
        }
        self.put(Table::Entries, index.to_be_bytes().into(), line.into())
    }

    /// Lists the blobs that the entries so far require and that were not found. [`Self::finish`]
    /// gives them up permanently, so ask before calling it.
    pub fn missing(&self) -> Vec<Absence> {
        self.absences.missing().collect()
    }

    /// Adds a row as it is.
    pub fn put(&mut self, table: Table, key: Vec<u8>, value: Vec<u8>) -> Result<(), Error> {
        self.bytes += key.len() + value.len();
        self.batch.put(table, key, value);
        if self.bytes < BATCH_BYTES { Ok(()) } else { self.flush() }
    }

    /// Deletes a row.
    pub fn delete(&mut self, table: Table, key: Vec<u8>) {
        self.batch.delete(table, key);
    }

    /// Deletes all rows of these tables.
    pub fn clear(&mut self, tables: &[Table]) -> Result<(), Error> {
        self.flush()?;
        self.batch.clear = tables.into();
        self.flush()
    }

    /// Writes what has been added, so that it can be read from the store.
    pub fn flush(&mut self) -> Result<(), Error> {
        for (id, tile) in self.tip.edge.take_full_tiles() {
            self.batch.put(Table::Tiles, tile_key(id), tile.to_bytes());
        }
        self.batch.head = self.tip.edge.head();
        self.store.commit(&self.batch)?;
        (self.batch, self.bytes) = (Batch::extending(self.batch.head), 0);
        Ok(())
    }

    /// Completes the store, and fails with [`Error::RolledBack`] unless it extends each checkpoint
    /// in `signed`. If `keys` has the key in force, a snapshot and a checkpoint are saved too, so
    /// that the first start is quick and may be a locked one.
    pub fn finish(mut self, keys: Option<&Keys>, signed: &[Checkpoint]) -> Result<(), Error> {
        // The rows may have been copied from a store that was marked as moved.
        self.batch.delete(Table::Notes, transfer_mark::NOTE);
        missing::give_up(&mut self.batch, &self.absences);
        self.flush()?;
        let state = self.tip.state.clone().ok_or(Error::Empty)?;
        let keys = keys.filter(|keys| keys.has(state.ledger_key()));
        if let Some(keys) = keys {
            Snapshot::put(&mut self.batch, &state, keys)?;
            // This checkpoint covers only entries that were signed before, so it commits the ledger
            // to nothing new.
            self.store.keep_checkpoint(&keys.sign(self.tip.edge.head(), &state)?.to_string())?;
            self.flush()?;
        }
        if self.has_erased {
            self.store.purge(Table::Blobs, &[], &[0xff; 32])?;
        }
        rollback::check(&*self.store, &self.tip, signed)
    }
}
