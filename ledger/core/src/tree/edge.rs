//! The right edge of the tree, which is all that is needed to append to it.

use super::{Hash, Head, Nodes};
use crate::tile::{TILE_HEIGHT, TILE_WIDTH, Tile, TileId};

/// The right edge of a tree: every node of the tiles that are not yet full. That is enough to
/// append leaves, and it needs under 16 kB for each factor of 256 in the tree's size.
///
/// Between two calls of [`Edge::take_full_tiles`] it can also prove each leaf that was appended.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Edge {
    size: u64,
    /// For each height, the rightmost complete nodes.
    rows: Vec<Vec<Hash>>,
}

/// A node that the edge no longer holds, or that is not complete yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("node {index} at height {height} is not on the tree's right edge")]
pub struct MissingNode {
    height: u32,
    index: u64,
}

impl Edge {
    /// Restores the edge at `size` from its partial tiles. `read` gets each tile with its width,
    /// and must return that many hashes.
    pub fn restore<E>(
        size: u64,
        mut read: impl FnMut(TileId, usize) -> Result<Tile, E>,
    ) -> Result<Self, E> {
        let mut edge = Self { size, rows: Vec::new() };
        for (id, width) in TileId::partial(size) {
            for hash in read(id, width)?.0 {
                edge.push(u32::from(id.level) * TILE_HEIGHT, hash);
            }
        }
        Ok(edge)
    }

    /// The number of leaves.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The size and root. Costs O(log size) hashes.
    pub fn head(&self) -> Head {
        let unpaired =
            self.rows.iter().filter(|row| row.len() % 2 == 1).filter_map(|row| row.last());
        let root = unpaired.copied().reduce(|right, left| Hash::node(left, right));
        root.map_or_else(Head::empty, |root| Head { size: self.size, root })
    }

    /// Adds a leaf. Costs one hash on average.
    pub fn append(&mut self, leaf: Hash) {
        self.size += 1;
        self.push(0, leaf);
    }

    /// Removes the tiles that have filled up, and returns them.
    pub fn take_full_tiles(&mut self) -> Vec<(TileId, Tile)> {
        let mut full = Vec::new();
        for (level, rows) in (0..).zip(self.rows.chunks_mut(TILE_HEIGHT as usize)) {
            let first = (self.size >> (u32::from(level) * TILE_HEIGHT)) - rows[0].len() as u64;
            let (tiles, _) = rows[0].as_chunks::<TILE_WIDTH>();
            let ids = (first / TILE_WIDTH as u64..).map(|index| TileId { level, index });
            full.extend(ids.zip(tiles.iter().map(|hashes| Tile(hashes.to_vec()))));
            let taken = tiles.len() * TILE_WIDTH;
            for (height, row) in rows.iter_mut().enumerate() {
                row.drain(..taken >> height);
            }
        }
        full
    }

    /// The partial tile at `level`, once the full ones have been taken.
    pub fn partial_tile(&self, level: u8) -> Tile {
        Tile(self.rows.get(usize::from(level) * TILE_HEIGHT as usize).cloned().unwrap_or_default())
    }

    fn push(&mut self, height: u32, mut hash: Hash) {
        for height in height as usize.. {
            if self.rows.len() <= height {
                self.rows.resize(height + 1, Vec::new());
            }
            let row = &mut self.rows[height];
            row.push(hash);
            match row[..] {
                [.., left, right] if row.len().is_multiple_of(2) => hash = Hash::node(left, right),
                _ => break,
            }
        }
    }
}

impl Nodes for Edge {
    type Error = MissingNode;

    fn node(&self, height: u32, index: u64) -> Result<Hash, MissingNode> {
        let find = || {
            let row = self.rows.get(height as usize)?;
            let first = (self.size >> height).checked_sub(row.len() as u64)?;
            row.get(usize::try_from(index.checked_sub(first)?).ok()?).copied()
        };
        find().ok_or(MissingNode { height, index })
    }
}
