//! Periods: the one that is asked for, the one that evidence covers, and the one that an answer states.

use std::fmt;

use serde::Serialize;
use sigledger_core::{State, Timestamp};

use crate::text::counted;
use crate::{Failure, Kind, Report, read_time};

/// The rule of the failure for a period that the evidence does not cover.
pub const PERIOD_COVERED: &str = "period-covered";

/// A stretch of time that is asked for. An open end stands for that end of the evidence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Window {
    /// Its first moment.
    pub from: Option<Timestamp>,
    /// The first moment after it.
    pub until: Option<Timestamp>,
}

/// The time for which evidence holds every entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// Its first moment.
    pub from: Timestamp,
    /// The first moment that is not covered. It is the time of the last entry at the latest, because
    /// the next entry may have that same time.
    pub until: Timestamp,
    /// Whether `from` is the ledger's own start, which covers all time before it too.
    pub from_start: bool,
}

/// What an export, an extract or a report really holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Extent {
    /// The start of the period that was asked for, or else of the evidence.
    pub from: Timestamp,
    /// The end of that period, or else the time of the evidence's last entry.
    pub until: Timestamp,
    /// How many entries it has.
    pub rows: u64,
}

impl Window {
    /// From the first moment, and before the second.
    pub fn new(from: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self { from, until }
    }

    /// From the start of one typed date to the end of another, so that `to` is included.
    pub fn read(from: Option<&str>, to: Option<&str>) -> Result<Self, Failure> {
        let from = from.map(read_time).transpose()?.map(|period| period.start);
        let until = to.map(read_time).transpose()?.map(|period| period.end);
        match from.zip(until) {
            Some((from, until)) if from >= until => {
                let message = format!("the period would start at {from}, and end before {until}");
                Err(Failure::new(Kind::Usage, message))
            }
            _ => Ok(Self { from, until }),
        }
    }

    /// What an extract's period asks for. An extract always names both ends: an open start as the
    /// year 1970, and an open end as the millisecond after the last entry.
    pub fn of_extract(since: Timestamp, until: Timestamp, coverage: Coverage) -> Self {
        Self {
            from: Some(since).filter(|since| since.millis() > 0),
            until: Some(until).filter(|until| until.millis() != coverage.until.millis() + 1),
        }
    }

    pub(crate) fn holds(&self, at: Timestamp) -> bool {
        self.from.is_none_or(|from| at >= from) && self.until.is_none_or(|until| at < until)
    }
}

impl Coverage {
    /// Of a ledger from its start until `end`.
    pub fn of_ledger(state: &State, end: Timestamp) -> Self {
        let from = state.keys().first().map_or(end, |first| first.at);
        Self { from, until: end, from_start: true }
    }

    /// Of evidence that has held.
    pub(crate) fn of(report: &Report) -> Result<Self, Failure> {
        let whole = report.state.as_ref().map(|state| Self::of_ledger(state, state.at()));
        let part = report.extract.as_ref().map(|partial| partial.covers);
        whole.or(part).ok_or_else(|| Failure::new(Kind::Usage, "the evidence covers no period"))
    }

    /// The extent of an answer with `rows` entries for the period `asked`. A period that is not
    /// covered to both ends is refused, because its answer would look complete and not be.
    pub fn extent(self, asked: Window, rows: u64) -> Result<Extent, Failure> {
        let until = asked.until.unwrap_or(self.until);
        let from = asked.from.unwrap_or(self.from.min(until));
        let remedy = if from > self.until {
            "Ask for an earlier period, or take newer evidence"
        } else if until > self.until {
            "Give an earlier end, leave the end out to get all that there is, or take newer evidence"
        } else if from < self.from && !self.from_start {
            "Give a later start, or use the whole ledger"
        } else {
            return Ok(Extent { from, until, rows });
        };
        let message =
            format!("the period is not covered: the evidence covers only {self}. {remedy}");
        let found = match asked.until {
            Some(until) => format!("a period from {from} until {until}"),
            None => format!("a period from {from} on"),
        };
        let expected = format!("a period within {self}");
        Err(Failure::new(Kind::Usage, message).rule(PERIOD_COVERED, expected, found))
    }

    /// Like [`Self::extent`]. A report also judges a state, and before the ledger's start there is none.
    pub fn report_extent(self, asked: Window, rows: u64) -> Result<Extent, Failure> {
        if asked.until.is_some_and(|until| until <= self.from) {
            let message = format!(
                "the period is before the ledger's first entry, which is dated {}, so there is \
                 nothing to report on",
                self.from
            );
            return Err(Failure::new(Kind::Usage, message));
        }
        self.extent(asked, rows)
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = if self.from_start { "the ledger's start at " } else { "" };
        write!(f, "the time from {start}{} until {}", self.from, self.until)
    }
}

impl Extent {
    /// See the fields.
    pub fn new(from: Timestamp, until: Timestamp, rows: u64) -> Self {
        Self { from, until, rows }
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, from {} until {}", counted(self.rows, "row"), self.from, self.until)
    }
}
