//! The store's tests, on real RocksDB. They are one binary, because each binary links RocksDB.
#![allow(clippy::unwrap_used, clippy::panic)]

mod changes;
mod contract;
mod damage;
mod faults;
mod fixture;
mod locked;
mod probe;
mod proofs;
mod retries;
mod rotation;
mod scrub;
mod search;
mod sequencing;
mod start;

use sigledger_store::{Batch, RocksStore, Store};
use tempfile::TempDir;

/// The location of a store. It starts empty, and keeps its contents when it is opened again.
struct Place(TempDir);

impl Place {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn try_open(&self) -> Result<Box<dyn Store>, sigledger_store::Error> {
        Ok(Box::new(RocksStore::open(self.0.path())?))
    }

    /// Applies directly the writes that the store would refuse. RocksDB refuses none.
    fn force(&self, _: &mut Batch) {}
}
