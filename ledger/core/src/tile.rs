//! Tiles and entry bundles, as in c2sp.org/tlog-tiles.

use std::fmt;
use std::str::FromStr;

use rs_merkle::{Hasher, MerkleTree};

use crate::FormatError;
use crate::tree::Hash;

/// How many levels of the tree one tile spans.
pub const TILE_HEIGHT: u32 = 8;

/// How many hashes a full tile holds, and how many entries a full bundle holds.
pub const TILE_WIDTH: usize = 1 << TILE_HEIGHT;

/// The place of a tile of hashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TileId {
    /// Level 0 holds leaf hashes; each level above holds the roots of the full tiles below.
    pub level: u8,
    /// The position in the level.
    pub index: u64,
}

impl TileId {
    /// The tile that holds the leaves of the node at `height` and `index`.
    pub fn under(height: u32, index: u64) -> Self {
        Self {
            level: (height / TILE_HEIGHT) as u8,
            index: index >> (TILE_HEIGHT - height % TILE_HEIGHT),
        }
    }

    /// The partial tiles of a tree of `size` leaves, with their widths.
    pub fn partial(size: u64) -> impl Iterator<Item = (Self, usize)> {
        (0..).zip(size.to_le_bytes()).filter(|(_, width)| *width > 0).map(move |(level, width)| {
            let index = size >> (u32::from(level) * TILE_HEIGHT) >> TILE_HEIGHT;
            (Self { level, index }, usize::from(width))
        })
    }

    /// How many hashes this tile holds in a tree of `size` leaves.
    pub fn width(self, size: u64) -> usize {
        let in_level = size.checked_shr(u32::from(self.level) * TILE_HEIGHT).unwrap_or(0);
        let before = self.index.saturating_mul(TILE_WIDTH as u64);
        in_level.saturating_sub(before).min(TILE_WIDTH as u64) as usize
    }
}

/// The hashes of one tile, full or partial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tile(pub Vec<Hash>);

impl Tile {
    /// Reads a tile of exactly `width` hashes.
    pub fn parse(bytes: &[u8], width: usize) -> Result<Self, FormatError> {
        match bytes.as_chunks() {
            (hashes, []) if hashes.len() == width => {
                Ok(Self(hashes.iter().copied().map(Hash).collect()))
            }
            _ => {
                let problem = format!("it must hold {width} hashes, but has {} bytes", bytes.len());
                Err(FormatError::new("tile", problem))
            }
        }
    }

    /// The hashes, one after another.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|hash| hash.0).collect()
    }

    /// The root of a full tile.
    pub fn root(&self) -> Option<Hash> {
        self.subtree(0, TILE_WIDTH)
    }

    /// The node at `height` and `index` in the whole tree, if it is complete. This must be the
    /// tile [`TileId::under`] it. Costs up to 127 hashes.
    pub fn node(&self, height: u32, index: u64) -> Option<Hash> {
        let leaves = 1 << (height % TILE_HEIGHT);
        self.subtree((index % (TILE_WIDTH / leaves) as u64) as usize * leaves, leaves)
    }

    fn subtree(&self, start: usize, leaves: usize) -> Option<Hash> {
        let leaves: Vec<_> = self.0.get(start..start + leaves)?.iter().map(|hash| hash.0).collect();
        MerkleTree::<Rfc6962>::from_leaves(&leaves).root().map(Hash)
    }
}

#[derive(Clone)]
struct Rfc6962;

impl Hasher for Rfc6962 {
    type Hash = [u8; 32];

    fn hash(line: &[u8]) -> [u8; 32] {
        Hash::leaf(line).0
    }

    fn concat_and_hash(left: &[u8; 32], right: Option<&[u8; 32]>) -> [u8; 32] {
        right.map_or(*left, |right| Hash::node(Hash(*left), Hash(*right)).0)
    }
}

/// The path of a tile or an entry bundle, such as `tile/0/x001/234.p/5` or `tile/entries/000`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TilePath {
    /// The tile's level, or `None` for an entry bundle.
    pub level: Option<u8>,
    /// The position in the level.
    pub index: u64,
    /// The number of hashes or entries, from 1 to [`TILE_WIDTH`].
    pub width: usize,
}

