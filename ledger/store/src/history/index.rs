//! The search index. A row has no value: its key is a term and then an entry's index.

use std::collections::VecDeque;
use std::ops::Range;

use sigledger_core::signing::Assurance;
use sigledger_core::{BlobRef, Entry, Envelope, State, Timestamp};

use crate::{Batch, Error, Scan, Store, Table};

/// Starts the key of a time row. The key continues with the number of clock corrections so far, a
/// time, and the index of the first entry with that time.
const TIME: u8 = b'T';
/// Starts the key of a blob row. The key continues with an entry's index, and the address of a blob
/// that the entry names.
const BLOB: u8 = b'B';
const ROWS_PER_READ: usize = 128;

/// Something that an entry can be found by.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Term {
    /// The entry's subject.
    Subject(String),
    /// The entry's actor.
    Actor(String),
    /// The entry's type.
    Type(String),
    /// Something that the entry's data names. A signed step also has its proposal, and the keys
    /// and the operators that signed it.
    Mention(String),
}

/// Which entries to find.
#[derive(Clone, Debug, Default)]
pub struct Query {
    /// An entry must have at least one term from each list.
    pub filters: Vec<Vec<Term>>,
    /// Only entries dated this or later.
    pub since: Option<Timestamp>,
    /// Only entries dated before this.
    pub until: Option<Timestamp>,
    /// Only entries past this index, in the order of the search.
    pub after: Option<u64>,
    /// Whether to list the newest entries first.
    pub reverse: bool,
    /// The maximum number of entries to return.
    pub limit: usize,
}

/// How many entries a period has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The number of entries that were counted.
    pub count: u64,
    /// Whether counting stopped early, so that there are more than `count`.
    pub is_capped: bool,
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |all, part| Self {
            count: all.count + part.count,
            is_capped: all.is_capped || part.is_capped,
        })
    }
}

impl Term {
    fn key(&self, index: u64) -> Vec<u8> {
        let (tag, text) = match self {
            Self::Subject(text) => (b's', text),
            Self::Actor(text) => (b'a', text),
            Self::Type(text) => (b't', text),
            Self::Mention(text) => (b'm', text),
        };
        // 0xff is not in UTF-8, so no term's keys fall among another's.
        [&[tag], text.as_bytes(), &[0xff], &index.to_be_bytes()].concat()
    }
}

/// Adds an entry's index rows to the batch. `before` is the time of the previous entry, and `after`
/// is the state after this one.
pub(crate) fn put(batch: &mut Batch, entry: &Entry, before: Option<Timestamp>, after: &State) {
    let body = entry.body();
    for term in terms(entry, after) {
        batch.put(Table::Index, term.key(body.index), []);
    }
    if before != Some(body.at) {
        let key =
            [dated(after.clock_corrections(), body.at.millis()), body.index.to_be_bytes().into()]
                .concat();
        batch.put(Table::Index, key, []);
    }
    for blob in entry.event().blobs() {
        batch.put(Table::Index, [numbered(BLOB, body.index), blob.0.into()].concat(), []);
    }
}

/// `state` is the state after the entry, or any later one.
fn terms(entry: &Entry, state: &State) -> impl Iterator<Item = Term> {
    let body = entry.body();
    let own = [
        Term::Subject(body.subject.to_string()),
        Term::Actor(body.actor.to_string()),
        Term::Type(body.kind.clone()),
    ];
    let mut mentions = entry.event().mentions();
    if let Some(Assurance::Signed(id, proposal)) = state.signing().assurance(body) {
        mentions.push(format!("proposal:{id}"));
        for signer in &proposal.signers {
            mentions.push(format!("signing_key:{}", signer.key));
            mentions.extend(signer.operator.as_ref().map(|owner| format!("operator:{owner}")));
        }
        mentions.sort_unstable();
        mentions.dedup();
    }
    own.into_iter().chain(mentions.into_iter().map(Term::Mention))
}

