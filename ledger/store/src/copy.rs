//! Reading, for a backup, all that cannot be made again from the entries.

use std::sync::Arc;

use crate::follow::TURN;
use crate::{Error, Ledger, Row, Scan, Store, Table, View, lock, retry};

/// The tables that are in no export, and that the entries cannot remake.
pub const PRIVATE_TABLES: [Table; 3] = [Table::Secrets, Table::Notes, Table::Retries];
const ROWS_PER_READ: usize = 4096;

impl Ledger {
    /// Shows `each` the rows of the [`PRIVATE_TABLES`] that go with the view which it returns.
    /// Commits wait only while the secrets and the notes are read, and never for `each`.
    pub fn copy_private<E: From<Error>>(
        &self,
        mut each: impl FnMut(Table, Row) -> Result<(), E>,
    ) -> Result<Arc<View>, E> {
        let store = &*self.shared.store;
        let all = |table| {
            let rows = store.scan(table, Scan::up(&[], &[0xff], usize::MAX));
            rows.map(|rows| rows.into_iter().map(move |row| (table, row)))
        };
        let turn = store.sharing().map(|it| it.lock(TURN.0, TURN.1 * 10)).transpose()?;
        self.catch_up()?;
        let between = lock(&self.shared.committing);
        let (view, secrets) = (self.view()?, all(Table::Secrets)?);
        if store.head()? != view.checkpoint().head() {
            return Err(Error::store("the outcome of the last write is not known yet").into());
        }
        let held = secrets.chain(all(Table::Notes)?);
        drop((between, turn));
        held.into_iter().try_for_each(|(table, row)| each(table, row))?;
        each_row(store, Table::Retries, |row| match retry::is_past(&row.1, view.size()) {
            true => Ok(()),
            false => each(Table::Retries, row),
        })?;
        Ok(view)
    }
}

/// Shows `each` every row of a table whose keys do not start with 0xff, a few at a time.
pub fn each_row<E: From<Error>>(
    store: &dyn Store,
    table: Table,
    mut each: impl FnMut(Row) -> Result<(), E>,
) -> Result<(), E> {
    let mut from = Some(Vec::new());
    while let Some(start) = from {
        let rows;
        (rows, from) = page(store, table, &start)?;
        rows.into_iter().try_for_each(&mut each)?;
    }
    Ok(())
}

/// Some rows from `from` on, and where the next begin if there may be more.
pub(crate) fn page(
    store: &dyn Store,
    table: Table,
    from: &[u8],
) -> Result<(Vec<Row>, Option<Vec<u8>>), Error> {
    let rows = store.scan(table, Scan::up(from, &[0xff], ROWS_PER_READ))?;
    let next = rows.get(ROWS_PER_READ - 1).map(|(key, _)| [key, &[0][..]].concat());
    Ok((rows, next))
}
