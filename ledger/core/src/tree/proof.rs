//! Inclusion and consistency proofs, from RFC 9162, section 2.1.

use std::ops::Range;

use super::{Hash, Head, Nodes};

/// Why a proof proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The leaf is not in a tree of that size.
    #[error("index {index} is past the end of a tree of size {size}")]
    #[allow(missing_docs)]
    Index { index: u64, size: u64 },
    /// The older tree is empty, which every tree extends, or is larger than the newer one.
    #[error("nothing proves that a tree of size {new} extends one of size {old}")]
    #[allow(missing_docs)]
    Sizes { old: u64, new: u64 },
    /// The proof has too few or too many hashes.
    #[error("the proof must have {expected} hashes, not {found}")]
    #[allow(missing_docs)]
    Length { expected: usize, found: usize },
    /// The proof leads to another root.
    #[error("the proof leads to the root {found}, not to {expected}")]
    #[allow(missing_docs)]
    Root { expected: Hash, found: Hash },
}

/// The head of the first `size` leaves. Reads O(log size) nodes.
pub fn head_at<N: Nodes>(nodes: &N, size: u64) -> Result<Head, N::Error> {
    if size == 0 {
        return Ok(Head::empty());
    }
    Ok(Head { size, root: root_of(nodes, 0..size)? })
}

/// The path from leaf `index` to the root of the first `size` leaves, where `index < size`.
/// Reads O(log size) nodes.
pub fn prove_inclusion<N: Nodes>(nodes: &N, size: u64, index: u64) -> Result<Vec<Hash>, N::Error> {
    let (_, siblings) = descend(size, index, |tree| tree.end - tree.start <= 1);
    siblings.into_iter().map(|sibling| root_of(nodes, sibling)).collect()
}

/// Checks that `leaf` is at `index` in the tree that `head` names.
pub fn check_inclusion(
    head: Head,
    index: u64,
    leaf: Hash,
    path: &[Hash],
) -> Result<(), ProofError> {
    if index >= head.size {
        return Err(ProofError::Index { index, size: head.size });
    }
    let (_, siblings) = descend(head.size, index, |tree| tree.end - tree.start <= 1);
    same_length(siblings.len(), path)?;
    let root = siblings.iter().zip(path).fold(leaf, |below, (sibling, hash)| {
        if sibling.end <= index { Hash::node(*hash, below) } else { Hash::node(below, *hash) }
    });
    same_root(head.root, root)
}

/// The proof that the first `new` leaves extend the first `old`. It is empty unless
/// `0 < old < new`. Reads O(log new) nodes.
pub fn prove_consistency<N: Nodes>(nodes: &N, old: u64, new: u64) -> Result<Vec<Hash>, N::Error> {
    if old == 0 || old >= new {
        return Ok(Vec::new());
    }
    let (shared, siblings) = descend(new, old - 1, |tree| tree.end == old);
    // When the shared subtree is the whole old tree, the checker has its root already.
    let shared = (shared.start > 0).then_some(shared);
    shared.into_iter().chain(siblings).map(|tree| root_of(nodes, tree)).collect()
}

/// Checks that the tree `new` extends the tree `old`. An empty `old` is refused: a check that
/// cannot fail must not pass for a proof.
pub fn check_consistency(old: Head, new: Head, proof: &[Hash]) -> Result<(), ProofError> {
    if old.size == 0 || old.size > new.size {
        return Err(ProofError::Sizes { old: old.size, new: new.size });
    }
    let (shared, siblings) = descend(new.size, old.size - 1, |tree| tree.end == old.size);
    same_length(siblings.len() + usize::from(shared.start > 0), proof)?;
    let (start, path) = match proof {
        [first, rest @ ..] if shared.start > 0 => (*first, rest),
        _ => (old.root, proof),
    };
    let (mut old_root, mut new_root) = (start, start);
    for (sibling, hash) in siblings.iter().zip(path) {
        if sibling.end <= shared.start {
            old_root = Hash::node(*hash, old_root);
            new_root = Hash::node(*hash, new_root);
        } else {
            new_root = Hash::node(new_root, *hash);
        }
    }
    same_root(old.root, old_root)?;
    same_root(new.root, new_root)
}

/// Walks from the root towards `leaf` until `arrived`. Returns the subtree reached, and the
/// siblings passed on the way, lowest first. Prover and checker take a proof's shape from here.
fn descend(
    size: u64,
    leaf: u64,
    arrived: impl Fn(&Range<u64>) -> bool,
) -> (Range<u64>, Vec<Range<u64>>) {
    let mut tree = 0..size;
    let mut siblings = Vec::new();
    while !arrived(&tree) {
        let middle = split(&tree);
        if leaf < middle {
            siblings.push(middle..tree.end);
            tree.end = middle;
        } else {
            siblings.push(tree.start..middle);
            tree.start = middle;
        }
    }
    siblings.reverse();
    (tree, siblings)
}

/// Where a subtree of two or more leaves divides: after the largest power of two below its size.
fn split(tree: &Range<u64>) -> u64 {
    tree.start + (1 << (tree.end - tree.start - 1).ilog2())
}

fn root_of<N: Nodes>(nodes: &N, tree: Range<u64>) -> Result<Hash, N::Error> {
    let leaves = tree.end - tree.start;
    if leaves.is_power_of_two() {
        return nodes.node(leaves.ilog2(), tree.start / leaves);
    }
    let middle = split(&tree);
    Ok(Hash::node(root_of(nodes, tree.start..middle)?, root_of(nodes, middle..tree.end)?))
}

fn same_length(expected: usize, proof: &[Hash]) -> Result<(), ProofError> {
    let found = proof.len();
    if expected == found { Ok(()) } else { Err(ProofError::Length { expected, found }) }
}

fn same_root(expected: Hash, found: Hash) -> Result<(), ProofError> {
    if expected == found { Ok(()) } else { Err(ProofError::Root { expected, found }) }
}