/// Checks that the entry on this line really has the terms by which the index found it.
pub(crate) fn check_hit(index: u64, line: &str, state: &State, query: &Query) -> Result<(), Error> {
    let entry =
        Envelope::parse(line.as_bytes()).ok().and_then(|envelope| Entry::decode(envelope).ok());
    let has: Vec<_> = entry.iter().flat_map(|entry| terms(entry, state)).collect();
    if !query.filters.iter().all(|wanted| wanted.iter().any(|term| has.contains(term))) {
        return Err(Error::damaged("the index", format!("it has a wrong row for entry {index}")));
    }
    Ok(())
}

/// Returns the index of the entry that a row is about.
pub(crate) fn entry_of(key: &[u8]) -> Result<u64, Error> {
    let numbered = if key.first() == Some(&BLOB) { key.get(..9).unwrap_or_default() } else { key };
    ending(numbered).map(u64::from_be_bytes)
}

/// Returns the blobs that these entries name, in the order of the entries.
pub(crate) fn blobs(store: &dyn Store, entries: Range<u64>) -> Result<Vec<BlobRef>, Error> {
    let (from, to) = (numbered(BLOB, entries.start), numbered(BLOB, entries.end));
    let rows = store.scan(Table::Index, Scan::up(&from, &to, usize::MAX))?;
    rows.iter().map(|(key, _)| ending(key).map(BlobRef)).collect()
}

/// Searches the entries that `state` covers.
///
/// Time never goes back between two clock corrections. So within each such stretch of the ledger,
/// the query's period selects one contiguous range of entries.
pub(crate) fn search(store: &dyn Store, state: &State, query: &Query) -> Result<Vec<u64>, Error> {
    let mut stretches = 0..=state.clock_corrections();
    let mut found = Vec::new();
    while let Some(stretch) = if query.reverse { stretches.next_back() } else { stretches.next() } {
        let from = first_dated(store, stretch, query.since.map_or(0, Timestamp::millis))?;
        let to = first_dated(store, stretch, query.until.map_or(u64::MAX, Timestamp::millis))?;
        search_run(store, from..to.min(state.size()), query, &mut found)?;
    }
    Ok(found)
}

/// Counts the matches among `entries` in each period between two neighbouring `edges`.
///
/// Without filters, a count is the distance between two indexes, and is exact. With filters, one
/// pass reads the index, and skips the rest of a period once it has more than `cap` matches.
pub(crate) fn tally(
    store: &dyn Store,
    state: &State,
    filters: &[Vec<Term>],
    entries: Range<u64>,
    edges: &[Timestamp],
    cap: u64,
) -> Result<Vec<Tally>, Error> {
    let mut tallies = vec![Tally::default(); edges.len().saturating_sub(1)];
    let end = entries.end.min(state.size());
    for stretch in 0..=state.clock_corrections() {
        let first = |edge: &Timestamp| {
            Ok(first_dated(store, stretch, edge.millis())?.max(entries.start).min(end))
        };
        let firsts = edges.iter().map(first).collect::<Result<Vec<_>, Error>>()?;
        let (Some(&from), Some(&to)) = (firsts.first(), firsts.last()) else { break };
        let mut left = Window { range: from..to, reverse: false };
        let mut postings = Postings::of(filters);
        for (tally, period) in tallies.iter_mut().zip(firsts.windows(2)) {
            if filters.is_empty() {
                tally.count += period[1].saturating_sub(period[0]);
                continue;
            }
            while let Some(index) = next_match(store, &mut left, &mut postings)?
                && index < period[1]
            {
                tally.is_capped = tally.count == cap;
                if tally.is_capped {
                    left.skip_to(period[1]);
                } else {
                    tally.count += 1;
                    left.pass(index);
                }
            }
        }
    }
    Ok(tallies)
}