impl fmt::Display for TilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.level {
            Some(level) => write!(f, "tile/{level}/")?,
            None => f.write_str("tile/entries/")?,
        }
        for group in (1..=self.index.max(1).ilog10() / 3).rev() {
            write!(f, "x{:03}/", self.index / 1000u64.pow(group) % 1000)?;
        }
        write!(f, "{:03}", self.index % 1000)?;
        if self.width < TILE_WIDTH {
            write!(f, ".p/{}", self.width)?;
        }
        Ok(())
    }
}

impl FromStr for TilePath {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        // Parse loosely, and then require that the path prints back as the same text.
        let read = || {
            let (level, rest) = text.strip_prefix("tile/")?.split_once('/')?;
            let (index, width) = rest.split_once(".p/").unwrap_or((rest, "256"));
            Some(Self {
                level: level.parse().ok().filter(|level| *level < 64),
                index: index.replace(['x', '/'], "").parse().ok()?,
                width: width.parse().ok().filter(|width| (1..=TILE_WIDTH).contains(width))?,
            })
        };
        let path = read().filter(|path| path.to_string() == text);
        path.ok_or_else(|| FormatError::expected("tile path", "tile/<L>/<N>[.p/<W>]", text))
    }
}

/// Joins entries into a bundle, each after its 16-bit length.
pub fn write_bundle(entries: &[impl AsRef<[u8]>]) -> Result<Vec<u8>, FormatError> {
    let mut bundle = Vec::new();
    for entry in entries.iter().map(AsRef::as_ref) {
        let length = u16::try_from(entry.len());
        let length =
            length.map_err(|_| FormatError::new("entry bundle", "an entry is too long"))?;
        bundle.extend(length.to_be_bytes());
        bundle.extend(entry);
    }
    Ok(bundle)
}

/// Splits a bundle of exactly `width` entries.
pub fn read_bundle(mut bundle: &[u8], width: usize) -> Result<Vec<&[u8]>, FormatError> {
    let refuse = |found| {
        FormatError::new("entry bundle", format!("it must hold {width} entries, not {found}"))
    };
    let mut entries = Vec::new();
    while entries.len() < width {
        let next = bundle
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u16::from_be_bytes(*length).into()));
        let (entry, rest) = next.ok_or_else(|| refuse(entries.len().to_string()))?;
        entries.push(entry);
        bundle = rest;
    }
    if bundle.is_empty() { Ok(entries) } else { Err(refuse("more".to_owned())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_have_one_spelling() {
        for (text, level, index, width) in [
            ("tile/0/000", Some(0), 0, 256),
            ("tile/3/x001/x234/067.p/255", Some(3), 1_234_067, 255),
            ("tile/entries/x001/000.p/1", None, 1000, 1),
            ("tile/63/x018/x446/x744/x073/x709/x551/615", Some(63), u64::MAX, 256),
        ] {
            assert_eq!(text.parse(), Ok(TilePath { level, index, width }));
        }
        for bad in [
            "0/0",
            "00/000",
            "64/000",
            "0/x000/001",
            "0/001/000",
            "0/000.p/0",
            "0/000.p/256",
            "0/000.p/01",
            "x/000",
            "0/+01",
        ] {
            assert!(format!("tile/{bad}").parse::<TilePath>().is_err(), "{bad}");
        }
    }

    #[test]
    fn widths_follow_the_size() {
        let partial: Vec<_> =
            TileId::partial(70_000).map(|(id, w)| (id.level, id.index, w)).collect();
        assert_eq!(partial, [(0, 273, 112), (1, 1, 17), (2, 0, 1)]);
        let width = |level, index| TileId { level, index }.width(70_000);
        assert_eq!(
            [width(0, 272), width(0, 273), width(0, 274), width(63, u64::MAX)],
            [256, 112, 0, 0]
        );
    }

    #[test]
    fn a_bundle_must_hold_exactly_its_width() {
        let bundle = write_bundle(&["one", "two"]).unwrap();
        assert_eq!(read_bundle(&bundle, 2).unwrap(), [b"one", b"two"]);
        assert!(read_bundle(&bundle, 1).is_err() && read_bundle(&bundle, 3).is_err());
        assert!(read_bundle(&bundle[..bundle.len() - 1], 2).is_err());
    }
}
