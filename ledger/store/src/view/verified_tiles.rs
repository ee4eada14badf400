//! Verifying each read against the signed tree, for a database that someone else may control.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{Edge, Hash, Nodes};

use crate::storage::{damaged_tile, read_tile};
use crate::sync::lock;
use crate::{Error, Store};

const WIDTH: u64 = TILE_WIDTH as u64;
/// The most tiles that are cached, which take 8 MiB.
const MAX_TILES: usize = 1024;

/// A cache of full tiles that have been verified. A full tile never changes, so all views share it.
#[derive(Default)]
pub(crate) struct VerifiedTiles(Mutex<HashMap<TileId, Arc<Tile>>>);

impl VerifiedTiles {
    /// Checks that `lines` are the entries from index `first` on, in the tree with this edge.
    pub(crate) fn check_lines(
        &self,
        store: &dyn Store,
        edge: &Edge,
        first: u64,
        lines: &[Vec<u8>],
    ) -> Result<(), Error> {
        for (index, line) in (first..).zip(lines) {
            if self.hash(store, edge, 0, index)? != Some(Hash::leaf(line)) {
                return Err(Error::damaged(
                    format!("entry {index}"),
                    "it is not the one in the tree",
                ));
            }
        }
        Ok(())
    }

    /// Reads a tile that is full in the tree with this edge, and verifies it against the level
    /// above.
    pub(crate) fn tile(
        &self,
        store: &dyn Store,
        edge: &Edge,
        id: TileId,
    ) -> Result<Arc<Tile>, Error> {
        if let Some(tile) = lock(&self.0).get(&id) {
            return Ok(Arc::clone(tile));
        }
        let tile = Arc::new(read_tile(store, id)?);
        if tile.root() != self.hash(store, edge, id.level + 1, id.index)? {
            return Err(damaged_tile(id, "it does not match what is above it"));
        }
        let mut tiles = lock(&self.0);
        if tiles.len() >= MAX_TILES {
            tiles.clear();
        }
        tiles.insert(id, Arc::clone(&tile));
        Ok(tile)
    }

    /// Returns the verified hash at position `index` of a tile level.
    fn hash(
        &self,
        store: &dyn Store,
        edge: &Edge,
        level: u8,
        index: u64,
    ) -> Result<Option<Hash>, Error> {
        let id = TileId { level, index: index / WIDTH };
        Ok(match id.width(edge.size()) {
            TILE_WIDTH => self.tile(store, edge, id)?.0.get((index % WIDTH) as usize).copied(),
            _ => edge.node(u32::from(level) * WIDTH.ilog2(), index).ok(),
        })
    }
}
