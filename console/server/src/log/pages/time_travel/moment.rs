//! Finds the place in the ledger for a time or an entry's index. It picks the same entry as the
//! verifier's `--at`, but uses the search index where the verifier replays.

use std::time::Duration;

use sigledger_core::ledger::{ClockCorrected, LedgerRecovered};
use sigledger_core::{Entry, EventType, Timestamp};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::kit::{Block, Input, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term, View};
use sigledger_views::read_time;

use super::layout::STATE;
use crate::log::period::coverage;

pub(crate) struct Moment {
    /// The index of the last entry that is included.
    pub(crate) index: u64,
    /// The time by which certificates, tokens and the license are judged.
    pub(crate) at: Timestamp,
    /// The last entry before the clock first passed this time, if the clock was later set back
    /// across it.
    earlier_pass: Option<u64>,
    /// The first clock correction after this moment.
    corrected_in: Option<u64>,
    /// The entry that records a loss of history, if this time falls in what was lost.
    lost_in: Option<u64>,
}

impl Moment {
    /// Reads the moment from whichever of two fields is filled in, or else takes the present. A
    /// time stands for its last millisecond.
    pub(crate) fn read(visitor: &Visitor, time: &'static str, entry: &'static str) -> Answer<Self> {
        let (view, input, now) = (&*visitor.view, &visitor.input, visitor.now());
        let (last, covered) = (view.size() - 1, coverage(view, now));
        let number = input.flag(entry).then(|| input.count::<u64>(entry)).transpose()?;
        let (index, at, until) = match (input.with(time, read_time)?, number) {
            (None, None) => (last, now, None),
            (Some(_), Some(_)) => {
                return Err(Input::refuse(entry, "give a time or an entry, not both"));
            }
            (None, Some(index)) if index > last => {
                return Err(Input::refuse(entry, format!("the last entry is {last}")));
            }
            (None, Some(index)) => (index, entry_at(view, index)?.body().at, None),
            (Some(period), None) if period.end > covered.until + Duration::from_millis(1) => {
                let problem = format!(
                    "the end of that time has not come yet, and the ledger covers only {covered}; \
                     leave it empty for now"
                );
                return Err(Input::refuse(time, problem));
            }
            (Some(period), None) => {
                let early = || Input::refuse(time, "that is before the ledger began");
                let index = last_before(view, period.end, None)?.ok_or_else(early)?;
                (index, period.end - Duration::from_millis(1), Some(period.end))
            }
        };

        let filters = vec![vec![Term::Type(ClockCorrected::NAME.into())]];
        let corrections = view.search(&Query { filters, limit: usize::MAX, ..Query::default() })?;
        let (before, after) =
            corrections.split_at(corrections.partition_point(|correction| *correction <= index));
        let mut earlier_pass = None;
        for (&correction, until) in
            before.iter().filter_map(|correction| Some((correction, until?)))
        {
            let passed = last_before(view, until, Some(correction))?;
            earlier_pass = passed.filter(|passed| passed + 1 < correction).or(earlier_pass);
        }
        let next =
            (until.is_some() && index < last).then(|| entry_at(view, index + 1)).transpose()?;
        let is_loss =
            |next: &Entry| next.event().get().and_then(LedgerRecovered::abandoned).is_some();
        let lost_in = next.filter(is_loss).map(|_| index + 1);
        Ok(Self { index, at, earlier_pass, corrected_in: after.first().copied(), lost_in })
    }

    pub(crate) fn text(&self) -> Text {
        Text::time(self.at) + ", after " + Text::entry(self.index)
    }

    /// Returns notices that explain how a clock correction or a loss of history affects this moment.
    pub(crate) fn notices(&self) -> impl Iterator<Item = Block> {
        let twice = self.earlier_pass.map(|index| {
            Text::plain("The clock was set back, so it passed ")
                + self.at
                + " more than once. This is the last time. See "
                + Text::link(format!("{STATE}?entry={index}"), "the time before")
                + "."
        });
        let doubted = self.corrected_in.map(|index| {
            Text::plain("The clock was set back later, in ")
                + Text::entry(index)
                + ", so "
                + self.at
                + " may have been the wrong time."
        });
        let lost = self.lost_in.map(|index| {
            Text::plain("Entries from ")
                + self.at
                + " may have been lost, so the state may have differed. The loss is recorded in "
                + Text::entry(index)
                + "."
        });
        twice.into_iter().chain(doubted).chain(lost).map(|text| Block::notice(Tone::Warning, text))
    }
}

/// Returns the last entry that is dated before `until`, among those before the entry `below`.
fn last_before(view: &View, until: Timestamp, below: Option<u64>) -> Answer<Option<u64>> {
    let query =
        Query { until: Some(until), after: below, reverse: true, limit: 1, ..Query::default() };
    Ok(view.search(&query)?.pop())
}