/// Searches one range of entries.
fn search_run(
    store: &dyn Store,
    range: Range<u64>,
    query: &Query,
    found: &mut Vec<u64>,
) -> Result<(), Error> {
    let mut left = Window { range, reverse: query.reverse };
    if let Some(after) = query.after {
        left.pass(after);
    }
    let mut filters = Postings::of(&query.filters);
    while found.len() < query.limit
        && let Some(index) = next_match(store, &mut left, &mut filters)?
    {
        found.push(index);
        left.pass(index);
    }
    Ok(())
}

/// Moves the window on to its first match, and returns that. The filters take turns to skip ahead
/// to their next match, so the cost depends on the filter with the fewest matches.
fn next_match(
    store: &dyn Store,
    left: &mut Window,
    filters: &mut [Vec<Postings<'_>>],
) -> Result<Option<u64>, Error> {
    'candidates: while let Some(candidate) = left.first() {
        for terms in &mut *filters {
            let nexts = terms.iter_mut().filter_map(|term| term.first_in(store, left).transpose());
            let nexts = nexts.collect::<Result<Vec<_>, _>>()?;
            match nexts.into_iter().min_by_key(|next| next.abs_diff(candidate)) {
                None => return Ok(None),
                Some(next) if next == candidate => {}
                Some(next) => {
                    left.skip_to(next);
                    continue 'candidates;
                }
            }
        }
        return Ok(Some(candidate));
    }
    Ok(None)
}

/// The indexes that a search has yet to look at.
struct Window {
    range: Range<u64>,
    reverse: bool,
}

impl Window {
    fn first(&self) -> Option<u64> {
        if self.reverse { self.range.clone().next_back() } else { self.range.clone().next() }
    }

    fn skip_to(&mut self, index: u64) {
        if self.reverse { self.range.end = index + 1 } else { self.range.start = index }
    }

    fn pass(&mut self, index: u64) {
        if self.reverse {
            self.range.end = self.range.end.min(index);
        } else {
            self.range.start = self.range.start.max(index.saturating_add(1));
        }
    }
}

/// The entries that have one term, read a few at a time.
struct Postings<'a> {
    term: &'a Term,
    ahead: VecDeque<u64>,
    more: bool,
}

impl<'a> Postings<'a> {
    fn of(filters: &'a [Vec<Term>]) -> Vec<Vec<Self>> {
        let unread = |term| Self { term, ahead: VecDeque::new(), more: true };
        filters.iter().map(|terms| terms.iter().map(unread).collect()).collect()
    }

    fn first_in(&mut self, store: &dyn Store, left: &Window) -> Result<Option<u64>, Error> {
        while self.ahead.pop_front_if(|index| !left.range.contains(index)).is_some() {}
        if self.ahead.is_empty() && self.more {
            let (from, to) = (self.term.key(left.range.start), self.term.key(left.range.end));
            let scan = Scan { from: &from, to: &to, reverse: left.reverse, limit: ROWS_PER_READ };
            for (key, _) in store.scan(Table::Index, scan)? {
                self.ahead.push_back(u64::from_be_bytes(ending(&key)?));
            }
            self.more = self.ahead.len() == ROWS_PER_READ;
        }
        Ok(self.ahead.front().copied())
    }
}

/// Returns the index of a stretch's first entry that is dated `millis` or later. If there is none,
/// it returns the next stretch's first index, or `u64::MAX` after the last stretch.
fn first_dated(store: &dyn Store, stretch: u64, millis: u64) -> Result<u64, Error> {
    let rows = store.scan(Table::Index, Scan::up(&dated(stretch, millis), &[TIME + 1], 1))?;
    rows.first().map_or(Ok(u64::MAX), |(key, _)| ending(key).map(u64::from_be_bytes))
}

fn dated(stretch: u64, millis: u64) -> Vec<u8> {
    [numbered(TIME, stretch), millis.to_be_bytes().into()].concat()
}

fn numbered(tag: u8, number: u64) -> Vec<u8> {
    [&[tag], &number.to_be_bytes()[..]].concat()
}

fn ending<const N: usize>(key: &[u8]) -> Result<[u8; N], Error> {
    key.last_chunk().copied().ok_or_else(|| Error::damaged("the index", "a key is too short"))
}
