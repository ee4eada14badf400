//! Warnings: things that break no rule, but that an auditor must know.

use serde::Serialize;
use sigledger_core::State;
use sigledger_core::text::visible;

/// The name of the warning that every extract and receipt gets. `Options::partial` allows it.
pub(crate) const PARTIAL_EVIDENCE: &str = "partial-evidence";

/// Something that the rules allow, and that an auditor must know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// The warning's stable name.
    pub name: String,
    /// How many entries gave the warning.
    pub count: u64,
    /// The index of the first entry that gave it.
    pub index: u64,
    /// What happened in that first entry.
    pub detail: String,
}

impl Warning {
    /// Makes a warning that only the entry at `index` has given.
    pub fn new(name: &str, index: u64, detail: String) -> Self {
        Self { name: name.to_owned(), count: 1, index, detail }
    }

    /// Returns the warnings that the rules have given up to this state.
    pub fn all_of(state: &State) -> Vec<Self> {
        let warnings = state.warnings().map(|(name, warned)| Self {
            name: name.to_owned(),
            count: warned.count,
            index: warned.first,
            detail: visible(&warned.detail).into_owned(),
        });
        warnings.collect()
    }
}
