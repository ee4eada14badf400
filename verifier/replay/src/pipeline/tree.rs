//! Rebuilds the Merkle tree from the entries. Stored tiles are compared with it, and never trusted.

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{Edge, Hash, Head};

use super::Plan;
use crate::wording::entries;
use crate::{Evidence, Failure, Kind};

/// The tree over the lines that have been read so far.
pub(super) struct Tree<'a> {
    evidence: &'a Evidence,
    edge: Edge,
    anchor: Option<u64>,
    at_anchor: Option<Head>,
    /// The first fault that was found in a stored tile, if there was one.
    tiles: Result<(), Failure>,
}

impl<'a> Tree<'a> {
    pub(super) fn new(evidence: &'a Evidence, plan: &Plan<'_>) -> Self {
        let edge = plan.resume.map(|resume| resume.edge.clone()).unwrap_or_default();
        let at_anchor = (plan.anchor == Some(edge.size())).then(|| edge.head());
        Self { evidence, edge, anchor: plan.anchor, at_anchor, tiles: Ok(()) }
    }

    pub(super) fn head(&self) -> Head {
        self.edge.head()
    }

    pub(super) fn at_anchor(&self) -> Option<Head> {
        self.at_anchor
    }

    pub(super) fn append(&mut self, leaf: Hash) {
        self.edge.append(leaf);
        if self.anchor == Some(self.edge.size()) {
            self.at_anchor = Some(self.head());
        }
        if self.edge.size().is_multiple_of(TILE_WIDTH as u64) {
            for (id, tile) in self.edge.take_full_tiles() {
                self.compare(id, &tile);
            }
        }
    }

    /// Checks that the tree is the one that the checkpoint claims. `read` is the outcome of reading
    /// the entries.
    pub(super) fn finish(
        mut self,
        claimed: Head,
        read: Result<(), Failure>,
    ) -> Result<(), Failure> {
        read?;
        let head = self.head();
        if head.size < claimed.size {
            let message = "The entries end before the size that the checkpoint gives.";
            let failure = Failure::new(Kind::Truncation, message).at(head.size);
            return Err(failure.rule("tree-size", entries(claimed.size), entries(head.size)));
        }
        for (id, _) in TileId::partial(head.size) {
            self.compare(id, &self.edge.partial_tile(id.level));
        }
        // A stored leaf hash that differs names the altered entry, which a wrong root cannot, so
        // that failure is preferred.
        let placed = |failure: &Failure| failure.kind == Kind::Tampering && failure.index.is_some();
        if head != claimed && !self.tiles.as_ref().is_err_and(placed) {
            let message = "These are not the entries that the checkpoint was signed over.";
            return Err(Failure::new(Kind::Tampering, message).rule("tree-root", claimed, head));
        }
        self.tiles
    }

    fn compare(&mut self, id: TileId, computed: &Tile) {
        if self.tiles.is_ok() {
            self.tiles = self.check_tile(id, computed);
        }
    }

    fn check_tile(&self, id: TileId, computed: &Tile) -> Result<(), Failure> {
        let Some((path, bytes)) = self.evidence.hash_tile(id, computed.0.len())? else {
            return Ok(());
        };
        let differs = Failure::new(Kind::Tampering, format!("{path} does not match the entries."));
        let stored = Tile::parse(&bytes, path.width).map_err(|_| {
            let expected = format!("{} hashes", path.width);
            differs.clone().rule("tile-hashes", expected, format!("{} bytes", bytes.len()))
        })?;
        let mut pairs = (0..).zip(computed.0.iter().zip(&stored.0));
        let Some((offset, (computed, stored))) = pairs.find(|(_, (a, b))| a != b) else {
            return Ok(());
        };
        let index = (id.level == 0).then(|| id.index * TILE_WIDTH as u64 + offset);
        Err(Failure { index, ..differs.rule("tile-hashes", computed, stored) })
    }
}
