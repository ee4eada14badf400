//! The [`Store`] trait, its tables, and the batches that change them.

use sigledger_core::tree::Head;

use crate::{Era, Error, Sharing};

/// A key that sorts after every real key.
pub(crate) const END: &[u8] = &[0xff; 64];

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// A few key-value tables, ordered by key, that are changed together in atomic batches.
pub trait Store: Send + Sync {
    /// Returns the head of the last commit, or the empty head.
    fn head(&self) -> Result<Head, Error>;

    /// Reads one value.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// Reads a range of rows.
    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error>;

    /// Applies the whole batch and returns once it is durable. It fails with [`Error::Moved`]
    /// unless the store's head is the one that the batch extends. After any other error, the batch
    /// may or may not be there.
    fn commit(&self, batch: &Batch) -> Result<(), Error>;

    /// Writes to [`Table::Notes`] atomically, whatever the head is, and returns once the write is
    /// durable. A value of `None` deletes its note.
    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error>;

    /// Saves the newest checkpoint, so that the ledger can be read after a start without its
    /// private keys. The write is not synced: it survives a crash of the process, but a power cut
    /// may leave an older checkpoint.
    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error>;

    /// Reads the checkpoint that [`Self::keep_checkpoint`] saved.
    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error>;

    /// Returns once no file of the store holds a value that was deleted from, or replaced in, the
    /// rows of `table` from `from` to `to`, both included. It may take long.
    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error>;

    /// Quickly checks that the store is still where the next start would look for it.
    fn ping(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Empties the store's cache, so that later reads come from its files.
    fn forget_cached(&self) {}

    /// Returns the means to coordinate with other processes, if they may commit to this store too.
    fn sharing(&self) -> Option<&dyn Sharing> {
        None
    }

    /// Like [`Self::sharing`], but also while this process has the store to itself. Consoles that
    /// shared the store earlier may have left records in it.
    fn shareable(&self) -> Option<&dyn Sharing> {
        self.sharing()
    }
}

/// The tables of a store. `Tiles`, `Index` and `Snapshot` can be rebuilt from the entries.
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
    /// The first key of the range.
    pub from: &'a [u8],
    /// The end of the range, which is excluded.
    pub to: &'a [u8],
    /// Whether to read from the highest key downwards.
    pub reverse: bool,
    /// The maximum number of rows to return.
    pub limit: usize,
}

impl<'a> Scan<'a> {
    /// Scans upwards from `from`, stopping before `to`.
    pub fn up(from: &'a [u8], to: &'a [u8], limit: usize) -> Self {
        Self { from, to, reverse: false, limit }
    }
}

/// One atomic change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batch {
    /// The head that the store must have before the commit.
    pub extends: Head,
    /// The head that the store has after the commit.
    pub head: Head,
    /// Tables to empty, before the writes.
    pub clear: Vec<Table>,
    /// Values to put, or with `None` to delete, in order.
    pub writes: Vec<(Table, Vec<u8>, Option<Vec<u8>>)>,
    /// If this is set, the commit fails unless the database is still in this era.
    pub era: Option<Era>,
}

impl Batch {
    /// Makes an empty batch that extends `head`.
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
