use std::cell::RefCell;
use std::collections::hash_map::{Entry as Slot, HashMap};
use std::ops::Range;
use std::sync::Arc;

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{self, Edge, Hash, Head, Nodes};
use sigledger_core::{BlobRef, Proof, Receipt, State, VerifiedCheckpoint};

use crate::checked::Checked;
use crate::{Error, Query, Scan, Store, Table, index};

/// The ledger as of one checkpoint. Later commits do not change what it reads.
pub struct View {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) state: State,
    pub(crate) edge: Edge,
    pub(crate) checkpoint: VerifiedCheckpoint,
    /// With it, every entry and tile that is read is held against the checkpoint.
    pub(crate) checked: Option<Arc<Checked>>,
}

impl View {
    /// The state after the last entry.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The checkpoint.
    pub fn checkpoint(&self) -> &VerifiedCheckpoint {
        &self.checkpoint
    }

    /// The number of entries.
    pub fn size(&self) -> u64 {
        self.edge.size()
    }

    /// One entry's line.
    pub fn entry(&self, index: u64) -> Result<String, Error> {
        self.within(index.saturating_add(1))?;
        let line = self.store.get(Table::Entries, &index.to_be_bytes())?;
        let damaged = |cause| Error::damaged(format!("entry {index}"), cause);
        let line = line.ok_or_else(|| damaged("it is missing"))?;
        self.check(index, std::slice::from_ref(&line))?;
        String::from_utf8(line).map_err(|_| damaged("it is not UTF-8"))
    }

    /// The lines of a run of entries, all in memory at once.
    pub fn entries(&self, range: Range<u64>) -> Result<Vec<Vec<u8>>, Error> {
        self.within(range.end)?;
        let lines = read_entries(&*self.store, range.clone())?;
        self.check(range.start, &lines).map(|()| lines)
    }

    /// An entry with its proof under this view's checkpoint.
    pub fn receipt(&self, index: u64) -> Result<Receipt, Error> {
        self.receipt_under(index, &self.checkpoint)
    }

    /// The proof that this view's checkpoint extends the first `size` entries. It is empty if
    /// there is nothing to prove, or if `size` is past the end.
    pub fn consistency(&self, size: u64) -> Result<Vec<Hash>, Error> {
        if size == 0 || size >= self.size() {
            return Ok(Vec::new());
        }
        self.prefix(size).map(|(_, proof)| proof)
    }

    /// The proof that the first `new` entries extend the first `old`.
    pub fn consistency_between(&self, old: u64, new: u64) -> Result<Vec<Hash>, Error> {
        self.within(new)?;
        if old == 0 { Ok(Vec::new()) } else { tree::prove_consistency(&self.nodes(), old, new) }
    }

    /// The first `width` hashes of a tile.
    pub fn tile(&self, id: TileId, width: usize) -> Result<Tile, Error> {
        let mut tile = match id.width(self.size()) {
            held if held < width => return Err(Error::PastEnd { size: self.size() }),
            TILE_WIDTH => self.full_tile(id)?,
            _ => self.edge.partial_tile(id.level),
        };
        tile.0.truncate(width);
        Ok(tile)
    }

    /// A blob, or `None` if it is withheld.
    pub fn blob(&self, address: BlobRef) -> Result<Option<Vec<u8>>, Error> {
        match self.store.get(Table::Blobs, &address.0)? {
            Some(bytes) if BlobRef::of(&bytes) != address => {
                Err(Error::damaged(format!("blob {address}"), "its bytes have changed"))
            }
            blob => Ok(blob),
        }
    }

    /// The blobs that a run of entries names.
    pub fn blobs_of(&self, range: Range<u64>) -> Result<Vec<BlobRef>, Error> {
        self.within(range.end)?;
        index::blobs(&*self.store, range)
    }

    /// The indexes of the entries that match.
    pub fn search(&self, query: &Query) -> Result<Vec<u64>, Error> {
        let found = index::search(&*self.store, &self.state, query)?;
        if self.checked.is_some() && !query.filters.is_empty() {
            found
                .iter()
                .try_for_each(|index| index::check_hit(*index, &self.entry(*index)?, query))?;
        }
        Ok(found)
    }

    /// How many match, up to the query's limit, on the word of the index alone.
    pub fn count(&self, query: &Query) -> Result<usize, Error> {
        index::search(&*self.store, &self.state, query).map(|found| found.len())
    }

    /// The head at an earlier size.
    pub(crate) fn head_at(&self, size: u64) -> Result<Head, Error> {
        self.prefix(size).map(|(head, _)| head)
    }

