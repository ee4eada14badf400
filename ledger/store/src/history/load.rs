//! Reading the store back: at start-up, after a failed write, and to rebuild it.

use rayon::prelude::*;
use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{
    DecodeError, Entry, Envelope, State, Timestamp, VerifiedCheckpoint, Vkey, rules,
};

use crate::history::index;
use crate::history::signers::signers;
use crate::history::snapshot::Snapshot;
use crate::storage::{
    ENTRIES_PER_READ, damaged_tile, read_entries, read_tile, stored_head, tile_key,
};
use crate::{Batch, Error, Keys, Store, Table};

/// The end of the ledger, with everything that the sequencer needs in order to append.
#[derive(Clone, Default)]
pub(crate) struct Tip {
    /// The state after the last entry, or `None` before the first.
    pub(crate) state: Option<State>,
    pub(crate) edge: Edge,
    /// The ledger's size when the stored snapshot was taken.
    pub(crate) snapshot: u64,
}

/// Rebuilds the tiles, the index and the snapshot from the entries, checking every signature and
/// rule. Nothing is changed unless all entries are valid. If the rebuild is interrupted, the next
/// start finishes it.
pub fn rebuild(store: &dyn Store, keys: impl Into<Keys>) -> Result<Head, Error> {
    Ok(remake(store, &keys.into(), stored_head(store)?)?.edge.head())
}

/// Reads the snapshot and replays the entries after it. Whatever has happened to the disk, the
/// result is a history that these keys signed. Only the loss of the newest entries goes unnoticed
/// here.
pub(crate) fn load(store: &dyn Store, keys: &Keys) -> Result<Tip, Error> {
    // The snapshot is read first, so that it cannot be past the head even if another console
    // commits meanwhile.
    let (snapshot, head) = (Snapshot::read(store, keys)?, stored_head(store)?);
    let Some(snapshot) = snapshot else {
        if store.sharing().is_some() {
            // Other consoles are reading the tiles and the index, so those cannot be rebuilt.
            Snapshot::check_present(store)?;
            return replay(store, keys, Tip::default(), head, |tiles, _| {
                check_same_tiles(store, &tiles)
            });
        }
        tracing::warn!(entries = head.size, "no snapshot that this release can use; rebuilding");
        return remake(store, keys, head);
    };
    let edge = Edge::restore(snapshot.head.size, |id, width| rehash(store, id, width))?;
    check_same_head("the tree's right edge", snapshot.head, edge.head())
        .map_err(|vague| find_damage(store, keys, edge.size()).err().unwrap_or(vague))?;
    let tip = Tip { snapshot: edge.size(), state: Some(snapshot.state), edge };
    replay(store, keys, tip, head, |tiles, _| check_same_tiles(store, &tiles))
}

/// Reads the ledger with its public key alone, and writes nothing.
///
/// The kept checkpoint covers every entry, so the entries' own signatures are left for [`load`] to
/// check. A checkpoint that is behind the entries is refused, because anyone who has seen a later
/// one would take it for a rollback.
pub(crate) fn load_public(
    store: &dyn Store,
    vkey: &Vkey,
) -> Result<(Tip, VerifiedCheckpoint), Error> {
    let (head, kept) = (stored_head(store)?, store.kept_checkpoint()?.unwrap_or_default());
    let checkpoint = VerifiedCheckpoint::open(&String::from_utf8_lossy(&kept), vkey)
        .map_err(|error| Error::damaged("the kept checkpoint", error))?;
    check_same_head("the kept checkpoint", head, checkpoint.head())?;
    let mut tip = Tip::default();
    if let Some(snapshot) = Snapshot::signed_by(store, [vkey].into_iter())? {
        tip.edge = Edge::restore(snapshot.head.size, |id, width| rehash(store, id, width))?;
        check_same_head("the tree's right edge", snapshot.head, tip.edge.head())?;
        tip.state = Some(snapshot.state);
    }
    let read = |line: &[u8]| Entry::decode(Envelope::parse(line)?);
    let tip = replay_with(store, read, tip, head, |tiles, _| check_same_tiles(store, &tiles))?;
    Ok((tip, checkpoint))
}

fn remake(store: &dyn Store, keys: &Keys, head: Head) -> Result<Tip, Error> {
    replay(store, keys, Tip::default(), head, |_, _| Ok(()))?;

    // The snapshot is deleted first and written last. If the process stops in between, the next
    // start finds no snapshot and rebuilds again.
    let mut batch = Batch::extending(head);
    batch.clear = vec![Table::Snapshot, Table::Tiles, Table::Index];
    store.commit(&batch)?;
    let tip = replay(store, keys, Tip::default(), head, |tiles, mut batch| {
        for (id, tile) in tiles {
            batch.put(Table::Tiles, tile_key(id), tile.to_bytes());
        }
        store.commit(&batch)
    })?;
    let mut batch = Batch::extending(head);
    Snapshot::put(&mut batch, tip.state.as_ref().ok_or(Error::Empty)?, keys)?;
    store.commit(&batch)?;
    Ok(Tip { snapshot: head.size, ..tip })
}

/// Replays the stored entries from `tip` to `head`. After each group of entries, `derived` gets the
/// tiles that the group filled and a batch with its index rows.
pub(crate) fn replay(
    store: &dyn Store,
    keys: &Keys,
    tip: Tip,
    head: Head,
    derived: impl FnMut(Vec<(TileId, Tile)>, Batch) -> Result<(), Error>,
) -> Result<Tip, Error> {
    let keys = signers(store, keys, tip.edge.size())?;
    replay_with(store, |line| read_signed(line, &keys), tip, head, derived)
}

