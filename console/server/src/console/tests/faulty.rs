//! A real store whose writes can be made to fail.

use std::sync::{Arc, Mutex};

use sigledger_core::tree::Head;
use sigledger_runtime::sync::lock;
use sigledger_store::{Batch, Error, Row, Scan, Store, Table};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    /// The next commit fails, and nothing is written.
    Lost,
    /// The next commit reports a failure, although everything is written.
    Stored,
    /// Every write fails.
    Full,
}

pub(crate) struct Faulty {
    inner: Arc<dyn Store>,
    fault: Mutex<Option<Fault>>,
}

impl Faulty {
    pub(crate) fn new(inner: Arc<dyn Store>) -> Arc<Self> {
        Arc::new(Self { inner, fault: Mutex::default() })
    }

    /// Sets the fault. Returns the previous fault, unless that has already fired.
    pub(crate) fn set(&self, fault: Option<Fault>) -> Option<Fault> {
        std::mem::replace(&mut *lock(&self.fault), fault)
    }

    fn has_room(&self) -> Result<(), Error> {
        if *lock(&self.fault) == Some(Fault::Full) { failure() } else { Ok(()) }
    }
}

impl Store for Faulty {
    fn head(&self) -> Result<Head, Error> {
        self.inner.head()
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.inner.get(table, key)
    }

    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error> {
        self.inner.scan(table, scan)
    }

    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error> {
        self.inner.kept_checkpoint()
    }

    fn commit(&self, batch: &Batch) -> Result<(), Error> {
        self.has_room()?;
        match self.set(None) {
            None => self.inner.commit(batch),
            Some(Fault::Stored) => self.inner.commit(batch).and_then(|()| failure()),
            Some(_) => failure(),
        }
    }

    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error> {
        self.has_room().and_then(|()| self.inner.note(notes))
    }

    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error> {
        self.has_room().and_then(|()| self.inner.keep_checkpoint(checkpoint))
    }

    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error> {
        self.has_room().and_then(|()| self.inner.purge(table, from, to))
    }
}

fn failure() -> Result<(), Error> {
    Err(Error::Store("the disk has failed".into()))
}
