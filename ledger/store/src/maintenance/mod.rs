//! Operations on a whole ledger: backup, import, recovery, scrub and moving to another store.

mod backup;
mod import;
mod missing;
mod recover;
mod scrub;
mod transfer;

pub use backup::PRIVATE_TABLES;
pub use import::Import;
pub use recover::Recoverable;
pub use scrub::{Scrub, Scrubbed};
pub use transfer::transfer;
