//! The interface that a database must provide, and the layout of the ledger's rows in it.

mod rows;
mod sharing;
mod store;
mod tiles;
pub(crate) mod transfer_mark;

pub(crate) use rows::{ENTRIES_PER_READ, read_entries, read_page, stored_head};
pub use rows::{each_row, read_secret, secret_names};
pub use sharing::{Era, ExpiringStore, Sharing};
pub(crate) use store::END;
pub use store::{Batch, Row, Scan, Store, Table};
pub(crate) use tiles::{TileNodes, damaged_tile, prove_extension, read_tile, tile_key};
