//! The RFC 6962 Merkle tree: hashes, proofs, and the right edge that grows.

mod edge;
mod proof;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

pub use edge::{Edge, MissingNode};
pub use proof::{
    ProofError, check_consistency, check_inclusion, head_at, prove_consistency, prove_inclusion,
};

use crate::FormatError;
use crate::digest::from_base64;

/// A hash in the tree, written in base64.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// The hash of an entry's line.
    pub fn leaf(line: &[u8]) -> Self {
        Self(Sha256::new_with_prefix([0]).chain_update(line).finalize().into())
    }

    /// The hash of two neighbouring subtrees.
    pub fn node(left: Self, right: Self) -> Self {
        let hasher = Sha256::new_with_prefix([1]).chain_update(left.0).chain_update(right.0);
        Self(hasher.finalize().into())
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = [0; 44];
        BASE64_STANDARD.encode_slice(self.0, &mut text).map_err(|_| fmt::Error)?;
        f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for Hash {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        from_base64("tree hash", text).map(Self)
    }
}

written_as_text!(Hash);

/// A tree's size and root, which together name one history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The number of entries.
    pub size: u64,
    /// The root hash.
    pub root: Hash,
}

impl Head {
    /// The tree with no entries.
    pub fn empty() -> Self {
        Self { size: 0, root: Hash(Sha256::digest([]).into()) }
    }
}

impl fmt::Display for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "size {}, root {}", self.size, self.root)
    }
}

/// Storage for the hashes of complete subtrees.
pub trait Nodes {
    /// Why a hash could not be read.
    type Error;

    /// The root of the `index`th subtree of `2^height` leaves.
    fn node(&self, height: u32, index: u64) -> Result<Hash, Self::Error>;
}
