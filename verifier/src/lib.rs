//! Replays a sigledger ledger: checks that it is unaltered, and that each step in it was allowed.
//!
//! ```no_run
//! use sigledger_verify::{Options, Source, Verdict, read_key, verify};
//!
//! let report = verify(&Source::path("evidence"), &Options::new(read_key("ledger.vkey")?));
//! assert_eq!(report.verdict, Verdict::Valid, "{report}");
//! # Ok::<(), sigledger_verify::Failure>(())
//! ```
//!
//! This crate adds the I/O to two others that have none: `sigledger-replay` checks evidence, and
//! `sigledger-views` answers questions about it.
//!
//! [`verify`], [`history`], [`state`], [`explain`], [`cut`] and [`describe`] are stable, with the
//! types that they take and return. The other items serve sigledger's own programs, and may change.

mod earlier;
pub mod http;
mod input;
mod queries;
mod source;
pub mod tsa;

pub use earlier::{checkpoint_of, read_checkpoint};
pub use input::{read_key, read_text, read_tsa_roots, read_witness_policy};
pub use queries::{
    cut, cut_with_contents, explain, explain_all, history, history_of_all, new_folder,
};
pub use sigledger_replay::{Authority, Timestamps, Wait, timestamp::TsaRoots};
pub use sigledger_replay::{
    Blobs, Chain, Check, Commands, Coverage, Extent, Failure, Kind, Options, Partial, Rechecked,
    Report, Scope, Signed, Signer, SigningSummary, Status, Step, Verdict, Warning, Witnessing,
    verify,
};
pub use sigledger_views::{
    At, Cut, Explained, Explanation, Facts, History, Inquiry, Meant, Moment, Names, Refused, Rows,
    Snapshot, Wanted, describe, state,
};
pub use source::Source;
