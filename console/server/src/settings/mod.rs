//! The ledger's settings, and correcting its time.

mod clock;
mod lifetimes;
pub mod options;
pub(crate) mod pages;
mod routes;

pub(crate) use self::routes::routes;
