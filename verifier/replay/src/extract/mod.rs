//! Checks an extract or a receipt: some of a ledger's entries, each with its inclusion proof.

mod check;
mod commands;
mod entries;
mod fault;

pub(crate) use check::check_extract;
