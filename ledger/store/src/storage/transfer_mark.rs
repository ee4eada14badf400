//! The note that keeps a store from being served while, or after, its ledger is moved.

use crate::{Error, Store, Table};

/// The name of the note. The PostgreSQL function `extend` looks for it too.
pub(crate) const NOTE: &str = "transfer";
/// The store is being filled by a move.
pub(crate) const ARRIVING: &[u8] = b"arriving";
/// The ledger has moved to another store.
pub(crate) const LEFT: &[u8] = b"left";
/// The store is a copy that may be moved, but not served.
const HELD: &[u8] = b"held";

/// Fails if the ledger has been moved out of this store, or a move into it is unfinished.
pub fn check_not_moved(store: &dyn Store) -> Result<(), Error> {
    match read(store)?.as_deref() {
        None | Some(HELD) => Ok(()),
        Some(LEFT) => Err(refusal("`sigledger migrate` has moved the ledger out of this store")),
        Some(_) => {
            Err(refusal("a move into this store is unfinished; run `sigledger migrate` again"))
        }
    }
}

/// Like [`check_not_moved`], but also fails after [`hold_for_transfer`].
pub fn check_servable(store: &dyn Store) -> Result<(), Error> {
    if read(store)?.as_deref() == Some(HELD) {
        return Err(refusal(
            "this is a copy of a database that may still be served; move it back with `sigledger migrate --to postgres`",
        ));
    }
    check_not_moved(store)
}

/// Keeps a copy of a ledger from being served, but lets it be moved.
pub fn hold_for_transfer(store: &dyn Store) -> Result<(), Error> {
    store.note(&[(NOTE.into(), Some(HELD.into()))])
}

/// Reads the store's mark, if it has one.
pub(crate) fn read(store: &dyn Store) -> Result<Option<Vec<u8>>, Error> {
    store.get(Table::Notes, NOTE.as_bytes())
}

fn refusal(why: &str) -> Error {
    Error::Transfer(why.into())
}
