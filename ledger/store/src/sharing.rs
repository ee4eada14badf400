//! What a store has to do beyond [`crate::Store`] if several processes use it at once.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_core::Timestamp;
use sigledger_core::tree::Head;

use crate::Error;

/// A store that other processes write to as well.
pub trait Sharing: Board {
    /// The head, from a server that has just shown that it can make a write durable. One that has
    /// been deposed cannot, and neither is a head returned that a failover could still lose.
    fn confirm(&self) -> Result<(Head, Era), Error>;

    /// Waits in line for a lock. It ends when the result is dropped, or after `life`, so that a
    /// frozen holder stops nobody for long. Nothing may therefore rest on it alone.
    fn lock(&self, name: &str, life: Duration) -> Result<Box<dyn Send + Sync>, Error>;
}

/// Short-lived records that are in no backup. Clearing [`crate::Table::Secrets`] clears them too.
pub trait Board: Send + Sync {
    /// One record.
    fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Error>;

    /// The names that start with `prefix`, in order.
    fn names(&self, prefix: &str) -> Result<Vec<String>, Error>;

    /// Replaces a record if it is `old`, and says whether it was. The new one comes with the time
    /// until which it must be kept.
    fn swap(
        &self,
        name: &str,
        old: Option<&[u8]>,
        new: Option<(&[u8], Timestamp)>,
    ) -> Result<bool, Error>;

    /// Deletes the records that have had their time.
    fn sweep(&self, now: Timestamp) -> Result<(), Error>;
}

/// The time from one start or failover of the database to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Era {
    /// It changes with each failover.
    pub timeline: u64,
    /// It changes with each start, which may be from an older copy.
    pub started: u64,
    /// Whether a commit waits for a standby.
    pub synchronous: bool,
}

impl Era {
    pub(crate) fn id(self) -> (u64, u64) {
        (self.timeline, self.started)
    }
}
