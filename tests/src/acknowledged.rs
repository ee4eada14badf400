use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};

use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_core::{Proof, Receipt};

use crate::Console;

/// The receipts for outside events that consoles have given out, with their checkpoints. A test
/// collects them, and later asserts that the ledger has lost none.
#[derive(Default)]
pub struct Acknowledged {
    leaves: BTreeMap<u64, Hash>,
    heads: BTreeMap<u64, Head>,
}

impl Acknowledged {
    /// Remembers a receipt. Asserts that no earlier receipt had the same index, or another root for
    /// the same size.
    #[track_caller]
    pub fn keep(&mut self, receipt: &Receipt) {
        let head = receipt.proof.parse::<Proof>().unwrap().checkpoint.claimed_head();
        assert_eq!(*self.heads.entry(head.size).or_insert(head), head, "two roots for one size");
        let leaf = Hash::leaf(receipt.entry.as_bytes());
        assert_eq!(self.leaves.insert(receipt.index, leaf), None, "two receipts for one index");
    }

    /// Asserts that an export verifies, extends every remembered checkpoint, and has exactly the
    /// remembered events. Returns the number of events.
    #[track_caller]
    pub fn assert_all_in(self, console: &Console) -> usize {
        let (Self { mut leaves, mut heads }, export) = (self, console.export());
        console.verify(&export, &["--strict"]).succeeds();
        console.cli(&["check", "--dir", "data"]).succeeds();
        let mut zip = zip::ZipArchive::new(File::open(&export).unwrap()).unwrap();
        let (mut edge, receipts, mut events) = (Edge::default(), leaves.len(), 0);
        for line in
            BufReader::new(zip.by_name("entries.jsonl").unwrap()).lines().map(Result::unwrap)
        {
            let leaf = Hash::leaf(line.as_bytes());
            assert!(leaves.remove(&edge.size()).is_none_or(|given| given == leaf));
            edge.append(leaf);
            edge.take_full_tiles();
            assert!(heads.remove(&edge.size()).is_none_or(|signed| signed == edge.head()));
            events += usize::from(line.contains(r#""type":"event.recorded""#));
        }
        assert_eq!((leaves.len(), heads.len(), events), (0, 0, receipts));
        receipts
    }
}
