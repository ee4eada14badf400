//! The pass over the entries. One thread reads, all cores inspect, and the caller's thread applies
//! the rules in order. Only a few batches wait between them, which bounds the memory.

mod crew;
mod entry;
mod tree;
mod walk;

use sigledger_core::ledger::{KeyRotated, LedgerRecovered};
use std::sync::{Arc, RwLock};
use std::thread;

use sigledger_core::tree::Head;
use sigledger_core::{Checkpoint, Vkey};

use crate::chain::Trace;
use crate::source::{Batch, Evidence};
use crate::{Failure, Resume, Seen};
use entry::{Inspected, Reading, first_key};
pub(crate) use entry::{Stop, check_blobs};
use tree::Tree;
use walk::Walk;

/// What to judge the entries by.
pub(crate) struct Plan<'a> {
    pub(crate) key: &'a Vkey,
    pub(crate) quick: bool,
    pub(crate) checkpoint: &'a Checkpoint,
    pub(crate) resume: Option<&'a Resume>,
    /// The size at which to note the root.
    pub(crate) anchor: Option<u64>,
}

pub(crate) struct Replayed {
    pub(crate) walk: Walk,
    /// Whether the entries, and any hashes stored with them, are exactly the checkpoint's.
    pub(crate) tree: Result<(), Failure>,
    /// Whether the checkpoint commits to the lines that were read.
    pub(crate) root_matches: bool,
    pub(crate) at_anchor: Option<Head>,
}

/// After an entry fails, the rest are only hashed. The root then tells an altered entry from one
/// that the ledger key committed to.
pub(crate) fn run(
    evidence: &Evidence,
    plan: &Plan<'_>,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(Seen<'_>),
    mut trace: Option<&mut Trace>,
) -> Replayed {
    let reading = &RwLock::new(Reading::Whole);
    let (head, mut walk) = (plan.checkpoint.claimed_head(), Walk::new(plan));
    let mut tree = Tree::new(evidence, plan);
    let (start, mut key) = (walk.accepted, Arc::new(walk.key.clone()));

    let inspect = |(line, signer)| {
        let reading = reading.read().map_or(Reading::Whole, |reading| *reading);
        Inspected::new(line, signer, reading, evidence)
    };

    let read = thread::scope(|threads| {
        let (intake, outlet) = crew::start(threads, &inspect);
        let reader = threads.spawn(move || {
            evidence.entries(start..head.size, &mut |Batch { first, lines }| {
                // Which key should have signed each is read ahead here, and confirmed by the rules.
                intake.send(lines.into_iter().enumerate().map(|(offset, line)| {
                    let is_first = first == 0 && offset == 0;
                    if is_first {
                        key = Arc::new(first_key(&line, plan.key));
                    }
                    let next = KeyRotated::announced_by(&line);
                    let mut brings_key = is_first || next.is_some();
                    if let Some(new) = LedgerRecovered::announced_by(&line).filter(|_| !is_first) {
                        (key, brings_key) = (Arc::new(new), true);
                    }
                    let signer = (brings_key || !plan.quick).then(|| Arc::clone(&key));
                    if let Some(next) = next {
                        key = Arc::new(next);
                    }
                    (line, signer)
                }))
            })
        });

        let mut index = tree.head().size;
        while outlet.visit(|Inspected { leaf, line, decoded }| {
            let held = decoded.as_ref().and_then(|it| walk.step((line, *leaf), it, &tree, observe));
            tree.append(*leaf);
            if let Some(trace) = &mut trace {
                trace.see(index, line, held);
            }
            index += 1;
        }) {
            progress(index, head.size);
            if let Ok(mut reading) = reading.write() {
                *reading = walk.reading();
            }
            // Only a signed size is worth reading up to after an entry has failed.
            if walk.entries.is_err()
                && ![plan.key, &walk.key].iter().any(|key| plan.checkpoint.verify(key).is_ok())
            {
                break;
            }
        }
        drop(outlet);
        reader.join().unwrap_or_else(|_| Err(Failure::unreadable("the entries", "internal error")))
    });

    let root_matches = tree.head() == head;
    if !root_matches {
        walk.suspect_last();
    }
    Replayed { walk, root_matches, at_anchor: tree.at_anchor(), tree: tree.finish(head, read) }
}
