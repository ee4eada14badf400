//! The period that a visitor asks an export for. Its days are days in UTC.

use std::time::Duration;

use sigledger_core::{Entry, Timestamp};
use sigledger_replay::{Coverage, Extent};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::note;
use sigledger_runtime::pages::kit::Input;
use sigledger_views::{Window, read_time};

use crate::log::pages::days::{day, minute};

const MILLISECOND: Duration = Duration::from_millis(1);
const DAY_MILLIS: u64 = 24 * 60 * 60 * 1000;

/// A period as far as an export covers it.
#[derive(Default)]
pub(super) struct Covered {
    /// The period. Its end is open if it was still running.
    pub(super) window: Window,
    /// Whether the period that was asked for goes on after the export's end.
    pub(super) is_running: bool,
}

impl Covered {
    /// Reads the fields `from` and `to`.
    pub(super) fn read(input: &Input, coverage: Coverage) -> Answer<Self> {
        let (from, to) = (input.with("from", read_time)?, input.with("to", read_time)?);
        let (from, until) = (from.map(|from| from.start), to.map(|to| to.end));
        if from.zip(until).is_some_and(|(from, until)| from >= until) {
            return Err(Input::refuse("to", "the period ends before it starts"));
        }
        Self::of(Window::new(from, until), coverage, ["from", "to"])
    }

    /// Cuts a period off where `coverage` ends. One that lies wholly outside it is refused, beside
    /// the field for its start or its end.
    pub(super) fn of(
        asked: Window,
        coverage: Coverage,
        [from, to]: [&'static str; 2],
    ) -> Answer<Self> {
        if asked.from.is_some_and(|from| from > coverage.until) {
            let problem =
                format!("that period starts after the export ends, at {}", minute(coverage.until));
            return Err(Input::refuse(
                from,
                problem + ". Days are in UTC, so choose an earlier one",
            ));
        }
        if asked.until.is_some_and(|until| until <= coverage.from) {
            let problem =
                format!("that period ended before the ledger began, at {}", minute(coverage.from));
            return Err(Input::refuse(to, problem + ". Days are in UTC, so choose a later one"));
        }
        let until = asked.until.filter(|until| *until <= coverage.until);
        Ok(Self { window: Window::new(asked.from, until), is_running: until != asked.until })
    }
}

/// Saves the period that was picked for an export. Its entry does not have the period, because the
/// evidence is the whole ledger for any period.
pub(super) async fn save(runtime: &Runtime, export: &Entry, period: Window) -> Answer<()> {
    runtime.notes.write(vec![note(note_of(export), &(period.from, period.until))]).await
}

/// Returns the period that was picked for an export, if one was.
pub(super) fn picked(runtime: &Runtime, export: &Entry) -> Answer<Option<Window>> {
    Ok(runtime.notes.get(&note_of(export))?.map(|(from, until)| Window::new(from, until)))
}

/// The name has the entry's time, since after a restore another export may get the same index.
fn note_of(export: &Entry) -> String {
    format!("export/{}/{}", export.body().index, export.body().at.millis())
}

/// Returns the last whole calendar month, or with 3 `months` the last whole quarter.
pub(super) fn last_whole(months: u32, now: Timestamp) -> Answer<Window> {
    let today = day(now);
    let mut numbers = today.split('-').map(|number| number.parse::<u32>().unwrap_or(1));
    let month = numbers.next().unwrap_or(1) * 12 + numbers.next().unwrap_or(1) - 1;
    let end = month - month % months;
    let [from, to] =
        [end - months, end - 1].map(|month| format!("{}-{:02}", month / 12, month % 12 + 1));
    Window::read(Some(&from), Some(&to)).map_err(Refusal::internal)
}

/// The values of `from` and `to` that ask for this period. An open end is empty.
pub(super) fn typed(window: Window) -> [String; 2] {
    let from = window.from.map(|from| if is_midnight(from) { day(from) } else { from.to_string() });
    let last = |until| {
        if is_midnight(until) {
            day(until - MILLISECOND)
        } else {
            (until - MILLISECOND).to_string()
        }
    };
    [from, window.until.map(last)].map(Option::unwrap_or_default)
}

/// A period in words, such as `2026-12-01 to 2026-12-31 (UTC)`.
pub(super) fn in_words(from: Timestamp, until: Timestamp) -> String {
    match ends(from, until, |at| minute(at).replace(" UTC", "")) {
        [from, to] if from == to => format!("{from} (UTC)"),
        [from, to] => format!("{from} to {to} (UTC)"),
    }
}

/// A period for a file's name, such as `2026-12-01-to-2026-12-21T0944Z`.
pub(super) fn in_file_name(extent: Extent) -> String {
    let time = |at: Timestamp| format!("{:.15}Z", at.to_string().replace(':', ""));
    ends(extent.from, extent.until, time).join("-to-")
}

/// Writes the ends of a period as its first and last day, or with `time` if they fall within a day.
fn ends(from: Timestamp, until: Timestamp, time: impl Fn(Timestamp) -> String) -> [String; 2] {
    [
        if is_midnight(from) { day(from) } else { time(from) },
        if is_midnight(until) { day(until - MILLISECOND) } else { time(until) },
    ]
}

fn is_midnight(at: Timestamp) -> bool {
    at.millis().is_multiple_of(DAY_MILLIS)
}
