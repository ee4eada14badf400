//! Replays the entries of a whole ledger.
//!
//! There are three stages. The first reads the entries, the second makes the checks that need no
//! state (such as signatures), and the third applies the rules in order. The second stage can run
//! on all cores. Only a few batches wait between the stages, which bounds the memory.

mod checker;
mod entry;
mod plan;
mod run;
mod tree;
mod workers;

pub(crate) use entry::{Stop, check_blobs};
pub(crate) use plan::Plan;
pub(crate) use run::run;
