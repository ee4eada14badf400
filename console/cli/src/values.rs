//! The types and parsers of option values that several commands share.

use std::fmt;
use std::str::FromStr;

use clap::Args;
use sigledger_api::{Client, Decision, host};
use sigledger_core::{Id, Reason, Timestamp};
use sigledger_verify::read_time;

/// The id or name of something that the console looks up.
#[derive(Clone)]
/// The id or name of something, as it was typed. The console looks it up.
pub(crate) struct Target(String);

impl Target {
    /// Returns the API path of this item under `list`, followed by `action`.
    pub(super) fn path(&self, list: &str, action: &str) -> String {
        Client::path(list, &self.0, action)
    }
}

impl From<&Id> for Target {
    fn from(id: &Id) -> Self {
        Self(id.to_string())
    }
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim_matches([' ', '\t', '\r', '\n']) {
            "" => Err("expected an id or a name"),
            "." | ".." => Err("this name cannot be part of a URL; give the id instead"),
            text => Ok(Self(text.to_owned())),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Args)]
pub(crate) struct Why {
    /// Why. It goes into the ledger, for ever
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    reason: Option<Reason>,
}

impl Why {
    pub(super) fn decision(self) -> Decision {
        Decision { reason: self.reason }
    }
}

/// Removes the `kind:` prefix from an id, if it has one.
pub(super) fn bare<'a>(text: &'a str, kind: &str) -> &'a str {
    let text = text.trim();
    text.strip_prefix(kind).and_then(|rest| rest.strip_prefix(':')).unwrap_or(text)
}

/// Parses a date, or a length of time before now. A date stands for its first moment.
pub(super) fn moment(text: &str) -> Result<Timestamp, String> {
    // Text with a colon is a time of day, which would otherwise be read as hours, minutes and
    // seconds ago.
    match host::parse_duration(text.trim().trim_end_matches(" ago")) {
        Ok(ago) if !text.contains(':') => Ok(host::now() - ago),
        _ => read_time(text)
            .map(|period| period.start)
            .map_err(|failure| format!("{failure}. A time ago, such as 2h, works too")),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_date_reads_the_same_in_every_unambiguous_spelling() {
        for day in ["2026-02-01", "2026-2-1", "2026/02/01", "1 Feb 2026", "February 1, 2026"] {
            assert_eq!(moment(day).unwrap().to_string(), "2026-02-01T00:00:00.000Z", "{day}");
        }
        for time in [
            "2026-02-01T09:30:00.000Z",
            " 2026-02-01 09:30 ",
            "2026-02-01 09:30:00 UTC",
            "2026-02-01T10:30+01:00",
            "2026/02/01 09:30:00",
            "Sun, 01 Feb 2026 04:30:00 -0500",
        ] {
            assert_eq!(moment(time).unwrap().to_string(), "2026-02-01T09:30:00.000Z", "{time}");
        }
    }

    #[test]
    fn a_date_with_two_readings_is_refused() {
        for bad in ["01/02/2026", "01/02/26", "1.2.26", "2026-02-30", "09:30:00", "2026", ""] {
            assert!(moment(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_length_of_time_counts_back_from_now() {
        for text in ["2h", "2 hours ago"] {
            let (before, found, after) = (host::now(), moment(text).unwrap(), host::now());
            assert!((before..=after).contains(&(found + Duration::from_secs(7200))));
        }
    }
}
