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
use crate::{Board, Era, Error, Store};

const PREFIX: &str = "console/";
/// How long a silent console is waited for, if commits waited for a standby. If not, there is no limit.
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

#[derive(Default)]
pub(crate) struct Roll {
    /// A process with no name waits for the others, and they do not wait for it.
    name: Option<String>,
    /// The era that all had reached, and when that was seen.
    agreed: Option<(Era, Instant)>,
    /// The era that some have yet to reach, and since when.
    waiting: Option<(u64, Instant)>,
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
        self.set(board, Some(Record::Whole(era)))?;
        let mut awaited = Vec::new();
        for name in board.names(PREFIX)? {
            let Some(bytes) = board.read(&name)? else { continue };
            match serde_json::from_slice(&bytes).map_err(|error| Error::damaged(&name, error))? {
                Record::Lost(signed) if !holds(store, signed)? => {
                    return Err(Error::RolledBack { signed, stored: stored.size });
                }
                Record::Whole(earlier) if earlier.id != era.id => {
                    self.waiting.take_if(|(id, _)| *id != era.id);
                    let (_, since) = self.waiting.get_or_insert((era.id, Instant::now()));
                    let is_over = earlier.synchronous && since.elapsed() >= PATIENCE;
                    if !(is_over && board.swap(&name, Some(&bytes), None)?) {
                        awaited.push(name);
                    }
                }
                _ => {}
            }
        }
        if !awaited.is_empty() {
            return Err(Error::NotCurrent(format!(
                "the database has failed over, and {} has yet to say that nothing was lost",
                awaited.join(" and ")
            )));
        }
        self.agreed = Some((era, Instant::now()));
        Ok(())
    }

    /// Tells the others of a checkpoint that the store lacks.
    pub(crate) fn report_lost(&self, board: &dyn Board, signed: Head) -> Result<(), Error> {
        self.set(board, Some(Record::Lost(signed)))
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
