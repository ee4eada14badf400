//! The scrub: replaying the stored entries in small steps, and comparing everything that was
//! derived from them.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sigledger_core::Vkey;
use sigledger_core::content::Absences;
use sigledger_core::tree::Hash;

use super::missing;
use crate::history::index;
use crate::history::load::{Tip, check_same_head, check_same_tiles, read_signed};
use crate::storage::read_page;
use crate::{Batch, Error, PRIVATE_TABLES, Table, View};

const ENTRIES_PER_STEP: u64 = 256;
/// Reading a row takes about this fraction of the time that replaying an entry does.
const ROWS_PER_ENTRY: usize = 64;

/// One pass over a ledger as of one view. It changes nothing, and the ledger may grow meanwhile.
pub struct Scrub {
    view: Arc<View>,
    keys: Vec<Vkey>,
    tip: Tip,
    /// The tables that have yet to be read, and the next key in the last of them.
    unread: (Vec<Table>, Vec<u8>),
    /// How many index rows the entries call for, and how many have been found.
    rows: (u64, u64),
    absences: Absences,
    found: Scrubbed,
}

/// The totals of a pass that found no damage.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scrubbed {
    /// The number of entries.
    pub size: u64,
    /// The root of the tree over those entries.
    pub root: Hash,
    /// How often an entry named a blob that is present and has the right hash.
    pub blobs: u64,
    /// How often an entry named a blob that is absent and is allowed to be, as after an erasure.
    pub blobs_absent: u64,
}

impl Scrub {
    /// Prepares a pass over the entries of `view`.
    pub fn new(view: Arc<View>) -> Self {
        view.store.forget_cached();
        let head = view.checkpoint().head();
        Self {
            keys: view.state().keys().iter().map(|key| key.vkey.clone()).collect(),
            tip: Tip::default(),
            unread: (
                [Table::Snapshot, Table::Index].into_iter().chain(PRIVATE_TABLES).collect(),
                Vec::new(),
            ),
            rows: (0, 0),
            absences: Absences::default(),
            found: Scrubbed { size: head.size, root: head.root, blobs: 0, blobs_absent: 0 },
            view,
        }
    }

    /// Runs the whole pass. After each step, `pace` gets the amount of work done, measured in
    /// entries, and returns whether to continue. A pass that is stopped returns `None`.
    /// [`Error::Damaged`] names the first difference.
    pub fn run(mut self, mut pace: impl FnMut(u64) -> bool) -> Result<Option<Scrubbed>, Error> {
        while self.tip.edge.size() < self.view.size() {
            if !pace(self.replay_some()?) {
                return Ok(None);
            }
        }
        check_same_head("the root", self.view.checkpoint().head(), self.tip.edge.head())?;
        if self.tip.state.as_ref() != Some(self.view.state()) {
            return Err(Error::damaged("the state", "it is not what the entries add up to"));
        }
        missing::check(&*self.view.store, &mut self.absences, self.view.size())?;
        while let Some(&table) = self.unread.0.last() {
            if !pace(self.read_some(table)?) {
                return Ok(None);
            }
        }
        match self.rows {
            (due, found) if due == found => Ok(Some(self.found)),
            (due, found) => {
                Err(Error::damaged("the index", format!("it has {found} rows, and not {due}")))
            }
        }
    }

    fn replay_some(&mut self) -> Result<u64, Error> {
        let (store, start) = (&*self.view.store, self.tip.edge.size());
        let mut rows = Batch::extending(self.view.checkpoint().head());
        let end = self.view.size().min(start + ENTRIES_PER_STEP);
        let read = |line: &[u8]| read_signed(line, &self.keys);
        let entries = self.tip.replay_to(end, store, &read, &mut rows)?;
        check_same_tiles(store, &self.tip.edge.take_full_tiles())?;
        for key in rows.writes.iter().map(|(_, key, _)| key).collect::<BTreeSet<_>>() {
            if store.get(Table::Index, key)?.is_none() {
                let lacking = format!("it lacks a row for entry {}", index::entry_of(key)?);
                return Err(Error::damaged("the index", lacking));
            }
            self.rows.0 += 1;
        }
        for entry in &entries {
            let mut absent = Vec::new();
            for address in entry.event().blobs() {
                match self.view.blob(address)? {
                    Some(_) => self.found.blobs += 1,
                    None => absent.push(address),
                }
            }
            self.found.blobs_absent += absent.len() as u64;
            self.absences.see(entry, &absent);
        }
        Ok(end - start)
    }

    /// Reads the next page of a table. Reading a row makes the store verify its own checksum of it.
    fn read_some(&mut self, table: Table) -> Result<u64, Error> {
        let (rows, next) = read_page(&*self.view.store, table, &self.unread.1)?;
        for (key, _) in rows.iter().filter(|_| table == Table::Index) {
            self.rows.1 += u64::from(index::entry_of(key)? < self.view.size());
        }
        self.unread.0.pop_if(|_| next.is_none());
        self.unread.1 = next.unwrap_or_default();
        Ok((rows.len() / ROWS_PER_ENTRY) as u64)
    }
}
