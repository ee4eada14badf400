//! Restoring a ledger from a backup, mirrors and exports.

mod command;
mod gather;
mod secrets;

pub use self::command::RestoreArgs;
