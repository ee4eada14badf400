//! The inputs of a replay.

use sigledger_core::{Checkpoint, Vkey};

use crate::Resume;

/// The key and the checkpoint that the entries are checked against, and where to start.
pub(crate) struct Plan<'a> {
    pub(crate) key: &'a Vkey,
    pub(crate) quick: bool,
    pub(crate) checkpoint: &'a Checkpoint,
    pub(crate) resume: Option<&'a Resume>,
    /// The size of the earlier checkpoint, at which the tree's head is noted.
    pub(crate) anchor: Option<u64>,
}
