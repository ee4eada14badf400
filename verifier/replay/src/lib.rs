//! Checks the evidence of a sigledger ledger, and gives the verdict on it in a [`Report`].
//!
//! This crate does no I/O of its own, so that it compiles to WebAssembly. It opens no file or
//! socket and reads no clock: the caller hands in the evidence as [`Files`]. It starts threads only
//! if the caller asks for them with [`Evidence::with_threads`].
//!
//! [`verify()`] is the entry point. A whole ledger goes through the `pipeline` module, which applies
//! the rules to every entry. An extract or a receipt goes through the `extract` module, which
//! checks an inclusion proof for each entry instead.
//!
//! The crate is internal. `sigledger-verify` re-exports the part that is stable.

mod anchoring;
mod coverage;
mod evidence;
mod extract;
mod failure;
pub mod input;
pub mod layout;
mod options;
mod pipeline;
mod replayed_entry;
mod report;
mod shortfall;
mod signer;
mod signing;
pub mod timestamp;
mod timestamping;
mod trace;
mod verdict;
mod verify;
mod warning;
mod witnesses;
pub mod wording;

pub use coverage::{Coverage, Extent};
pub use evidence::{Batch, CommandCount, Evidence, EvidenceSource, Files, Scope, Visit};
pub use failure::{Failure, Kind};
pub use options::{Options, Resume};
pub use replayed_entry::ReplayedEntry;
pub use report::{Authority, Timestamps, Wait};
pub use report::{Blobs, Chain, Commands, Partial, Rechecked, Report, Signed, Signer, Step};
pub use shortfall::{CONTENT_MISSING, LOSSES, refuse_shortfalls};
pub use signing::{
    FirstKey, RecoveryKey, SigningSummary, Unfinished, is_first_key, is_proposal_text,
};
pub use timestamping::DATED_AFTER_TIMESTAMP;
pub use verdict::{Check, Status, Verdict};
pub use verify::{replay, verify};
pub use warning::Warning;
pub use witnesses::{DATED_AFTER, WITNESS_WARNINGS, Witnessing};
