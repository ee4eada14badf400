//! What the timestamps in the evidence show.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use sigledger_core::Timestamp;
use sigledger_core::text::counted;

use crate::wording::span;

/// What the RFC 3161 timestamps in the evidence show. They show by when entries existed, and not
/// that there is no other history.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Timestamps {
    /// Whether roots were given. Without them no timestamp counts, and the other fields are empty.
    pub checked: bool,
    /// The authorities whose timestamps count.
    pub authorities: Vec<Authority>,
    /// How many entries, counted from the first, those timestamps cover.
    pub covered: u64,
    /// The earliest time by which all those entries are shown to have existed.
    pub as_of: Option<Timestamp>,
    /// The entry that is dated longest before the earliest timestamp that covers it. No covered
    /// entry can have been backdated by more.
    pub longest_wait: Option<Wait>,
    /// How many timestamps do not count, for each cause.
    pub ignored: BTreeMap<String, u64>,
}

/// A timestamp authority, with its timestamp on the largest tree.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Authority {
    /// The subject of its certificate.
    pub name: String,
    /// How many of its timestamps count.
    pub count: u64,
    /// The size of the largest tree that it stamped.
    pub size: u64,
    /// When it first stamped that tree.
    pub at: Timestamp,
}

/// An entry, with the earliest timestamp that covers it.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Wait {
    /// The entry's index.
    pub index: u64,
    /// The entry's own time.
    pub at: Timestamp,
    /// The timestamp's time.
    pub stamped: Timestamp,
}

impl Authority {
    /// Counts one more of its timestamps.
    pub(crate) fn add(&mut self, size: u64, at: Timestamp) {
        self.count += 1;
        if (size, Reverse(at)) > (self.size, Reverse(self.at)) {
            (self.size, self.at) = (size, at);
        }
    }
}

impl Timestamps {
    /// Says what the timestamps show of evidence whose checkpoint has `size` entries, in sentences.
    pub fn sentences(&self, size: u64) -> Vec<String> {
        if !self.checked {
            return vec![
                "The evidence has timestamps, which were not checked and count for nothing. Give \
                 their authority's roots with --tsa-roots."
                    .into(),
            ];
        }
        let mut all = Vec::new();
        for Authority { name, count, size, at } in &self.authorities {
            let (entries, count) = (span(0, *size), counted(*count, "timestamp"));
            all.push(format!("Authority {name} stamped {entries} at {at} ({count} in all)."));
        }
        if let Some(as_of) = self.as_of {
            all.push(format!(
                "Timestamps anchor {} in time, as existing by {as_of}. They do not rule out a \
                 second history.",
                span(0, self.covered)
            ));
        }
        if let Some(Wait { index, at, stamped }) = self.longest_wait {
            all.push(format!(
                "Entry {index} waited longest for a timestamp: it is dated {at}, and existed by \
                 {stamped}."
            ));
        }
        if self.covered < size {
            all.push(format!("No timestamp covers {}.", span(self.covered, size)));
        }
        for (cause, count) in &self.ignored {
            all.push(format!("Ignored {}: {cause}.", counted(*count, "timestamp")));
        }
        all
    }
}
