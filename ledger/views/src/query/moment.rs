//! Finds the state at a given time or index.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;
use sigledger_core::ledger::LedgerRecovered;
use sigledger_core::{State, Timestamp};
use sigledger_replay::{Failure, ReplayedEntry};

use crate::{PERIOD_COVERED, Period, read_time};

/// The moment that a question is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum At {
    /// Just after the last entry.
    #[default]
    End,
    /// Just after this entry.
    Index(u64),
    /// The last millisecond of this day, minute or second.
    Time(Period),
}

/// Reads a number or `entry:N` as an index, and anything else as a date.
impl FromStr for At {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self, Failure> {
        let text = text.trim();
        let marked = text.strip_prefix("entry").map(|rest| rest.trim_start_matches([':', ' ']));
        match (marked.unwrap_or(text).parse(), read_time(text)) {
            (Ok(_), Ok(day)) => {
                let day: String = day.start.to_string().chars().take(10).collect();
                let ways = format!("write {day} for the day, or entry:{text} for the entry");
                Err(Failure::usage(format_args!("{text} is ambiguous: {ways}")))
            }
            (Ok(index), _) => Ok(Self::Index(index)),
            (_, time) => time.map(Self::Time),
        }
    }
}

/// The moment that an answer is about.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Moment {
    /// The time by which certificates, tokens and the license were judged.
    pub at: Timestamp,
    /// The index of the last entry that is included in the state.
    pub index: u64,
    /// The time of that entry.
    pub entry_at: Timestamp,
    /// Warnings for the reader, if a clock correction makes the moment uncertain.
    pub notes: Vec<String>,
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}, after entry {} ({})", self.at, self.index, self.entry_at)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "Note: {note}"))
    }
}

/// Captures the state at one moment during a replay.
pub(super) struct StateCapture {
    at: At,
    kept: Option<State>,
    /// If the clock passed the moment and was later set back over it, this is the last entry before
    /// that earlier passing.
    earlier_pass: Option<u64>,
    /// The entries at which the ledger went on after losing history.
    losses: Vec<u64>,
}

impl StateCapture {
    pub(super) fn new(at: At) -> Self {
        Self { at, kept: None, earlier_pass: None, losses: Vec::new() }
    }

    pub(super) fn see(&mut self, seen: ReplayedEntry<'_>) {
        let body = seen.entry.body();
        self.losses.extend(
            seen.entry.event().get().and_then(LedgerRecovered::abandoned).map(|_| body.index),
        );
        match self.at {
            At::Index(index) if body.index == index => {}
            At::Time(period) if body.at < period.end => {
                let kept = self.kept.as_ref().map(State::size);
                let passed = kept.filter(|size| *size < body.index).map(|size| size - 1);
                self.earlier_pass = passed.or(self.earlier_pass);
            }
            _ => return,
        }
        self.kept = seen.state.cloned();
    }

    /// Returns the captured state and its moment. `last` is the state at the end of the evidence.
    pub(super) fn finish(self, last: Option<&State>) -> Result<(State, Moment), Failure> {
        let last = last.ok_or_else(|| Failure::usage("The evidence has no state."))?;
        let (start, end) = (last.keys().first().map_or(last.at(), |key| key.at), last.size() - 1);
        let state = match (self.at, self.kept) {
            (At::End, _) => last.clone(),
            (_, Some(state)) => state,
            (At::Index(index), None) => {
                return Err(Failure::usage(format_args!(
                    "There is no entry {index}: the last is {end}."
                )));
            }
            (At::Time(_), None) => {
                return Err(Failure::usage(format_args!(
                    "That is before the ledger began, at {start}."
                )));
            }
        };
        let (index, entry_at, mut notes) = (state.size() - 1, state.at(), Vec::new());
        let at = match self.at {
            At::Time(period) if index < end => period.end - Duration::from_millis(1),
            // A day or a month stands for its end, so the evidence must reach that.
            At::Time(period) if period.end > entry_at + Duration::from_millis(1) => {
                let asked = period.end - Duration::from_millis(1);
                let failure = Failure::usage(format_args!(
                    "The evidence ends at {entry_at}, and says nothing of {asked}. Take newer \
                     evidence, or leave out --at for its end."
                ));
                let covered = format!("a time from {start} to {entry_at}");
                return Err(failure.rule(PERIOD_COVERED, covered, asked));
            }
            _ => entry_at,
        };
        notes.extend(self.earlier_pass.map(|earlier| {
            format!(
                "The clock was set back, so it passed that time more than once. This is the last \
                 time; for the one before, give --at entry:{earlier}."
            )
        }));
        if matches!(self.at, At::Time(_)) && self.losses.contains(&(index + 1)) {
            notes.push(format!(
                "Entries from this time may have been lost, so the state may have differed. Entry {} \
                 records the loss.",
                index + 1
            ));
        }
        if state.clock_corrections() < last.clock_corrections() {
            notes.push("The clock was set back later on, so this time may have been wrong.".into());
        }
        Ok((state, Moment { at, index, entry_at, notes }))
    }
}
