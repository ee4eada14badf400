//! The command line's side of operators' signatures.

pub(crate) mod agent;
