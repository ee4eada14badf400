//! What the caller trusts, and what it demands of the evidence.

use sigledger_core::tree::Edge;
use sigledger_core::witness::Policy;
use sigledger_core::{Checkpoint, Id, State, Vkey};

use crate::timestamp::TsaRoots;
use crate::warning::PARTIAL_EVIDENCE;

/// The key to trust, and the demands to make of the evidence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Any of the ledger's keys, preferably the newest. It must come from outside the evidence.
    pub key: Vkey,
    /// An earlier checkpoint, which the evidence must extend.
    pub since: Option<Checkpoint>,
    /// Makes every warning a failure, except those in [`Self::allow`].
    pub strict: bool,
    /// The names of the warnings to accept. `content-missing` and `history-abandoned` leave the
    /// verdict undecided unless they are here, with or without [`Self::strict`].
    pub allow: Vec<String>,
    /// Accepts an extract or a receipt, with the verdict `ValidExtract` or `ValidReceipt`.
    pub partial: bool,
    /// Skips the ledger key's signature on ordinary entries, which the checkpoint still covers.
    pub quick: bool,
    /// Demands that signing be on, and that operators have signed every grant from this entry on.
    pub signed_from: Option<u64>,
    /// A command whose chain of signatures the report should include.
    pub command: Option<Id>,
    /// The witnesses whose quorum is demanded.
    pub witness_policy: Option<Policy>,
    /// The roots under which timestamps are trusted. At least one timestamp must then count.
    pub tsa_roots: Option<TsaRoots>,
    /// The point at which an earlier replay of the same ledger ended. Only the entries after it are
    /// read.
    pub resume: Option<Resume>,
}

/// The end of a valid replay, from which another can continue.
#[derive(Clone, Debug)]
pub struct Resume {
    /// The state after the last entry.
    pub state: State,
    /// The right edge of the tree after the last entry.
    pub edge: Edge,
}

impl Options {
    /// Makes the default options, which demand a whole ledger with all its history and content.
    /// Every check is made, no earlier checkpoint or witness is required, and other warnings do not
    /// fail.
    pub fn new(key: Vkey) -> Self {
        Self {
            key,
            since: None,
            strict: false,
            allow: Vec::new(),
            partial: false,
            quick: false,
            signed_from: None,
            command: None,
            witness_policy: None,
            tsa_roots: None,
            resume: None,
        }
    }

    /// Returns whether the warning with this name is allowed.
    pub(crate) fn allows(&self, name: &str) -> bool {
        (self.partial && name == PARTIAL_EVIDENCE) || self.allow.iter().any(|known| known == name)
    }
}
