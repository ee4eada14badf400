//! Idempotency keys. Each is written in the same commit as the entries that it stands for.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_core::{Link, Timestamp};

use crate::{Batch, Error, Scan, Store, Table};

/// The minimum time for which a key is remembered.
const LIFE: Duration = Duration::from_secs(24 * 60 * 60);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
const SWEEP_ROWS: usize = 4096;
const BY_KEY: u8 = b'k';
const BY_TIME: u8 = b't';

/// An idempotency key, with the request that it came with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retry {
    pub(crate) key: Link,
    /// The secret that authenticates the stored record. Unlike `key`, it is never stored in the clear.
    secret: [u8; 32],
    request: Link,
}

/// The stored record of which entries an idempotency key produced.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    /// A keyed hash of the request and the fields below, so that the database cannot forge a
    /// record.
    seal: Link,
    pub(crate) entries: Range<u64>,
    /// The size of the checkpoint in the first receipts.
    pub(crate) size: u64,
}

impl Retry {
    /// Hashes an idempotency key and its request. `key` should identify the sender, and include a
    /// secret.
    pub fn new(key: &[u8], request: &[u8]) -> Self {
        Self {
            key: Link::of(key),
            secret: blake3::derive_key("sigledger retry record", key),
            request: Link::of(request),
        }
    }

    pub(crate) fn find(&self, store: &dyn Store) -> Result<Option<Record>, Error> {
        let Some(row) = store.get(Table::Retries, &by_key(&self.key.0))? else { return Ok(None) };
        let record: Record = serde_json::from_slice(&row)
            .map_err(|error| Error::damaged("a retry record", error))?;
        if record.seal != self.seal(&record.entries, record.size) {
            return Err(Error::RetryMismatch);
        }
        Ok(Some(record))
    }

    pub(crate) fn put(
        &self,
        batch: &mut Batch,
        entries: Range<u64>,
        now: Timestamp,
    ) -> Result<(), Error> {
        let record =
            Record { seal: self.seal(&entries, batch.head.size), entries, size: batch.head.size };
        let record = serde_json::to_vec(&record).map_err(Error::store)?;
        batch.put(Table::Retries, by_key(&self.key.0), record);
        batch.put(Table::Retries, [&by_time(now)[..], &self.key.0].concat(), []);
        Ok(())
    }

    fn seal(&self, entries: &Range<u64>, size: u64) -> Link {
        let numbers = [entries.start, entries.end, size].map(u64::to_be_bytes);
        Link(
            blake3::keyed_hash(&self.secret, &[&self.request.0, numbers.as_flattened()].concat())
                .into(),
        )
    }
}

/// Whether a row refers to entries beyond the first `size`.
pub(crate) fn is_past(value: &[u8], size: u64) -> bool {
    serde_json::from_slice(value).is_ok_and(|record: Record| record.size > size)
}

/// Adds the deletion of some expired keys to the batch. Returns when to sweep again.
pub(crate) fn sweep(
    store: &dyn Store,
    batch: &mut Batch,
    now: Timestamp,
) -> Result<Timestamp, Error> {
    let cutoff = by_time(now - LIFE);
    let old = store.scan(Table::Retries, Scan::up(&[BY_TIME], &cutoff, SWEEP_ROWS))?;
    let next = if old.len() == SWEEP_ROWS { now } else { now + SWEEP_INTERVAL };
    for (row, _) in old {
        batch.delete(Table::Retries, by_key(row.get(cutoff.len()..).unwrap_or_default()));
        batch.delete(Table::Retries, row);
    }
    Ok(next)
}

fn by_key(key: &[u8]) -> Vec<u8> {
    [&[BY_KEY], key].concat()
}

fn by_time(at: Timestamp) -> Vec<u8> {
    [&[BY_TIME], &at.millis().to_be_bytes()[..]].concat()
}
