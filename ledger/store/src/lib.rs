//! Durable storage, sequencing and search for a sigledger ledger. This crate is internal to
//! sigledger, and its interface may change in any release.
//!
//! A [`Ledger`] takes [`Proposal`]s and answers with receipts once they are durable. A [`View`]
//! reads the ledger as of one checkpoint. Both use a [`Store`], such as [`RocksStore`] or
//! [`PostgresStore`].
//!
//! Each module imports only from the rows above its own:
//!
//! | Module | Job |
//! |---|---|
//! | `storage` | The [`Store`] trait, and the layout of entries and tiles in its tables |
//! | `rocks`, `postgres` | The two implementations of that trait |
//! | `history` | Replaying stored entries; the snapshot, the search index and the signing keys |
//! | `view` | Reading entries, proofs and search results as of one checkpoint |
//! | `sequencer` | The queue of proposals and the commit. Start at `sequencer/commit.rs` |
//! | `cluster` | Several consoles on one database. A lone console's ledger has no `Cluster` |
//! | `rollback` | Comparing the store with checkpoints that were kept elsewhere |
//! | `ledger` | The [`Ledger`] handle, which starts the threads and joins the parts above |
//! | `maintenance` | Backup, import, recovery, scrub, and moving a ledger to another store |

mod cluster;
mod error;
mod history;
mod ledger;
mod maintenance;
mod postgres;
mod rocks;
mod rollback;
mod sequencer;
mod storage;
mod sync;
mod view;

pub use cluster::check_roll;
pub use error::Error;
pub use history::index::{Query, Tally, Term};
pub use history::keys::Keys;
pub use history::load::rebuild;
pub use history::signers::announced_keys;
pub use ledger::{Ledger, Pending};
pub use maintenance::{Import, PRIVATE_TABLES, Recoverable, Scrub, Scrubbed, transfer};
pub use postgres::{Database, PostgresStore, UrlError};
pub use rocks::RocksStore;
pub use sequencer::{Attachments, Clock, Proposal, QUEUE_DEPTH, Retry};
pub use storage::transfer_mark::{check_not_moved, check_servable, hold_for_transfer};
pub use storage::{
    Batch, Era, ExpiringStore, Row, Scan, Sharing, Store, Table, each_row, read_secret,
    secret_names,
};
pub use view::View;
