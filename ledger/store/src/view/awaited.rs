//! Reads that stop when nobody waits for their result any longer.

use std::sync::{Arc, Weak};

use sigledger_core::tree::Head;

use crate::{Batch, Error, Row, Scan, Store, Table, View};

impl View {
    /// Returns a copy of the view whose reads fail with [`Error::Abandoned`] once the last strong
    /// reference to `caller` is dropped. That stops a search or a replay, on any thread, at its
    /// next read of the store.
    pub fn while_awaited(&self, caller: Weak<()>) -> Self {
        Self {
            store: Arc::new(Awaited { store: Arc::clone(&self.store), caller }),
            state: self.state.clone(),
            edge: self.edge.clone(),
            checkpoint: self.checkpoint.clone(),
            verified_tiles: self.verified_tiles.clone(),
        }
    }
}

struct Awaited {
    store: Arc<dyn Store>,
    caller: Weak<()>,
}

impl Awaited {
    fn store(&self) -> Result<&dyn Store, Error> {
        if self.caller.strong_count() > 0 { Ok(&*self.store) } else { Err(Error::Abandoned) }
    }
}

impl Store for Awaited {
    fn head(&self) -> Result<Head, Error> {
        self.store()?.head()
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.store()?.get(table, key)
    }

    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error> {
        self.store()?.scan(table, scan)
    }

    fn commit(&self, batch: &Batch) -> Result<(), Error> {
        self.store()?.commit(batch)
    }

    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error> {
        self.store()?.note(notes)
    }

    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error> {
        self.store()?.keep_checkpoint(checkpoint)
    }

    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error> {
        self.store()?.kept_checkpoint()
    }

    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error> {
        self.store()?.purge(table, from, to)
    }
}
