//! Reading the ledger as of one checkpoint.

mod awaited;
mod verified_tiles;

use std::ops::Range;
use std::sync::Arc;

use sigledger_core::tile::{TILE_WIDTH, Tile, TileId};
use sigledger_core::tree::{self, Edge, Hash, Head, Nodes};
use sigledger_core::{BlobRef, Proof, Receipt, State, Timestamp, VerifiedCheckpoint};

pub(crate) use self::verified_tiles::VerifiedTiles;
use crate::history::index;
use crate::storage::{TileNodes, read_entries, read_tile};
use crate::{Error, Query, Store, Table, Tally, Term};

/// The ledger as of one checkpoint. Later commits do not change what it reads.
pub struct View {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) state: State,
    pub(crate) edge: Edge,
    pub(crate) checkpoint: VerifiedCheckpoint,
    /// If this is set, every entry and tile that is read is verified against the checkpoint.
    pub(crate) verified_tiles: Option<Arc<VerifiedTiles>>,
}

impl View {
    /// The state after the last entry.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The checkpoint that covers exactly this view's entries.
    pub fn checkpoint(&self) -> &VerifiedCheckpoint {
        &self.checkpoint
    }

    /// The number of entries.
    pub fn size(&self) -> u64 {
        self.edge.size()
    }

    /// Reads one entry's line.
    pub fn entry(&self, index: u64) -> Result<String, Error> {
        self.check_within(index.saturating_add(1))?;
        let line = self.store.get(Table::Entries, &index.to_be_bytes())?;
        let damaged = |cause| Error::damaged(format!("entry {index}"), cause);
        let line = line.ok_or_else(|| damaged("it is missing"))?;
        self.check_lines(index, std::slice::from_ref(&line))?;
        String::from_utf8(line).map_err(|_| damaged("it is not UTF-8"))
    }

    /// Reads the lines of a range of entries, all into memory at once.
    pub fn entries(&self, range: Range<u64>) -> Result<Vec<Vec<u8>>, Error> {
        self.check_within(range.end)?;
        let lines = read_entries(&*self.store, range.clone())?;
        self.check_lines(range.start, &lines).map(|()| lines)
    }

    /// Returns an entry with its proof under this view's checkpoint.
    pub fn receipt(&self, index: u64) -> Result<Receipt, Error> {
        self.receipt_under(index, &self.checkpoint)
    }

    /// Proves that this view's checkpoint extends the first `size` entries. The proof is empty if
    /// there is nothing to prove, or if `size` is past the end.
    pub fn consistency(&self, size: u64) -> Result<Vec<Hash>, Error> {
        if size == 0 || size >= self.size() {
            return Ok(Vec::new());
        }
        self.prefix(size).map(|(_, proof)| proof)
    }

    /// Proves that the first `new` entries extend the first `old`.
    pub fn consistency_between(&self, old: u64, new: u64) -> Result<Vec<Hash>, Error> {
        self.check_within(new)?;
        if old == 0 { Ok(Vec::new()) } else { tree::prove_consistency(&self.nodes(), old, new) }
    }

    /// Reads the first `width` hashes of a tile.
    pub fn tile(&self, id: TileId, width: usize) -> Result<Tile, Error> {
        let mut tile = match id.width(self.size()) {
            held if held < width => return Err(Error::PastEnd { size: self.size() }),
            TILE_WIDTH => self.full_tile(id)?,
            _ => self.edge.partial_tile(id.level),
        };
        tile.0.truncate(width);
        Ok(tile)
    }

    /// Reads a blob and checks its hash. Returns `None` if the store does not have it.
    pub fn blob(&self, address: BlobRef) -> Result<Option<Vec<u8>>, Error> {
        match self.store.get(Table::Blobs, &address.0)? {
            Some(bytes) if BlobRef::of(&bytes) != address => {
                Err(Error::damaged(format!("blob {address}"), "its bytes have changed"))
            }
            blob => Ok(blob),
        }
    }

    /// Lists the blobs that a range of entries names.
    pub fn blobs_of(&self, range: Range<u64>) -> Result<Vec<BlobRef>, Error> {
        self.check_within(range.end)?;
        index::blobs(&*self.store, range)
    }

    /// Returns the indexes of the entries that match the query.
    pub fn search(&self, query: &Query) -> Result<Vec<u64>, Error> {
        let found = index::search(&*self.store, &self.state, query)?;
        if self.verified_tiles.is_some() && !query.filters.is_empty() {
            found.iter().try_for_each(|index| {
                index::check_hit(*index, &self.entry(*index)?, &self.state, query)
            })?;
        }
        Ok(found)
    }

    /// Counts the matches, up to the query's limit. It trusts the index, and reads no entry.
    pub fn count(&self, query: &Query) -> Result<usize, Error> {
        index::search(&*self.store, &self.state, query).map(|found| found.len())
    }

    /// Counts the matches among `entries` in each period between two neighbouring `edges`, which
    /// must ascend. With filters, it counts at most `cap` in each. Like [`Self::count`], it trusts
    /// the index.
    pub fn tally(
        &self,
        filters: &[Vec<Term>],
        entries: Range<u64>,
        edges: &[Timestamp],
        cap: u64,
    ) -> Result<Vec<Tally>, Error> {
        index::tally(&*self.store, &self.state, filters, entries, edges, cap)
    }

    /// Returns the head at an earlier size.
    pub(crate) fn head_at(&self, size: u64) -> Result<Head, Error> {
        self.prefix(size).map(|(head, _)| head)
    }

    /// Returns an entry with its proof under an earlier checkpoint of this ledger.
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

    /// Returns an earlier head with the proof that this view extends it, and checks that proof
    /// first. The stored tiles may be damaged: a wrong head must never be signed, and a sensor
    /// takes a bad proof for a fork.
    fn prefix(&self, size: u64) -> Result<(Head, Vec<Hash>), Error> {
        self.check_within(size)?;
        let nodes = self.nodes();
        let head = tree::head_at(&nodes, size)?;
        let proof = tree::prove_consistency(&nodes, size, self.size())?;
        tree::check_consistency(head, self.checkpoint.head(), &proof)
            .map_err(|error| Error::damaged(format!("the tree at size {size}"), error))?;
        Ok((head, proof))
    }

    fn check_within(&self, size: u64) -> Result<(), Error> {
        if size > self.size() { Err(Error::PastEnd { size: self.size() }) } else { Ok(()) }
    }

    fn check_lines(&self, first: u64, lines: &[Vec<u8>]) -> Result<(), Error> {
        let Some(tiles) = &self.verified_tiles else { return Ok(()) };
        tiles.check_lines(&*self.store, &self.edge, first, lines)
    }

    fn full_tile(&self, id: TileId) -> Result<Tile, Error> {
        match &self.verified_tiles {
            Some(tiles) => tiles.tile(&*self.store, &self.edge, id).map(|tile| Tile::clone(&tile)),
            None => read_tile(&*self.store, id),
        }
    }

    fn nodes(&self) -> impl Nodes<Error = Error> {
        TileNodes::new(&self.edge, |id| self.full_tile(id))
    }
}
