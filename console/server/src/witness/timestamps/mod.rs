//! RFC 3161 timestamps on the ledger's checkpoints. They are notes in the store, so every console
//! on it serves the same ones, and a backup has them.

mod alert;
mod asking;
pub(super) mod pages;
mod stored;

pub(super) use self::alert::finding;
pub(crate) use self::asking::for_export;
pub(super) use self::asking::start;
pub(crate) use self::stored::{count, file, within};
