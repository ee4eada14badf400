//! The store in RocksDB, which a lone console uses.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rocksdb::{
    BlockBasedOptions, BottommostLevelCompaction, Cache, ColumnFamily, CompactOptions, DB,
    DBCompressionType, DBRecoveryMode, IteratorMode, LogLevel, Options, ReadOptions, WriteBatch,
    WriteOptions,
};
use sigledger_core::tree::Head;

use crate::storage::END;
use crate::sync::lock;
use crate::{Batch, Error, Row, Scan, Store, Table};

const HEAD: &[u8] = b"head";
const CHECKPOINT: &[u8] = b"checkpoint";
const BLOCK_CACHE_BYTES: usize = 128 << 20;
const WRITE_BUFFER_BYTES: usize = 32 << 20;
/// The most write-ahead log that a start after a crash has to read.
const MAX_LOG_BYTES: u64 = 128 << 20;
const MAX_OPEN_FILES: i32 = 256;

/// A store in a RocksDB folder, for one process at a time.
pub struct RocksStore {
    db: DB,
    cache: Cache,
    /// A file that RocksDB writes only once, with the device and inode that it had when the store
    /// was opened. If they change, the folder has been deleted or replaced.
    identity: (PathBuf, (u64, u64)),
    /// Held during a commit, so that checking the head and writing are one step.
    committing: Mutex<()>,
    /// The lock on the folder. It is declared last, so that it is released after the database
    /// closes.
    _lock: File,
}

#[derive(Clone, Copy)]
enum Mode {
    Write,
    Read,
    Salvage,
}

impl RocksStore {
    /// Opens the folder, and creates it if it is missing.
    pub fn open(path: &Path) -> Result<Self, Error> {
        fs::create_dir_all(path).map_err(Error::store)?;
        Self::open_as(path, Mode::Write)
    }

    /// Opens the folder for reading only. Unlike [`Self::open`], this works on a full disk.
    pub fn open_read_only(path: &Path) -> Result<Self, Error> {
        Self::open_as(path, Mode::Read)
    }

    /// Opens a folder whose write-ahead log is damaged, for reading, as it was before the damage.
    pub fn salvage(path: &Path) -> Result<Self, Error> {
        Self::open_as(path, Mode::Salvage)
    }

    fn open_as(path: &Path, mode: Mode) -> Result<Self, Error> {
        // RocksDB has a lock of its own, but changes files before it takes it.
        let lock = File::open(path).map_err(Error::store)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse,
            TryLockError::Error(error) => Error::store(error),
        })?;

        let (mut blocks, cache) =
            (BlockBasedOptions::default(), Cache::new_lru_cache(BLOCK_CACHE_BYTES));
        blocks.set_block_cache(&cache);
        blocks.set_bloom_filter(10.0, false);
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_block_based_table_factory(&blocks);
        options.set_compression_type(DBCompressionType::Lz4);
        options.set_write_buffer_size(WRITE_BUFFER_BYTES);
        options.set_max_total_wal_size(MAX_LOG_BYTES);
        options.set_max_open_files(MAX_OPEN_FILES);
        options.set_log_level(LogLevel::Warn);
        options.set_keep_log_file_num(2);
        // By default RocksDB stops at a damaged record and drops everything after it, even
        // acknowledged writes. This mode tolerates only a last record that a crash cut short, and
        // such a record was never acknowledged.
        options.set_wal_recovery_mode(match mode {
            Mode::Write | Mode::Read => DBRecoveryMode::TolerateCorruptedTailRecords,
            Mode::Salvage => DBRecoveryMode::PointInTime,
        });

        let tables = Table::ALL.map(|table| (table.name(), options.clone()));
        let db = match mode {
            Mode::Write => DB::open_cf_with_opts(&options, path, tables),
            Mode::Read | Mode::Salvage => {
                DB::open_cf_with_opts_for_read_only(&options, path, tables, false)
            }
        };
        let db = db.map_err(|error| match failure(error) {
            // RocksDB's message names the damaged file, except when that is the write-ahead log.
            Error::Damaged(cause) if !cause.contains('/') => {
                Error::damaged(format!("the write-ahead log in {}", path.display()), cause)
            }
            error => error,
        })?;
        let file = std::path::absolute(path.join("IDENTITY")).map_err(Error::store)?;
        let identity = inode(&file).map(|inode| (file, inode)).map_err(Error::store)?;
        Ok(Self { db, cache, identity, committing: Mutex::new(()), _lock: lock })
    }

    fn write_synced(&self, write: WriteBatch) -> Result<(), Error> {
        let mut synced = WriteOptions::default();
        synced.set_sync(true);
        self.db.write_opt(write, &synced).map_err(failure)?;
        // A write to a file that has been deleted succeeds, and is lost with the process.
        self.ping()
    }

    fn table(&self, table: Table) -> Result<&ColumnFamily, Error> {
        self.db.cf_handle(table.name()).ok_or_else(|| Error::damaged(table.name(), "no such table"))
    }
}

