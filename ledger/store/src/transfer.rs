//! Moving a ledger from one store to another, so that at no time can both be served.
//!
//! A note on a store says that it must not be. The target has one while it is filled. Then the source
//! gets one, and only then does the target lose its own.

use std::sync::Arc;

use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{Checkpoint, Timestamp};

use crate::load::ENTRIES_PER_READ;
use crate::store::END;
use crate::view::read_entries;
use crate::{Batch, Error, Keys, Ledger, Scan, Scrub, Store, Table, View, check_roll};

const NOTE: &str = "transfer";
const ARRIVING: &[u8] = b"arriving";
const LEFT: &[u8] = b"left";
const HELD: &[u8] = b"held";
const BATCH_BYTES: usize = 8 << 20;

/// Fails if a ledger has left this store, or has not all arrived in it.
pub fn check_not_moved(store: &dyn Store) -> Result<(), Error> {
    match stage(store)?.as_deref() {
        None | Some(HELD) => Ok(()),
        Some(LEFT) => Err(refusal("`sigledger migrate` has moved the ledger out of this store")),
        Some(_) => {
            Err(refusal("a move into this store is unfinished; run `sigledger migrate` again"))
        }
    }
}

/// The same, and also after [`hold_for_transfer`].
pub fn check_servable(store: &dyn Store) -> Result<(), Error> {
    if stage(store)?.as_deref() == Some(HELD) {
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

/// Moves the ledger in `source` to `target`, which must be empty or hold a beginning of it. The source
/// must extend each of the `signed`, and both are replayed in full. If it is cut short, run it again.
pub fn transfer(
    [source, target]: [&Arc<dyn Store>; 2],
    keys: &Keys,
    signed: &[Checkpoint],
) -> Result<Head, Error> {
    if (stage(&**source)?.as_deref(), stage(&**target)?.as_deref()) != (Some(LEFT), Some(ARRIVING))
    {
        check_not_moved(&**source)?;
    }
    let view = scrub(source, keys, signed)?;
    let (head, state) = (view.checkpoint().head(), view.state());
    let mut edge = Edge::default();
    let held = target.head()?;
    if held.size <= head.size {
        each_run(&**source, &mut edge, held.size, |_, _| Ok(()))?;
    }
    if edge.head() != held {
        return Err(refusal(
            "the target holds entries that this ledger does not; nothing was changed",
        ));
    }

    // Unless the recovery key has given up what the target's consoles miss.
    if !(state.has_lost_history() && state.last_recovery() >= Some(held.size)) {
        check_roll(&**target, &**source)?;
    }

    let others = Table::ALL.into_iter().filter(|table| *table != Table::Entries);
    let mut batch = Batch::extending(held);
    batch.clear = others.clone().collect();
    batch.put(Table::Notes, NOTE, ARRIVING);
    target.commit(&batch)?;
    if held.size > 0 {
        // What has been erased since the ledger was last here must not stay in the files.
        [Table::Blobs, Table::Secrets, Table::Notes]
            .into_iter()
            .try_for_each(|table| target.purge(table, &[], END))?;
    }
    each_run(&**source, &mut edge, head.size, |mut batch, lines| {
        for (index, line) in (batch.extends.size..).zip(lines) {
            batch.put(Table::Entries, index.to_be_bytes(), line);
        }
        target.commit(&batch)
    })?;
    others.into_iter().try_for_each(|table| copy(&**source, &**target, table, head))?;
    scrub(target, keys, signed)?;

    source.note(&[(NOTE.into(), Some(LEFT.into()))])?;
    target.note(&[(NOTE.into(), None)]).map(|()| head)
}

/// For a store that has been made anew from the rows of another.
pub(crate) fn forget(batch: &mut Batch) {
    batch.delete(Table::Notes, NOTE);
}

fn scrub(store: &Arc<dyn Store>, keys: &Keys, signed: &[Checkpoint]) -> Result<Arc<View>, Error> {
    // Nothing is appended, so the time does not matter.
    let ledger = Ledger::locked(Arc::clone(store), Arc::new(|| Timestamp::from_millis(0)));
    let ledger = ledger.guarded_by(signed.to_vec());
    ledger.unlock(keys.clone())?;
    let view = ledger.view()?;
    Scrub::new(Arc::clone(&view)).run(|_| true).map(|_| view)
}

/// Hashes the entries up to `end`, and gives `each` every run with a batch that moves the head over it.
fn each_run(
    store: &dyn Store,
    edge: &mut Edge,
    end: u64,
    mut each: impl FnMut(Batch, Vec<Vec<u8>>) -> Result<(), Error>,
) -> Result<(), Error> {
    while edge.size() < end {
        let mut batch = Batch::extending(edge.head());
        let lines = read_entries(store, edge.size()..end.min(edge.size() + ENTRIES_PER_READ))?;
        lines.iter().for_each(|line| edge.append(Hash::leaf(line)));
        batch.head = edge.head();
        edge.take_full_tiles();
        each(batch, lines)?;
    }
    Ok(())
}

fn copy(source: &dyn Store, target: &dyn Store, table: Table, head: Head) -> Result<(), Error> {
    // A blob may take 64 MiB.
    let limit = if table == Table::Blobs { 8 } else { 4096 };
    let (mut from, mut batch, mut bytes) = (Vec::new(), Batch::extending(head), 0);
    loop {
        let rows = source.scan(table, Scan::up(&from, END, limit))?;
        let Some((last, _)) = rows.last() else { return target.commit(&batch) };
        from = [last, &[0][..]].concat();
        for (key, value) in rows {
            bytes += key.len() + value.len();
            if (table, &key[..]) != (Table::Notes, NOTE.as_bytes()) {
                batch.put(table, key, value);
            }
        }
        if bytes >= BATCH_BYTES {
            target.commit(&batch)?;
            (batch, bytes) = (Batch::extending(head), 0);
        }
    }
}

fn stage(store: &dyn Store) -> Result<Option<Vec<u8>>, Error> {
    store.get(Table::Notes, NOTE.as_bytes())
}

fn refusal(why: &str) -> Error {
    Error::Transfer(why.into())
}
