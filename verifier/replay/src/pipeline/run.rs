//! Connects the three stages of a replay.

use std::sync::{Arc, RwLock};

use sigledger_core::Vkey;
use sigledger_core::ledger::{KeyRotated, LedgerRecovered};
use sigledger_core::tree::Head;

use super::Plan;
use super::checker::RuleChecker;
use super::entry::{Inspected, ReadDepth, first_key};
use super::tree::Tree;
use super::workers::{self, Consumer};
use crate::trace::Trace;
use crate::{Batch, Evidence, Failure, ReplayedEntry};

/// The outcome of a replay, before it is turned into a verdict.
pub(crate) struct Replayed {
    pub(crate) checker: RuleChecker,
    /// Whether the entries, and any hashes stored with them, are exactly the checkpoint's.
    pub(crate) tree: Result<(), Failure>,
    /// Whether the checkpoint commits to the lines that were read.
    pub(crate) root_matches: bool,
    pub(crate) at_anchor: Option<Head>,
}

/// Replays the entries up to the size of the plan's checkpoint.
///
/// After an entry fails, the remaining entries are only hashed. The root then shows whether the
/// failed entry was altered, or whether the ledger key committed to it as it is.
pub(crate) fn run(
    evidence: &Evidence,
    plan: &Plan<'_>,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(ReplayedEntry<'_>),
    trace: Option<&mut Trace>,
) -> Replayed {
    let depth = &RwLock::new(ReadDepth::Whole);
    let (head, checker) = (plan.checkpoint.claimed_head(), RuleChecker::new(plan));
    let (start, mut key) = (checker.accepted, Arc::new(checker.key.clone()));

    let read_batches = |send: &mut dyn FnMut(Vec<_>) -> bool| {
        evidence.entries(start..head.size, &mut |Batch { first, lines }| {
            let with_signer = |(offset, line): (usize, Vec<u8>)| {
                let signer = expected_signer(&mut key, &line, first == 0 && offset == 0, plan);
                (line, signer)
            };
            send(lines.into_iter().enumerate().map(with_signer).collect())
        })
    };
    let inspect = |(line, signer)| {
        let depth = depth.read().map_or(ReadDepth::Whole, |depth| *depth);
        Inspected::new(line, signer, depth, evidence)
    };
    let tree = Tree::new(evidence, plan);
    let mut rules =
        RulesStage { plan, checker, tree, index: start, depth, progress, observe, trace };
    let read = workers::run(evidence.threads(), read_batches, &inspect, &mut rules)
        .unwrap_or_else(|| Err(Failure::unreadable("the entries", "internal error")));

    let RulesStage { mut checker, tree, .. } = rules;
    let root_matches = tree.head() == head;
    if !root_matches {
        checker.recheck_last_entry();
    }
    Replayed { checker, root_matches, at_anchor: tree.at_anchor(), tree: tree.finish(head, read) }
}

/// Returns the key under which to check an entry's signature, and advances `key` past the entry.
///
/// The key is predicted from the lines alone, so that signatures can be checked ahead of the rules,
/// which later confirm it. A quick replay gets a key only for the entries that introduce one.
fn expected_signer(
    key: &mut Arc<Vkey>,
    line: &[u8],
    is_first: bool,
    plan: &Plan<'_>,
) -> Option<Arc<Vkey>> {
    if is_first {
        *key = Arc::new(first_key(line, plan.key));
    }
    let next = KeyRotated::announced_by(line);
    let mut brings_key = is_first || next.is_some();
    if let Some(new) = LedgerRecovered::announced_by(line).filter(|_| !is_first) {
        (*key, brings_key) = (Arc::new(new), true);
    }
    let signer = (brings_key || !plan.quick).then(|| Arc::clone(key));
    if let Some(next) = next {
        *key = Arc::new(next);
    }
    signer
}

/// The last stage, which applies the rules and builds the tree on the caller's thread.
struct RulesStage<'a> {
    plan: &'a Plan<'a>,
    checker: RuleChecker,
    tree: Tree<'a>,
    /// The index of the next entry.
    index: u64,
    /// Tells the second stage how much of each entry is still needed.
    depth: &'a RwLock<ReadDepth>,
    progress: &'a mut dyn FnMut(u64, u64),
    observe: &'a mut dyn FnMut(ReplayedEntry<'_>),
    trace: Option<&'a mut Trace>,
}

impl Consumer<Inspected> for RulesStage<'_> {
    fn take(&mut self, Inspected { leaf, line, decoded }: &Inspected) {
        let blobs = decoded.as_ref().and_then(|decoded| {
            self.checker.step((line, *leaf), decoded, &self.tree, self.observe)
        });
        self.tree.append(*leaf);
        if let Some(trace) = &mut self.trace {
            trace.see(self.index, line, blobs);
        }
        self.index += 1;
    }

    fn end_batch(&mut self) -> bool {
        let Plan { key, checkpoint, .. } = *self.plan;
        (self.progress)(self.index, checkpoint.claimed_head().size);
        if let Ok(mut depth) = self.depth.write() {
            *depth = self.checker.depth();
        }
        // Once an entry has failed, reading on is worthwhile only if the checkpoint is signed.
        self.checker.entries.is_ok()
            || [key, &self.checker.key].iter().any(|key| checkpoint.verify(key).is_ok())
    }
}
