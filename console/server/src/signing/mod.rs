//! Operators' signatures: signing keys, quorums, and the proposals that wait for signatures.

pub(crate) mod keys;
pub(crate) mod pages;
pub(crate) mod proposals;
pub(crate) mod quorums;
mod recheck;
mod routes;

pub(crate) use self::routes::routes;
