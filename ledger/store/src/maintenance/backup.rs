//! Reading the tables that a backup needs besides the entries and blobs.

use std::sync::Arc;

use crate::cluster::Cluster;
use crate::sequencer::retry;
use crate::sync::lock;
use crate::{Error, Ledger, Row, Scan, Table, View, each_row};

/// The tables that no export includes, and that cannot be rebuilt from the entries.
pub const PRIVATE_TABLES: [Table; 3] = [Table::Secrets, Table::Notes, Table::Retries];

impl Ledger {
    /// Passes the rows of the [`PRIVATE_TABLES`] to `each`, and returns the view that they belong
    /// to. Commits wait only while the secrets and the notes are read, and never for `each`.
    pub fn copy_private<E: From<Error>>(
        &self,
        mut each: impl FnMut(Table, Row) -> Result<(), E>,
    ) -> Result<Arc<View>, E> {
        let store = &*self.shared.store;
        let all = |table| {
            let rows = store.scan(table, Scan::up(&[], &[0xff], usize::MAX));
            rows.map(|rows| rows.into_iter().map(move |row| (table, row)))
        };
        let turn = self.cluster.as_deref().map(Cluster::pause_writers).transpose()?;
        self.catch_up()?;
        let between_commits = lock(&self.shared.committing);
        let (view, secrets) = (self.view()?, all(Table::Secrets)?);
        if store.head()? != view.checkpoint().head() {
            return Err(Error::store("the outcome of the last write is not known yet").into());
        }
        let held = secrets.chain(all(Table::Notes)?);
        drop((between_commits, turn));
        held.into_iter().try_for_each(|(table, row)| each(table, row))?;
        each_row(store, Table::Retries, |row| match retry::is_past(&row.1, view.size()) {
            true => Ok(()),
            false => each(Table::Retries, row),
        })?;
        Ok(view)
    }
}
