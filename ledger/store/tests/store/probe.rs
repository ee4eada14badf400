//! A real store that counts what is done to it, and whose commits can be failed or held up.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender};

use sigledger_core::tree::Head;
use sigledger_store::{Batch, Error, Row, Scan, Store, Table};

/// The planned result of one commit.
pub(crate) enum Fate {
    Succeeds,
    /// The commit fails, and nothing is written.
    Lost,
    /// The commit reports a failure, but everything is written.
    Stored,
    /// The commit succeeds, with one bit of an entry flipped.
    Garbled,
    /// The commit signals on `begun`, and succeeds once the other end of `until` is dropped.
    Waits {
        begun: Sender<()>,
        until: Receiver<()>,
    },
}

pub(crate) struct Probe {
    inner: Box<dyn Store>,
    fates: Mutex<VecDeque<Fate>>,
    commits: AtomicUsize,
    entries_read: AtomicUsize,
    /// How many writes of any kind are to succeed, and whether the one after them is stored.
    fault: Mutex<Option<(usize, bool)>>,
}

impl Probe {
    pub(crate) fn new(inner: Box<dyn Store>) -> Self {
        let (fates, commits, entries_read, fault) = Default::default();
        Self { inner, fates, commits, entries_read, fault }
    }

    /// Plans a failure after a number of successful writes. Returns whether an earlier plan had not
    /// been used yet.
    pub(crate) fn fail_write(&self, plan: Option<(usize, bool)>) -> bool {
        std::mem::replace(&mut *self.fault.lock().unwrap(), plan).is_some()
    }

    fn write(&self, write: impl FnOnce() -> Result<(), Error>) -> Result<(), Error> {
        let mut fault = self.fault.lock().unwrap();
        let due = fault.take_if(|(before, _)| *before == 0);
        fault.iter_mut().for_each(|(before, _)| *before -= 1);
        let failure = Err(Error::Store("the disk is gone".into()));
        match due {
            None => write(),
            Some((_, true)) => write().and(failure),
            Some((_, false)) => failure,
        }
    }

    /// Sets the results of the next commits.
    pub(crate) fn plan(&self, fates: impl IntoIterator<Item = Fate>) {
        *self.fates.lock().unwrap() = fates.into_iter().collect();
    }

    /// How many commits were tried since the last call.
    pub(crate) fn take_commits(&self) -> usize {
        self.commits.swap(0, SeqCst)
    }

    /// How many entries were read since the last call.
    pub(crate) fn take_entries_read(&self) -> usize {
        self.entries_read.swap(0, SeqCst)
    }

    fn count(&self, table: Table, rows: usize) {
        if table == Table::Entries {
            self.entries_read.fetch_add(rows, SeqCst);
        }
    }
}

impl Store for Probe {
    fn head(&self) -> Result<Head, Error> {
        self.inner.head()
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.inner.get(table, key).inspect(|row| self.count(table, row.iter().len()))
    }

    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error> {
        self.inner.scan(table, scan).inspect(|rows| self.count(table, rows.len()))
    }

    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error> {
        self.inner.note(notes)
    }

    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error> {
        self.write(|| self.inner.keep_checkpoint(checkpoint))
    }

    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error> {
        self.inner.kept_checkpoint()
    }

    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error> {
        self.inner.purge(table, from, to)
    }

    fn commit(&self, batch: &Batch) -> Result<(), Error> {
        self.commits.fetch_add(1, SeqCst);
        let fate = self.fates.lock().unwrap().pop_front();
        let failure = Err(Error::Store("the disk is gone".into()));
        match fate.unwrap_or(Fate::Succeeds) {
            Fate::Succeeds => self.write(|| self.inner.commit(batch)),
            Fate::Lost => failure,
            Fate::Stored => self.inner.commit(batch).and(failure),
            Fate::Garbled => {
                let mut garbled = batch.clone();
                let entry = garbled.writes.iter_mut().find(|(table, ..)| *table == Table::Entries);
                entry.unwrap().2.as_mut().unwrap()[20] ^= 1;
                self.inner.commit(&garbled)
            }
            Fate::Waits { begun, until } => {
                begun.send(()).unwrap();
                until.recv().unwrap_err();
                self.inner.commit(batch)
            }
        }
    }
}
