//! Reads a tree in the tlog-tiles layout, from the mirror or from the live ledger, a few tiles at a
//! time.

use std::cell::RefCell;
use std::collections::btree_map::{BTreeMap, Entry};

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId, TilePath};
use sigledger_core::tree::{Hash, Nodes, head_at};
use sigledger_replay::{Evidence, Failure};

pub(super) const WIDTH: u64 = TILE_WIDTH as u64;

/// The stored hashes of a tree. None of them has been checked.
pub(super) struct Tiles<'a> {
    evidence: &'a Evidence,
    size: u64,
    read: RefCell<BTreeMap<TileId, Tile>>,
}

impl<'a> Tiles<'a> {
    pub(super) fn new(evidence: &'a Evidence, size: u64) -> Self {
        Self { evidence, size, read: RefCell::default() }
    }

    pub(super) fn tile(&self, id: TileId) -> Result<Tile, Failure> {
        let width = id.width(self.size);
        let name = TilePath { level: Some(id.level), index: id.index, width };
        let stored = self.evidence.hash_tile(id, width)?;
        let (path, bytes) = stored.ok_or_else(|| Failure::unreadable(name, "it is not there"))?;
        let mut tile = Tile::parse(&bytes, path.width).map_err(|e| Failure::unreadable(name, e))?;
        tile.0.truncate(width);
        Ok(tile)
    }

    /// Returns the index of the first entry in which two trees differ. They must differ within the
    /// first `size` entries.
    pub(super) fn first_difference(&self, other: &Self, size: u64) -> Result<u64, Failure> {
        let (mut same, mut differs) = (0, size);
        while differs - same > 1 {
            let middle = same + (differs - same) / 2;
            match head_at(self, middle)? == head_at(other, middle)? {
                true => same = middle,
                false => differs = middle,
            }
        }
        Ok(same)
    }
}

impl Nodes for Tiles<'_> {
    type Error = Failure;

    fn node(&self, height: u32, index: u64) -> Result<Hash, Failure> {
        let (id, mut read) = (TileId::under(height, index), self.read.borrow_mut());
        let tile = match read.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(self.tile(id)?),
        };
        tile.node(height, index).ok_or_else(|| Failure::unreadable("a tile", "it is too short"))
    }
}

/// Returns the path of the bundle that holds the entry at `index`, in a ledger of `size` entries.
pub(super) fn bundle_of(index: u64, size: u64) -> TilePath {
    let id = TileId { level: 0, index: index / WIDTH };
    TilePath { level: None, index: id.index, width: id.width(size) }
}
