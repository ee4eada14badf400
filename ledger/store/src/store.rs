use sigledger_core::tree::Head;

use crate::{Era, Error, Sharing};

/// Above every key.
pub(crate) const END: &[u8] = &[0xff; 64];

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// A few tables of bytes, ordered by key, that change together or not at all.
pub trait Store: Send + Sync {
    /// The head of the last commit, or the empty head.
    fn head(&self) -> Result<Head, Error>;

    /// One value.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// A run of rows.
    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error>;

    /// Applies the whole batch and returns once it is durable. It fails with [`Error::Moved`]
    /// unless the store's head is the one that the batch extends. After any other error, the batch
    /// may or may not be there.
    fn commit(&self, batch: &Batch) -> Result<(), Error>;

    /// Puts values in [`Table::Notes`], or with `None` deletes them, all or none and whatever the
    /// head is. It returns once they are durable.
    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error>;

    /// Keeps the newest checkpoint, for a start without the private keys. It does not wait for the
    /// disk: this outlasts the process, but after a power cut an older one may be there.
    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error>;

    /// What [`Self::keep_checkpoint`] kept.
    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error>;

    /// Returns once no file of the store holds a value that was deleted from, or replaced in, the
    /// rows of `table` from `from` to `to`, both included. It may take long.
    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error>;

    /// Fails if the store is no longer where a start would look for it. It is quick.
    fn ping(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Has the reads that follow go to the files, and not to what is remembered of them.
    fn forget_cached(&self) {}

    /// What it has for working with other processes, if any may commit to it too.
    fn sharing(&self) -> Option<&dyn Sharing> {
        None
    }

    /// The same, also while this process has it alone: those who shared it may have left word.
    fn shareable(&self) -> Option<&dyn Sharing> {
        self.sharing()
    }
}

/// The tables. All but the first three can be deleted and made again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Table {
    /// Each entry's line, by its big-endian index.
    Entries,
    /// Blobs, by their BLAKE3.
    Blobs,
    /// Sealed secrets, by name.
    Secrets,
    /// The full tiles of the tree.
    Tiles,
    /// The search index.
    Index,
    /// The snapshot of the state.
    Snapshot,
    /// Which entries each idempotency key made.
    Retries,
    /// Bookkeeping that is not trust, such as heartbeats and delivery cursors, by name.
    Notes,
}

impl Table {
    /// Every table.
    pub const ALL: [Self; 8] = [
        Self::Entries,
        Self::Blobs,
        Self::Secrets,
        Self::Tiles,
        Self::Index,
        Self::Snapshot,
        Self::Retries,
        Self::Notes,
    ];

    /// The table's name in the database.
    pub fn name(self) -> &'static str {
        match self {
            Self::Entries => "entries",
            Self::Blobs => "blobs",
            Self::Secrets => "secrets",
            Self::Tiles => "tiles",
            Self::Index => "index",
            Self::Snapshot => "snapshot",
            Self::Retries => "retries",
            Self::Notes => "notes",
        }
    }
}

/// Which rows to read.
#[derive(Clone, Copy, Debug)]
pub struct Scan<'a> {
    /// The lowest key.
    pub from: &'a [u8],
    /// The key above the highest.
    pub to: &'a [u8],
    /// Whether to start at the top.
    pub reverse: bool,
    /// The most rows.
    pub limit: usize,
}

impl<'a> Scan<'a> {
    /// Upwards from `from`, stopping before `to`.
    pub fn up(from: &'a [u8], to: &'a [u8], limit: usize) -> Self {
        Self { from, to, reverse: false, limit }
    }
}

/// One atomic change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batch {
    /// The head that the store must have before.
    pub extends: Head,
    /// The head that it has after.
    pub head: Head,
    /// Tables to empty, before the writes.
    pub clear: Vec<Table>,
    /// Values to put, or with `None` to delete, in order.
    pub writes: Vec<(Table, Vec<u8>, Option<Vec<u8>>)>,
    /// If it is given, the commit fails in any other era.
    pub era: Option<Era>,
}

impl Batch {
    /// A batch that changes nothing yet.
    pub fn extending(head: Head) -> Self {
        Self { extends: head, head, clear: Vec::new(), writes: Vec::new(), era: None }
    }

    /// Sets a value.
    pub fn put(&mut self, table: Table, key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) {
        self.writes.push((table, key.into(), Some(value.into())));
    }

    /// Removes a value.
    pub fn delete(&mut self, table: Table, key: impl Into<Vec<u8>>) {
        self.writes.push((table, key.into(), None));
    }
}
