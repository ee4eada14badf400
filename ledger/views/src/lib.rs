//! The ways to look at a sigledger ledger: queries, exports, extracts and the audit report. The
//! parser of the dates that people type is here too.
//!
//! Each view replays the evidence with `sigledger-replay`, and answers only if the evidence is
//! valid. The console and the verifier share this code, so they give the same answers.
//!
//! This crate does no I/O of its own, so that it compiles to WebAssembly. The caller hands in the
//! evidence, the current time, and whatever is written to.
//!
//! The crate is internal. `sigledger-verify` re-exports the part that is stable.

mod audit;
mod claimed_scope;
mod dates;
mod describe;
mod export;
mod extract;
mod inquiry;
mod query;
mod reach;
mod recovery_use;
mod signing;
mod subjects;
mod window;

pub use audit::{Assessment, assess, assess_without_personal};
pub use dates::{Period, absolute_time, read_time, read_time_or_ago};
pub use describe::{Names, describe, describe_many, describe_mode};
pub use export::{FOLDER, Filter, Format, Record, export, format_of};
pub use extract::{
    Contents, Cut, ExtractPlan, ExtractSource, Selection, Sink, Wanted, write_extract,
};
pub use inquiry::{Inquiry, Refused};
pub use query::{
    At, Changed, Difference, Explained, Explanation, Facts, History, Moment, OpensshFiles, Rows,
    Scratch, Signatures, Snapshot, StateAt, Which, compare, explain, history, signatures, state,
};
pub use reach::Reach;
pub use recovery_use::RecoveryUse;
pub use signing::{Attribution, Backing, SignedAction, SignedBy};
pub use subjects::{Match, Matches, Meant, without_kind};
pub use window::{PERIOD_COVERED, Window};
