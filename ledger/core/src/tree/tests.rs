use std::collections::BTreeMap;
use std::convert::Infallible;

use super::*;
use crate::tile::{Tile, TileId};

/// RFC 6962's definition of the tree, word for word and with no shortcut.
struct Plain(Vec<Hash>);

fn plain(size: u64) -> Plain {
    Plain((0..size).map(|i| Hash::leaf(&i.to_be_bytes())).collect())
}

fn root(leaves: &[Hash]) -> Hash {
    if let [leaf] = leaves {
        return *leaf;
    }
    let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
    Hash::node(root(left), root(right))
}

impl Plain {
    fn head(&self, size: u64) -> Head {
        Head { size, root: root(&self.0[..size as usize]) }
    }
}

impl Nodes for Plain {
    type Error = Infallible;

    fn node(&self, height: u32, index: u64) -> Result<Hash, Infallible> {
        Ok(root(&self.0[(index << height) as usize..((index + 1) << height) as usize]))
    }
}

/// The proof with one bit flipped in each hash in turn, then one hash short and one too long.
fn spoilt(proof: &[Hash]) -> Vec<Vec<Hash>> {
    let flipped = (0..proof.len()).map(|i| {
        let mut proof = proof.to_vec();
        proof[i].0[i] ^= 1;
        proof
    });
    let short = proof.split_last().map(|(_, rest)| rest.to_vec());
    flipped.chain(short).chain([[proof, &[Hash([0; 32])]].concat()]).collect()
}

#[test]
fn every_leaf_is_proved_at_every_size_and_no_spoilt_proof_passes() {
    let tree = plain(40);
    for size in 1..=40 {
        let head = head_at(&tree, size).unwrap();
        assert_eq!(head, tree.head(size));
        for (index, leaf) in (0..size).zip(&tree.0) {
            let path = prove_inclusion(&tree, size, index).unwrap();
            assert_eq!(check_inclusion(head, index, *leaf, &path), Ok(()));
            assert!(check_inclusion(head, index ^ 1, *leaf, &path).is_err());
            assert!(spoilt(&path).iter().all(|p| check_inclusion(head, index, *leaf, p).is_err()));
        }
    }
}

#[test]
fn every_size_extends_every_smaller_one_and_no_spoilt_proof_passes() {
    let tree = plain(40);
    for (old, new) in (1..=40).flat_map(|new| (1..=new).map(move |old| (old, new))) {
        let proof = prove_consistency(&tree, old, new).unwrap();
        let (old, new) = (tree.head(old), tree.head(new));
        assert_eq!(check_consistency(old, new, &proof), Ok(()));
        assert!(spoilt(&proof).iter().all(|p| check_consistency(old, new, p).is_err()));
        assert!(check_consistency(Head { root: Hash([0; 32]), ..old }, new, &proof).is_err());
        assert!(check_consistency(old, Head { root: Hash([0; 32]), ..new }, &proof).is_err());
    }
}

#[test]
fn a_leaf_that_was_never_logged_has_no_proof() {
    let tree = plain(5);
    let (head, stranger) = (tree.head(5), Hash::leaf(b"never logged"));
    let path = prove_inclusion(&tree, 5, 4).unwrap();
    let repeated_index = check_inclusion(head, 4, stranger, &path);
    assert!(matches!(repeated_index, Err(ProofError::Root { .. })));
    for past_the_end in [5, 8, u64::MAX] {
        let verdict = check_inclusion(head, past_the_end, stranger, &[path[0], tree.0[4]]);
        assert!(matches!(verdict, Err(ProofError::Index { .. })));
    }
    let surplus = check_inclusion(head, 4, stranger, &[path[0], head.root]);
    assert_eq!(surplus, Err(ProofError::Length { expected: 1, found: 2 }));
}

#[test]
fn neither_an_empty_tree_nor_an_equal_size_proves_consistency() {
    let head = plain(3).head(3);
    assert!(matches!(check_consistency(Head::empty(), head, &[]), Err(ProofError::Sizes { .. })));
    let other = Head { root: Hash::leaf(b"other"), ..head };
    assert!(matches!(check_consistency(head, other, &[]), Err(ProofError::Root { .. })));
}

#[test]
fn the_largest_sizes_do_not_overflow() {
    let head = Head { size: u64::MAX, root: Hash([0; 32]) };
    assert!(check_inclusion(head, u64::MAX - 1, head.root, &[]).is_err());
    assert!(check_consistency(Head { size: u64::MAX - 1, ..head }, head, &[]).is_err());
}

#[test]
fn the_edge_proves_each_batch_and_restores_from_its_tiles() {
    let tree = plain(66_100);
    let mut edge = Edge::default();
    let mut tiles = BTreeMap::new();
    for size in [1, 2, 255, 256, 257, 700, 65_535, 65_536, 65_537, 66_100] {
        let batch = edge.size()..size;
        batch.clone().for_each(|i| edge.append(tree.0[i as usize]));
        let head = edge.head();
        assert_eq!(head, tree.head(size));
        for index in batch.step_by(97).chain([size - 1]) {
            let path = prove_inclusion(&edge, size, index).unwrap();
            assert_eq!(check_inclusion(head, index, tree.0[index as usize], &path), Ok(()));
        }
        tiles.extend(edge.take_full_tiles());
        let read = |id: TileId, _| Ok::<_, Infallible>(edge.partial_tile(id.level));
        assert_eq!(Edge::restore(size, read).unwrap(), edge);
        assert_eq!(edge.head(), head);
    }
    assert_eq!(tiles.len(), 66_100 / 256 + 1);
    for (id, tile) in tiles {
        assert_eq!(tile.root(), tree.node(8 * (u32::from(id.level) + 1), id.index).ok());
    }
}

#[test]
fn a_tile_gives_the_root_of_each_complete_subtree_in_it() {
    let tree = plain(200);
    let tile = Tile(tree.0.clone());
    for (height, index) in (0..8).flat_map(|h| (0..256 >> h).map(move |i| (h, i))) {
        let complete = (index + 1) << height <= 200;
        assert_eq!(tile.node(height, index), complete.then(|| tree.node(height, index).unwrap()));
    }
    assert_eq!(tile.root(), None);
}
