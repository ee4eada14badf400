//! Who signed each entry, and the actions that operators have signed.

mod action;
mod attribution;
mod proposals;

pub use action::SignedAction;
pub use attribution::{Attribution, Backing, SignedBy};
pub(crate) use proposals::{Proposal, Proposals};