pub(crate) fn replay_with(
    store: &dyn Store,
    read: impl Fn(&[u8]) -> Result<Entry, DecodeError> + Sync,
    mut tip: Tip,
    head: Head,
    mut derived: impl FnMut(Vec<(TileId, Tile)>, Batch) -> Result<(), Error>,
) -> Result<Tip, Error> {
    while tip.edge.size() < head.size {
        let mut rows = Batch::extending(head);
        let end = head.size.min(tip.edge.size() + ENTRIES_PER_READ);
        tip.replay_to(end, store, &read, &mut rows)?;
        derived(tip.edge.take_full_tiles(), rows)?;
    }
    check_same_head("the head", head, tip.edge.head())?;
    Ok(tip)
}

impl Tip {
    /// Replays the stored entries up to `end`, adds their index rows to `rows`, and returns them.
    pub(crate) fn replay_to(
        &mut self,
        end: u64,
        store: &dyn Store,
        read: &(impl Fn(&[u8]) -> Result<Entry, DecodeError> + Sync),
        rows: &mut Batch,
    ) -> Result<Vec<Entry>, Error> {
        let lines = read_entries(store, self.edge.size()..end)?;
        let read: Vec<_> = lines.par_iter().map(|line| read(line)).collect();
        let step = |(line, entry): (&Vec<u8>, Result<_, _>)| {
            let entry = entry.map_err(|error| unreadable(self.edge.size(), error))?;
            let before = self.state.as_ref().map(State::at);
            let after = judge(self.state.take(), &self.edge, &entry)?;
            self.advance(line, &entry, (before, after), rows);
            Ok(entry)
        };
        lines.iter().zip(read).map(step).collect()
    }

    /// Appends one entry that has been judged. `before` is the time of the previous entry, and
    /// `after` is the state after this one.
    pub(crate) fn advance(
        &mut self,
        line: &[u8],
        entry: &Entry,
        (before, after): (Option<Timestamp>, State),
        rows: &mut Batch,
    ) {
        index::put(rows, entry, before, &after);
        self.state = Some(after);
        self.edge.append(Hash::leaf(line));
    }
}

/// Applies the rules to a stored entry, and returns the state after it. `edge` is the tree before
/// it.
pub(crate) fn judge(before: Option<State>, edge: &Edge, entry: &Entry) -> Result<State, Error> {
    rules::apply(before, entry, || Some(edge.head()))
        .map_err(|error| Error::damaged(format!("entry {}", edge.size()), error))
}

pub(crate) fn read_signed(line: &[u8], keys: &[Vkey]) -> Result<Entry, DecodeError> {
    if let [only] = keys {
        return Entry::read(line, Some(only));
    }
    let envelope = Envelope::parse(line)?;
    // The rules check that the named key is the one in force. If no key has that id, verifying with
    // any other gives the right error.
    let named = keys.iter().find(|key| key.id() == envelope.key_id()).or(keys.first());
    envelope.verify(named.ok_or_else(|| rules::ENTRY_KEY.broken("a key", "none"))?)?;
    Entry::decode(envelope)
}

pub(crate) fn unreadable(index: u64, error: DecodeError) -> Error {
    match error {
        DecodeError::Newer(_) => Error::store(format!("entry {index}: {error}")),
        _ => Error::damaged(format!("entry {index}"), error),
    }
}

/// Finds the entry or tile that gives the right edge a wrong root, and fails with its name.
fn find_damage(store: &dyn Store, keys: &Keys, size: u64) -> Result<(), Error> {
    let keys = &signers(store, keys, 0)?;
    for (id, width) in TileId::partial(size) {
        let start = id.index * TILE_WIDTH as u64;
        for index in start..start + width as u64 {
            if let Some(level) = id.level.checked_sub(1) {
                let under = TileId { level, index };
                check_same_tile(store, under, &rehash(store, under, TILE_WIDTH)?)?;
            } else {
                let line = read_entries(store, index..index + 1)?.concat();
                read_signed(&line, keys).map_err(|error| unreadable(index, error))?;
            }
        }
    }
    Ok(())
}

/// Computes a tile from what is under it: entries, or the full tiles of the level below.
fn rehash(store: &dyn Store, id: TileId, width: usize) -> Result<Tile, Error> {
    let start = id.index * TILE_WIDTH as u64;
    let under = start..start + width as u64;
    let Some(level) = id.level.checked_sub(1) else {
        return Ok(Tile(read_entries(store, under)?.iter().map(|line| Hash::leaf(line)).collect()));
    };
    let root = |id| read_tile(store, id)?.root().ok_or_else(|| damaged_tile(id, "it is not full"));
    under.map(|index| root(TileId { level, index })).collect::<Result<_, _>>().map(Tile)
}

/// Whether the store's first `head.size` entries have the root `head.root`, according to its tiles.
pub(crate) fn has_prefix(store: &dyn Store, head: Head) -> Result<bool, Error> {
    match Edge::restore(head.size, |id, width| rehash(store, id, width)) {
        Err(Error::Damaged(_)) => Ok(false),
        edge => Ok(edge?.head() == head),
    }
}

pub(crate) fn check_same_head(what: &str, expected: Head, found: Head) -> Result<(), Error> {
    if expected != found {
        return Err(Error::damaged(what, format!("it is {found}, and should be {expected}")));
    }
    Ok(())
}

pub(crate) fn check_same_tiles(store: &dyn Store, tiles: &[(TileId, Tile)]) -> Result<(), Error> {
    tiles.iter().try_for_each(|(id, tile)| check_same_tile(store, *id, tile))
}

fn check_same_tile(store: &dyn Store, id: TileId, expected: &Tile) -> Result<(), Error> {
    if read_tile(store, id)? != *expected {
        return Err(damaged_tile(id, "it does not match what is under it"));
    }
    Ok(())
}
