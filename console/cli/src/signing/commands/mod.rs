//! The commands about signing itself.

pub(crate) mod keys;
pub(crate) mod proposals;
pub(crate) mod quorums;
