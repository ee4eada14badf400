//! Questions about a ledger. None is answered unless the evidence is valid.

mod compare;
mod explain;
mod facts;
mod history;
mod moment;
mod rows;
mod signatures;
mod signing_facts;
mod snapshot;

pub use compare::{Changed, Difference, compare};
pub use explain::{Explained, Explanation, explain};
pub use facts::{Facts, StateAt};
pub use history::{History, history};
pub use moment::{At, Moment};
pub use rows::{Rows, Scratch};
pub use signatures::{OpensshFiles, Signatures, Which, signatures};
pub use snapshot::{Snapshot, state};
