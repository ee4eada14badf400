//! The period that a user asks for, and the check that the evidence covers it.

use serde::Serialize;
use sigledger_core::Timestamp;
use sigledger_replay::{Coverage, Extent, Failure};

use crate::read_time;

/// The name of the rule that a request breaks if the evidence does not cover its period.
pub const PERIOD_COVERED: &str = "period-covered";

/// A period that a user asks for. An end that is left open stands for that end of the evidence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Window {
    /// The first moment of the period.
    pub from: Option<Timestamp>,
    /// The first moment after the period.
    pub until: Option<Timestamp>,
}

impl Window {
    /// Makes the period that includes `from` and ends just before `until`.
    pub fn new(from: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self { from, until }
    }

    /// Reads a period from two typed dates. It runs from the start of `from` to the end of `to`.
    pub fn read(from: Option<&str>, to: Option<&str>) -> Result<Self, Failure> {
        let from = from.map(read_time).transpose()?.map(|period| period.start);
        let until = to.map(read_time).transpose()?.map(|period| period.end);
        match from.zip(until) {
            Some((from, until)) if from >= until => {
                let message = format!("the period would start at {from}, and end before {until}");
                Err(Failure::usage(message))
            }
            _ => Ok(Self { from, until }),
        }
    }

    /// Returns the period that an extract was asked for. An extract always names both ends, so it
    /// writes an open start as the year 1970, and an open end as the millisecond after the last
    /// entry.
    pub fn of_extract(since: Timestamp, until: Timestamp, coverage: Coverage) -> Self {
        Self {
            from: Some(since).filter(|since| since.millis() > 0),
            until: Some(until).filter(|until| until.millis() != coverage.until.millis() + 1),
        }
    }

    pub(crate) fn holds(&self, at: Timestamp) -> bool {
        self.from.is_none_or(|from| at >= from) && self.until.is_none_or(|until| at < until)
    }

    /// Returns the extent of an answer for this period that has `rows` entries. It fails unless
    /// `coverage` reaches both ends of the period, because the answer would look complete and not
    /// be.
    pub fn extent(self, coverage: Coverage, rows: u64) -> Result<Extent, Failure> {
        let until = self.until.unwrap_or(coverage.until);
        let from = self.from.unwrap_or(coverage.from.min(until));
        let remedy = if from > coverage.until {
            "Ask for an earlier period, or take newer evidence"
        } else if until > coverage.until {
            "Give an earlier end, leave the end out to get all that there is, or take newer evidence"
        } else if from < coverage.from && !coverage.from_start {
            "Give a later start, or use the whole ledger"
        } else {
            return Ok(Extent::new(from, until, rows));
        };
        let message =
            format!("the period is not covered: the evidence covers only {coverage}. {remedy}");
        let found = match self.until {
            Some(until) => format!("a period from {from} until {until}"),
            None => format!("a period from {from} on"),
        };
        let expected = format!("a period within {coverage}");
        Err(Failure::usage(message).rule(PERIOD_COVERED, expected, found))
    }

    /// Returns the extent of an audit report, as [`Self::extent`] does. It also refuses a period
    /// that ends before the ledger began, because the report judges the state at the period's end.
    pub fn report_extent(self, coverage: Coverage, rows: u64) -> Result<Extent, Failure> {
        if self.until.is_some_and(|until| until <= coverage.from) {
            let message = format!(
                "the period is before the ledger's first entry, which is dated {}, so there is \
                 nothing to report on",
                coverage.from
            );
            return Err(Failure::usage(message));
        }
        self.extent(coverage, rows)
    }
}
