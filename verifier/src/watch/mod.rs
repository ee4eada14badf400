//! The two services that keep watch over a live ledger: the monitor and the witness.

pub(crate) mod monitor;
pub(crate) mod service;
pub(crate) mod witness;
