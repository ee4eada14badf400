//! The store in PostgreSQL, which one process can use alone or several can share.

mod address;
mod error;
mod pool;
mod schema;
mod sharing;
mod standby;
mod store;

pub use address::{Database, UrlError};
pub use store::PostgresStore;