impl Store for RocksStore {
    fn head(&self) -> Result<Head, Error> {
        let Some(head) = self.db.get(HEAD).map_err(failure)? else { return Ok(Head::empty()) };
        serde_json::from_slice(&head).map_err(|error| Error::damaged("the head", error))
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.db.get_cf(self.table(table)?, key).map_err(failure)
    }

    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error> {
        if scan.from >= scan.to {
            return Ok(Vec::new());
        }
        let mut options = ReadOptions::default();
        options.set_iterate_range(scan.from..scan.to);
        let start = if scan.reverse { IteratorMode::End } else { IteratorMode::Start };
        let rows = self.db.iterator_cf_opt(self.table(table)?, options, start).take(scan.limit);
        rows.map(|row| row.map(|(key, value)| (key.into(), value.into())).map_err(failure))
            .collect()
    }

    fn commit(&self, batch: &Batch) -> Result<(), Error> {
        let mut write = WriteBatch::default();
        for table in &batch.clear {
            write.delete_range_cf(self.table(*table)?, &[][..], END);
        }
        for (table, key, value) in &batch.writes {
            match value {
                Some(value) => write.put_cf(self.table(*table)?, key, value),
                None => write.delete_cf(self.table(*table)?, key),
            }
        }
        write.put(HEAD, serde_json::to_vec(&batch.head).map_err(Error::store)?);

        let _committing = lock(&self.committing);
        let found = self.head()?;
        if found != batch.extends {
            return Err(Error::Moved { expected: batch.extends, found });
        }
        self.write_synced(write)
    }

    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error> {
        self.db.put(CHECKPOINT, checkpoint).map_err(failure)
    }

    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error> {
        self.db.get(CHECKPOINT).map_err(failure)
    }

    fn purge(&self, table: Table, from: &[u8], to: &[u8]) -> Result<(), Error> {
        // RocksDB deletes a write-ahead log only after every table has been flushed.
        self.db.flush().map_err(failure)?;
        for table in Table::ALL {
            self.db.flush_cf(self.table(table)?).map_err(failure)?;
        }
        let mut options = CompactOptions::default();
        options.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
        self.db.compact_range_cf_opt(self.table(table)?, Some(from), Some(to), &options);
        // Compaction reports no error. A failed compaction blocks later writes, so an empty write
        // reveals the failure.
        self.write_synced(WriteBatch::default())
    }

    fn ping(&self) -> Result<(), Error> {
        let (file, known) = &self.identity;
        match inode(file) {
            Ok(found) if found == *known => Ok(()),
            _ => Err(Error::store(format!("{} has been deleted or replaced", file.display()))),
        }
    }

    fn forget_cached(&self) {
        for capacity in [0, BLOCK_CACHE_BYTES] {
            self.cache.clone().set_capacity(capacity);
        }
    }

    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error> {
        let (mut write, table) = (WriteBatch::default(), self.table(Table::Notes)?);
        for (name, value) in notes {
            match value {
                Some(value) => write.put_cf(table, name, value),
                None => write.delete_cf(table, name),
            }
        }
        self.write_synced(write)
    }
}

fn inode(file: &Path) -> std::io::Result<(u64, u64)> {
    file.metadata().map(|file| (file.dev(), file.ino()))
}

fn failure(error: rocksdb::Error) -> Error {
    match error.kind() {
        rocksdb::ErrorKind::Corruption => Error::Damaged(error.into_string()),
        _ => Error::store(error),
    }
}
