//! Replays a sigledger ledger: checks that it is unaltered, and that each step in it was allowed.
//!
//! ```no_run
//! use sigledger_verify::{Options, Source, Verdict, read_key, verify};
//!
//! let report = verify(&Source::path("evidence"), &Options::new(read_key("ledger.vkey")?));
//! assert_eq!(report.verdict, Verdict::Valid, "{report}");
//! # Ok::<(), sigledger_verify::Failure>(())
//! ```

mod anchoring;
mod anchors;
mod assess;
mod chain;
mod describe;
mod export;
mod extract;
mod failure;
mod input;
mod judge;
mod left_out;
mod monitor;
mod query;
mod recovery_use;
mod replay;
mod report;
mod shortfall;
mod source;
mod summary;
mod text;
mod when;

use sigledger_core::tree::{Edge, Hash};
use sigledger_core::witness::Policy;
use sigledger_core::{Checkpoint, Entry, Id, State, Vkey};

pub use anchors::Witnessing;
pub use chain::{Chain, Signed, Step};
pub use describe::{Names, describe};
pub use export::{Coverage, Extent};
pub use extract::{Commands, Cut, Partial, Scope, Wanted, cut, cut_without_personal};
pub use failure::{Failure, Kind};
pub use input::{read_checkpoint, read_key, read_witness_policy};
pub use query::{
    At, Explanation, Facts, History, Inquiry, Moment, Refused, Rows, Snapshot, explain, history,
    state,
};
pub use report::{Blobs, Check, Rechecked, Report, Signer, Status, Verdict, Warning};
pub use source::Source;
// For this crate's program and the console. Not a stable interface.
#[doc(hidden)]
pub use {
    anchors::WITNESS_WARNINGS,
    assess::{Assessment, assess, assess_without_personal},
    export::{Filter, Format, PERIOD_COVERED, Record, Window, export},
    extract::{COMMANDS, Contents, Holder, Selection, Sink, write_extract},
    input::read_text,
    monitor::{Monitor, Standing, Watch, Webhook},
    query::Then,
    shortfall::{CONTENT_MISSING, LOSSES},
    when::{Period, read_time},
};

/// What to trust, and how much to demand.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Any of the ledger's keys, best the newest. It must come from outside the evidence.
    pub key: Vkey,
    /// An earlier checkpoint, which the evidence must extend.
    pub since: Option<Checkpoint>,
    /// Makes every warning a failure, except those in [`Self::allow`].
    pub strict: bool,
    /// The names of the warnings to accept. `content-missing` and `history-abandoned` leave the
    /// verdict undecided unless they are here, with or without [`Self::strict`].
    pub allow: Vec<String>,
    /// Accepts an extract or a receipt, as [`Verdict::ValidExtract`] or [`Verdict::ValidReceipt`].
    pub partial: bool,
    /// Skips the ledger key's signature on ordinary entries, which the checkpoint still covers.
    pub quick: bool,
    /// A command whose chain the report is to have.
    pub command: Option<Id>,
    /// The witnesses whose quorum is demanded.
    pub witness_policy: Option<Policy>,
    /// Where an earlier replay of the same ledger ended. Only the entries after that are read.
    #[doc(hidden)]
    pub resume: Option<Resume>,
}

/// The end of a replay that held.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Resume {
    /// The state after its last entry.
    pub state: State,
    /// The tree's right edge there.
    pub edge: Edge,
}

/// An entry that has held so far. Until the report is valid, nothing says that it is in the ledger.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Seen<'a> {
    /// Its line.
    pub line: &'a [u8],
    /// Its hash in the tree.
    pub leaf: Hash,
    /// The entry.
    pub entry: &'a Entry,
    /// The state after it. An extract has none.
    pub state: Option<&'a State>,
}

impl Options {
    /// Demands a whole ledger with all its history and content. It makes every check, has no anchor,
    /// and lets the other warnings only warn.
    pub fn new(key: Vkey) -> Self {
        Self {
            key,
            since: None,
            strict: false,
            allow: Vec::new(),
            partial: false,
            quick: false,
            command: None,
            witness_policy: None,
            resume: None,
        }
    }
}

/// Replays the evidence on all cores. Whatever goes wrong is in the report.
pub fn verify(source: &Source, options: &Options) -> Report {
    replay(source, options, |_, _| {}, |_| {})
}

/// Like [`verify`]. It tells `progress` how many entries are done, out of how many, and shows `observe`
/// each entry, in order, once it has held.
pub fn replay(
    source: &Source,
    options: &Options,
    mut progress: impl FnMut(u64, u64),
    mut observe: impl FnMut(Seen<'_>),
) -> Report {
    judge::judge(source, options, &mut progress, &mut observe)
}
