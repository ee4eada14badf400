//! What every domain of the console is built on: the ledger's handle, the seal, callers and their
//! roles, refusals, and the kit that pages are made of. This crate imports no domain.
//!
//! It is internal to sigledger, and its items can change in any release.

pub mod callers;
pub mod cluster;
pub mod expiring;
pub mod files;
pub mod guard;
pub mod http;
pub mod incidents;
pub mod key_files;
pub mod names;
pub mod notes;
pub mod pages;
pub mod passphrase;
pub mod proposals;
pub mod rate_limit;
pub mod rates;
pub mod scrub;
pub mod seal;
pub mod sync;
pub mod values;

mod runtime;

pub use self::runtime::{HasRuntime, Runtime, RuntimeConfig, Shared};
