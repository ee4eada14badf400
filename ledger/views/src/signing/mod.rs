//! Who signed each entry, and the actions that operators have signed.

mod action;
mod attribution;
mod proposals;
mod quorums;

pub use action::SignedAction;
pub use attribution::{Attribution, Backing, SignedBy};
pub(crate) use proposals::{Proposal, Proposals};
pub(crate) use quorums::{QuorumChange, Quorums, quorum_in_words};
