//! The period that evidence covers, and the period that an answer drawn from it states.

use std::fmt;

use serde::Serialize;
use sigledger_core::text::counted;
use sigledger_core::{State, Timestamp};

/// The period for which evidence has every entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The first moment that is covered.
    pub from: Timestamp,
    /// The first moment that is not covered. It is no later than the time of the last entry,
    /// because the next entry could have that same time.
    pub until: Timestamp,
    /// Whether `from` is the start of the ledger. If so, all earlier times count as covered too.
    pub from_start: bool,
}

/// The period and the number of entries that an export, an extract or an audit report really has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Extent {
    /// The start of the period that was asked for, or else of the evidence.
    pub from: Timestamp,
    /// The end of the period that was asked for, or else the time of the evidence's last entry.
    pub until: Timestamp,
    /// The number of entries.
    pub rows: u64,
}

impl Coverage {
    /// Returns the coverage of a whole ledger, from its start until `end`.
    pub fn of_ledger(state: &State, end: Timestamp) -> Self {
        let from = state.keys().first().map_or(end, |first| first.at);
        Self { from, until: end, from_start: true }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = if self.from_start { "the ledger's start at " } else { "" };
        write!(f, "the time from {start}{} until {}", self.from, self.until)
    }
}

impl Extent {
    /// Makes an extent from its fields.
    pub fn new(from: Timestamp, until: Timestamp, rows: u64) -> Self {
        Self { from, until, rows }
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, from {} until {}", counted(self.rows, "row"), self.from, self.until)
    }
}
