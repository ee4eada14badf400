//! The commands that work on the data folder itself, and not through a running console's API.

pub mod admin_key;
pub mod backup;
mod connection_limit;
mod database;
mod first_license;
mod first_start;
mod folder;
mod guard_args;
mod host_signing;
pub mod init;
pub mod listen;
pub mod migrate;
mod process;
mod public_url;
mod rebuild;
mod recovery_key;
pub mod reseal;
pub mod reset;
pub mod restore;
pub mod serve;

pub use self::rebuild::RebuildArgs;
