//! Holding what is read against the tree, for a store that someone else runs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{Hash, Nodes};

use crate::view::{damaged_tile, read_tile};
use crate::{Error, View, lock};

const WIDTH: u64 = TILE_WIDTH as u64;
/// 8 MiB of them.
const MAX_TILES: usize = 1024;

/// Full tiles that are known to be part of the ledger, and so will be for ever.
#[derive(Default)]
pub(crate) struct Checked(Mutex<HashMap<TileId, Arc<Tile>>>);

impl Checked {
    /// Fails unless these are the lines of the view from `first` on.
    pub(crate) fn lines(&self, view: &View, first: u64, lines: &[Vec<u8>]) -> Result<(), Error> {
        for (index, line) in (first..).zip(lines) {
            if self.hash(view, 0, index)? != Some(Hash::leaf(line)) {
                return Err(Error::damaged(
                    format!("entry {index}"),
                    "it is not the one in the tree",
                ));
            }
        }
        Ok(())
    }

    /// A tile that is full in the view.
    pub(crate) fn tile(&self, view: &View, id: TileId) -> Result<Arc<Tile>, Error> {
        if let Some(tile) = lock(&self.0).get(&id) {
            return Ok(Arc::clone(tile));
        }
        let tile = Arc::new(read_tile(&*view.store, id)?);
        if tile.root() != self.hash(view, id.level + 1, id.index)? {
            return Err(damaged_tile(id, "it does not match what is above it"));
        }
        let mut tiles = lock(&self.0);
        if tiles.len() >= MAX_TILES {
            tiles.clear();
        }
        tiles.insert(id, Arc::clone(&tile));
        Ok(tile)
    }

    /// One of the hashes that the tiles of a level hold.
    fn hash(&self, view: &View, level: u8, index: u64) -> Result<Option<Hash>, Error> {
        let id = TileId { level, index: index / WIDTH };
        Ok(match id.width(view.size()) {
            TILE_WIDTH => self.tile(view, id)?.0.get((index % WIDTH) as usize).copied(),
            _ => view.edge.node(u32::from(level) * WIDTH.ilog2(), index).ok(),
        })
    }
}