    /// An entry with its proof under an earlier checkpoint of this ledger.
    pub fn receipt_under(
        &self,
        index: u64,
        checkpoint: &VerifiedCheckpoint,
    ) -> Result<Receipt, Error> {
        let entry = self.entry(index)?;
        let path = tree::prove_inclusion(&self.nodes(), checkpoint.head().size, index)?;
        tree::check_inclusion(checkpoint.head(), index, Hash::leaf(entry.as_bytes()), &path)
            .map_err(|error| Error::damaged(format!("entry {index} or a hash above it"), error))?;
        let proof = Proof { index, path, checkpoint: checkpoint.clone().into() };
        Ok(Receipt { index, entry, proof: proof.to_string() })
    }

    /// An earlier head and the proof that it is part of this view's history, both checked. Nothing
    /// may be signed on the word of the stored tiles alone, and a sensor takes a bad proof for a fork.
    fn prefix(&self, size: u64) -> Result<(Head, Vec<Hash>), Error> {
        self.within(size)?;
        let nodes = self.nodes();
        let head = tree::head_at(&nodes, size)?;
        let proof = tree::prove_consistency(&nodes, size, self.size())?;
        tree::check_consistency(head, self.checkpoint.head(), &proof)
            .map_err(|error| Error::damaged(format!("the tree at size {size}"), error))?;
        Ok((head, proof))
    }

    fn within(&self, size: u64) -> Result<(), Error> {
        if size > self.size() { Err(Error::PastEnd { size: self.size() }) } else { Ok(()) }
    }

    fn check(&self, first: u64, lines: &[Vec<u8>]) -> Result<(), Error> {
        self.checked.as_ref().map_or(Ok(()), |checked| checked.lines(self, first, lines))
    }

    fn full_tile(&self, id: TileId) -> Result<Tile, Error> {
        match &self.checked {
            Some(checked) => checked.tile(self, id).map(|tile| Tile::clone(&tile)),
            None => read_tile(&*self.store, id),
        }
    }

    fn nodes(&self) -> impl Nodes<Error = Error> {
        TileNodes { tile: |id| self.full_tile(id), edge: &self.edge, read: RefCell::default() }
    }
}

/// The tree's nodes: from the edge where it has them, and else from the stored tiles.
struct TileNodes<'a, F> {
    tile: F,
    edge: &'a Edge,
    read: RefCell<HashMap<TileId, Tile>>,
}

impl<F: Fn(TileId) -> Result<Tile, Error>> Nodes for TileNodes<'_, F> {
    type Error = Error;

    fn node(&self, height: u32, index: u64) -> Result<Hash, Error> {
        self.edge.node(height, index).or_else(|missing| {
            let id = TileId::under(height, index);
            let node = match self.read.borrow_mut().entry(id) {
                Slot::Occupied(tile) => tile.get().node(height, index),
                Slot::Vacant(slot) => slot.insert((self.tile)(id)?).node(height, index),
            };
            Ok(node.ok_or(missing)?)
        })
    }
}

/// The proof that the tree with this edge extends its first `size` entries.
pub(crate) fn prove_extension(
    store: &dyn Store,
    edge: &Edge,
    size: u64,
) -> Result<Vec<Hash>, Error> {
    let nodes = TileNodes { tile: |id| read_tile(store, id), edge, read: RefCell::default() };
    tree::prove_consistency(&nodes, size, edge.size())
}

pub(crate) fn read_entries(store: &dyn Store, range: Range<u64>) -> Result<Vec<Vec<u8>>, Error> {
    let (from, to) = (range.start.to_be_bytes(), range.end.to_be_bytes());
    let mut rows = store.scan(Table::Entries, Scan::up(&from, &to, usize::MAX))?.into_iter();
    let line = |index: u64| match rows.next() {
        Some((key, line)) if key == index.to_be_bytes() => Ok(line),
        _ => Err(Error::damaged(format!("entry {index}"), "it is missing")),
    };
    range.map(line).collect()
}

pub(crate) fn read_tile(store: &dyn Store, id: TileId) -> Result<Tile, Error> {
    let bytes = store.get(Table::Tiles, &tile_key(id))?.unwrap_or_default();
    Tile::parse(&bytes, TILE_WIDTH).map_err(|error| damaged_tile(id, error.problem()))
}

pub(crate) fn damaged_tile(id: TileId, cause: &str) -> Error {
    Error::damaged(format!("tile {} of level {}", id.index, id.level), cause)
}

pub(crate) fn tile_key(id: TileId) -> Vec<u8> {
    [&[id.level], &id.index.to_be_bytes()[..]].concat()
}
