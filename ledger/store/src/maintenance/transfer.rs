//! Moving a ledger from one store to another, so that the two can never be served at the same time.
//!
//! A store that has a transfer mark is not served. The target is marked while it is filled. Then
//! the source is marked, and only then is the target's mark removed.

use std::sync::Arc;

use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{Checkpoint, Timestamp};

use crate::storage::transfer_mark::{self, ARRIVING, LEFT, NOTE, check_not_moved};
use crate::storage::{END, ENTRIES_PER_READ, read_entries};
use crate::{Batch, Error, Keys, Ledger, Scan, Scrub, Store, Table, View, check_roll};

const BATCH_BYTES: usize = 8 << 20;

/// Moves the ledger in `source` to `target`, which must be empty or hold a prefix of it. The source
/// must extend each checkpoint in `signed`. Both stores are replayed in full. If the move is
/// interrupted, run it again.
pub fn transfer(
    [source, target]: [&Arc<dyn Store>; 2],
    keys: &Keys,
    signed: &[Checkpoint],
) -> Result<Head, Error> {
    let marks = [transfer_mark::read(&**source)?, transfer_mark::read(&**target)?];
    // These two marks are left by a move that was interrupted just before its last step.
    if marks != [Some(LEFT.into()), Some(ARRIVING.into())] {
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
        return Err(Error::Transfer(
            "the target holds entries that this ledger does not; nothing was changed".into(),
        ));
    }

    // The target's consoles may have reported entries that the source lacks. That blocks the move,
    // unless the recovery key has since abandoned that history.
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

fn scrub(store: &Arc<dyn Store>, keys: &Keys, signed: &[Checkpoint]) -> Result<Arc<View>, Error> {
    // Nothing is appended, so the time does not matter.
    let ledger = Ledger::locked(Arc::clone(store), Arc::new(|| Timestamp::from_millis(0)));
    let ledger = ledger.guarded_by(signed.to_vec());
    ledger.unlock(keys.clone())?;
    let view = ledger.view()?;
    Scrub::new(Arc::clone(&view)).run(|_| true).map(|_| view)
}

/// Hashes the entries up to `end` in groups. `each` gets every group's lines, with a batch that
/// moves the head past them.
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
