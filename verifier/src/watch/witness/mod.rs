//! The witness, which cosigns the checkpoints of a log for as long as that log only grows.

mod key;
mod logs;
mod server;

pub(crate) use key::{has_key, load_or_create_key};
pub(crate) use logs::Logs;
pub(crate) use server::serve;
