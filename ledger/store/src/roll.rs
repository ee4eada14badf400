//! The roll call after a failover.
//!
//! A commit that the new primary lacks may be known to one console alone, and any other would sign
//! something else in its place. So each console keeps a record of the era in which it last found all
//! that it has signed to be in the store, and none goes on while another's is from an earlier one.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sigledger_core::Timestamp;
use sigledger_core::tree::Head;

use crate::load::holds;
use crate::{Board, Era, Error, Store, check_servable};

const PREFIX: &str = "console/";
/// How long a silent console is waited for after a restart, or if commits waited for a standby. If not, there is no limit.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often the records are read while all is well.
pub(crate) const RECHECK: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Whole(Era),
    /// It knows of a checkpoint that the store does not hold.
    Lost(Head),
}

/// A record with its name and its bytes.
type Read = (String, Vec<u8>, Record);

#[derive(Default)]
pub(crate) struct Roll {
    /// A process with no name waits for the others, and they do not wait for it.
    name: Option<String>,
    /// The era that all had reached, and when that was seen.
    agreed: Option<(Era, Instant)>,
    /// The era as it was last seen, since when, and whether commits waited for a standby before it.
    era: Option<(Era, Instant, bool)>,
    /// Whether they did not, and some have yet to be heard. A second failover does not end that.
    is_waiting_for_good: bool,
}

impl Roll {
    pub(crate) fn of(id: Option<&str>) -> Self {
        Self { name: id.map(|id| format!("{PREFIX}{id}")), ..Self::default() }
    }

    /// Says that the store, at `stored` in this era, holds all that this process has signed. It fails
    /// until every other has said the same.
    pub(crate) fn call(
        &mut self,
        (store, board): (&dyn Store, &dyn Board),
        (stored, era): (Head, Era),
    ) -> Result<(), Error> {
        if self.agreed.is_some_and(|(agreed, at)| agreed == era && at.elapsed() < RECHECK) {
            return Ok(());
        }
        self.agreed = None;
        check_servable(store)?;
        let records = records(board)?;
        check_held(&records, store, stored)?;
        self.set(board, Some(Record::Whole(era)))?;
        if self.era.is_none_or(|(known, ..)| known.id() != era.id()) {
            // That commits stopped waiting for a standby may itself be among what was lost.
            let was_safe = self.era.is_none_or(|(known, ..)| known.synchronous);
            self.era = Some((era, Instant::now(), was_safe && !self.is_waiting_for_good));
        }
        let Some((known, since, was_safe)) = &mut self.era else { return Ok(()) };
        (*known, self.is_waiting_for_good) = (era, !*was_safe);
        let mut awaited = Vec::new();
        for (name, bytes, record) in records {
            let Record::Whole(earlier) = record else { continue };
            let is_safe = earlier.timeline == era.timeline || (earlier.synchronous && *was_safe);
            let is_heard = earlier.id() == era.id() || Some(&name) == self.name.as_ref();
            let is_over = || is_safe && since.elapsed() >= PATIENCE;
            if !(is_heard || (is_over() && board.swap(&name, Some(&bytes), None)?)) {
                awaited.push(name);
            }
        }
        check_heard(&awaited)?;
        (self.agreed, self.is_waiting_for_good) = (Some((era, Instant::now())), false);
        Ok(())
    }

    /// Tells the others of a checkpoint that the store lacks.
    pub(crate) fn report_lost(&self, board: &dyn Board, signed: Head) -> Result<(), Error> {
        let has_said_more = |(name, _, record): &Read| {
            Some(name) == self.name.as_ref()
                && matches!(record, Record::Lost(it) if it.size > signed.size)
        };
        match records(board)?.iter().any(has_said_more) {
            true => Ok(()),
            false => self.set(board, Some(Record::Lost(signed))),
        }
    }

    /// A failover that keeps this deletion keeps all that was committed before it.
    pub(crate) fn leave(&self, board: &dyn Board) -> Result<(), Error> {
        self.set(board, None)
    }

    fn set(&self, board: &dyn Board, record: Option<Record>) -> Result<(), Error> {
        let Some(name) = &self.name else { return Ok(()) };
        let new = record.map(|it| serde_json::to_vec(&it)).transpose().map_err(Error::store)?;
        let (old, never) = (board.read(name)?, Timestamp::from_millis(u64::MAX));
        if old == new || board.swap(name, old.as_deref(), new.as_deref().map(|new| (new, never)))? {
            return Ok(());
        }
        Err(Error::NotCurrent(format!("another process has changed {name}")))
    }
}

/// Holds the ledger in `history` against the word that consoles have left in `shared`, for a command
/// that has that store alone. It fails with [`Error::RolledBack`] if one has signed more, and with
/// [`Error::NotCurrent`] if one may have.
pub fn check_roll(shared: &dyn Store, history: &dyn Store) -> Result<(), Error> {
    let Some(board) = shared.shareable() else { return Ok(()) };
    let (records, (_, era)) = (records(board)?, board.confirm()?);
    check_held(&records, history, history.head()?)?;
    let is_awaited = |(.., record): &Read| matches!(record, Record::Whole(it) if it.timeline != era.timeline && !it.synchronous);
    check_heard(&Vec::from_iter(records.into_iter().filter(is_awaited).map(|(name, ..)| name)))
}

fn records(board: &dyn Board) -> Result<Vec<Read>, Error> {
    let mut records = Vec::new();
    for name in board.names(PREFIX)? {
        let Some(bytes) = board.read(&name)? else { continue };
        let record =
            serde_json::from_slice(&bytes).map_err(|error| Error::damaged(&name, error))?;
        records.push((name, bytes, record));
    }
    Ok(records)
}

fn check_held(records: &[Read], store: &dyn Store, stored: Head) -> Result<(), Error> {
    records.iter().try_for_each(|(.., record)| match *record {
        Record::Lost(signed) if !holds(store, signed)? => {
            Err(Error::RolledBack { signed, stored: stored.size })
        }
        _ => Ok(()),
    })
}

fn check_heard(awaited: &[String]) -> Result<(), Error> {
    match awaited.join(" and ") {
        names if names.is_empty() => Ok(()),
        names => Err(Error::NotCurrent(format!(
            "the database has restarted or failed over, and {names} has yet to say that nothing was lost"
        ))),
    }
}
