//! Reading the Merkle tree from its stored tiles.

use std::cell::RefCell;
use std::collections::hash_map::{Entry as Slot, HashMap};

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{self, Edge, Hash, Nodes};

use crate::{Error, Store, Table};

/// Finds the tree's nodes in its right edge where possible, and otherwise in full tiles.
pub(crate) struct TileNodes<'a, F> {
    tile: F,
    edge: &'a Edge,
    read: RefCell<HashMap<TileId, Tile>>,
}

impl<'a, F> TileNodes<'a, F> {
    /// `tile` reads a full tile. It is called at most once for each.
    pub(crate) fn new(edge: &'a Edge, tile: F) -> Self {
        Self { tile, edge, read: RefCell::default() }
    }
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

/// Proves that the tree with this edge extends its own first `size` entries.
pub(crate) fn prove_extension(
    store: &dyn Store,
    edge: &Edge,
    size: u64,
) -> Result<Vec<Hash>, Error> {
    let nodes = TileNodes::new(edge, |id| read_tile(store, id));
    tree::prove_consistency(&nodes, size, edge.size())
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
