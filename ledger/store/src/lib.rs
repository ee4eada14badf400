//! Durable storage, sequencing and search for a sigledger ledger.
//!
//! A [`Ledger`] takes [`Proposal`]s and answers with receipts once they are durable. A [`View`]
//! reads the ledger as of one checkpoint. Both sit on a [`Store`], such as [`RocksStore`] or
//! [`PostgresStore`]. Not a stable interface.
#![doc(hidden)]

mod awaited;
mod checked;
mod copy;
mod error;
mod follow;
mod import;
mod index;
mod keys;
mod ledger;
mod load;
mod missing;
mod postgres;
mod proposal;
mod queue;
mod recover;
mod retry;
mod rocks;
mod roll;
mod rollback;
mod scrub;
mod sequencer;
mod shared;
mod sharing;
mod signer;
mod snapshot;
mod store;
mod transfer;
mod view;

pub use copy::{PRIVATE_TABLES, each_row};
pub use error::Error;
pub use import::Import;
pub use index::{Query, Term};
pub use keys::Keys;
pub use ledger::{Clock, Ledger, Pending};
pub use load::rebuild;
pub use postgres::{Database, PostgresStore, UrlError};
pub use proposal::{Proposal, read_secret, secret_names};
pub use queue::QUEUE_DEPTH;
pub use recover::{Recoverable, announced_keys};
pub use retry::Retry;
pub use rocks::RocksStore;
pub use roll::check_roll;
pub use scrub::{Scrub, Scrubbed};
pub use sharing::{Board, Era, Sharing};
pub use store::{Batch, Row, Scan, Store, Table};
pub use transfer::{check_not_moved, check_servable, hold_for_transfer, transfer};
pub use view::View;

/// Nothing here is left half changed by a panic, so a poisoned lock is as good as any.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
