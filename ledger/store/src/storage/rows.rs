//! Reading entries, secrets and whole tables from a store.

use std::ops::Range;

use sigledger_core::tree::Head;

use crate::{Error, Row, Scan, Store, Table};

/// How many entries a long pass over the ledger holds in memory at once.
pub(crate) const ENTRIES_PER_READ: u64 = 2048;
const ROWS_PER_READ: usize = 4096;

/// Reads the head of a ledger that is not empty, and checks that no entry lies past it.
pub(crate) fn stored_head(store: &dyn Store) -> Result<Head, Error> {
    let head = store.head()?;
    // Continuing from a head that was set back would sign a second entry for the same index. The
    // head is read again because another console may have just committed.
    if store.get(Table::Entries, &head.size.to_be_bytes())?.is_some() && store.head()? == head {
        return Err(Error::damaged("the head", format!("there are entries past {head}")));
    }
    if head.size == 0 { Err(Error::Empty) } else { Ok(head) }
}

/// Reads the lines of a range of entries. It fails if any of them is missing.
pub(crate) fn read_entries(store: &dyn Store, range: Range<u64>) -> Result<Vec<Vec<u8>>, Error> {
    let (from, to) = (range.start.to_be_bytes(), range.end.to_be_bytes());
    let mut rows = store.scan(Table::Entries, Scan::up(&from, &to, usize::MAX))?.into_iter();
    let line = |index: u64| match rows.next() {
        Some((key, line)) if key == index.to_be_bytes() => Ok(line),
        _ => Err(Error::damaged(format!("entry {index}"), "it is missing")),
    };
    range.map(line).collect()
}

/// Passes every row of a table to `each`, reading a page at a time. Keys that start with 0xff are
/// left out.
pub fn each_row<E: From<Error>>(
    store: &dyn Store,
    table: Table,
    mut each: impl FnMut(Row) -> Result<(), E>,
) -> Result<(), E> {
    let mut from = Some(Vec::new());
    while let Some(start) = from {
        let rows;
        (rows, from) = read_page(store, table, &start)?;
        rows.into_iter().try_for_each(&mut each)?;
    }
    Ok(())
}

/// Reads one page of rows, starting at `from`. Also returns where the next page starts, if there
/// may be one.
pub(crate) fn read_page(
    store: &dyn Store,
    table: Table,
    from: &[u8],
) -> Result<(Vec<Row>, Option<Vec<u8>>), Error> {
    let rows = store.scan(table, Scan::up(from, &[0xff], ROWS_PER_READ))?;
    let next = rows.get(ROWS_PER_READ - 1).map(|(key, _)| [key, &[0][..]].concat());
    Ok((rows, next))
}

/// Reads a secret that [`crate::Proposal::secret`] stored. It needs no open ledger, because the
/// ledger's own key is one of the secrets.
pub fn read_secret(store: &dyn Store, name: &str) -> Result<Option<Vec<u8>>, Error> {
    store.get(Table::Secrets, name.as_bytes())
}

/// Lists the names of the secrets that start with `prefix`.
pub fn secret_names(store: &dyn Store, prefix: &str) -> Result<Vec<String>, Error> {
    let end = [prefix.as_bytes(), &[0xff]].concat();
    let rows = store.scan(Table::Secrets, Scan::up(prefix.as_bytes(), &end, usize::MAX))?;
    Ok(rows.into_iter().map(|(name, _)| String::from_utf8_lossy(&name).into_owned()).collect())
}
