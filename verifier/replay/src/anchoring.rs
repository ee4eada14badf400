//! The checks that go beyond the evidence's own consistency: that it extends an earlier checkpoint,
//! that witnesses have cosigned it, that an authority has stamped it, and that it has no warnings.
//! The options say which of them apply.

use sigledger_core::tree::{Hash, Head};
use sigledger_core::{Checkpoint, Entry, NoteError, Vkey};

use crate::signer::check_signer;
use crate::timestamping::Timestamping;
use crate::warning::PARTIAL_EVIDENCE;
use crate::wording::entries;
use crate::{
    Check, Evidence, Failure, Kind, Options, Report, Timestamps, Verdict, Warning, Witnessing,
};

/// Makes these checks for one piece of evidence.
pub(crate) struct Anchoring<'a> {
    options: &'a Options,
    head: Head,
    /// The cosignatures, or why they are invalid. This is `None` if the options have no witness
    /// policy.
    witnessing: Option<Result<Witnessing, Failure>>,
    /// The timestamps, or why they are invalid. This is `None` if the options have no roots.
    timestamping: Option<Result<Timestamping, Failure>>,
    /// Whether the evidence has timestamps, and the options have no roots for them.
    has_unchecked: bool,
}

impl<'a> Anchoring<'a> {
    pub(crate) fn new(evidence: &Evidence, checkpoint: &Checkpoint, options: &'a Options) -> Self {
        let head = checkpoint.claimed_head();
        let check = |policy| Witnessing::check(policy, checkpoint, evidence.witnessed(head.size)?);
        let witnessing = options.witness_policy.as_ref().map(check);
        let check = |roots| Timestamping::check(roots, evidence, checkpoint, options);
        let timestamping = options.tsa_roots.as_ref().map(check);
        // Without roots, timestamps have no bearing on the verdict, even if they cannot be read.
        let has_unchecked =
            timestamping.is_none() && evidence.timestamps(0).is_ok_and(|stamps| !stamps.is_empty());
        Self { options, head, witnessing, timestamping, has_unchecked }
    }

    /// Compares the date of an accepted entry with the cosignatures and the timestamps.
    pub(crate) fn see(&mut self, entry: &Entry, leaf: Hash) {
        self.witnessing.iter_mut().flatten().for_each(|witnessing| witnessing.see(entry));
        self.timestamping.iter_mut().flatten().for_each(|stamps| stamps.see(entry, leaf));
    }

    /// Makes the checks and records them in `report`. Call this only if the checkpoint covers the
    /// entries. `at_anchor` is the tree's head at the size of the earlier checkpoint.
    pub(crate) fn conclude(self, keys: &[Vkey], at_anchor: Option<Head>, report: &mut Report) {
        let Self { options, head, witnessing, timestamping, has_unchecked } = self;
        if let Some(since) = &options.since {
            let outcome = check_since(since, &options.key, keys, head, at_anchor);
            if report.record(Check::Since, outcome) {
                report.anchored = since.claimed_head().size;
            }
        }
        if report.state.is_none() && report.extract.is_none() {
            return;
        }
        if let Some((policy, witnessing)) = options.witness_policy.as_ref().zip(witnessing) {
            let outcome = witnessing.and_then(|witnessing| {
                let witnessing = report.witnesses.insert(witnessing);
                witnessing.conclude(policy, keys, head.size, &options.allow, &mut report.warnings)
            });
            report.record(Check::Witnesses, outcome);
        }
        report.timestamps = has_unchecked.then(Timestamps::default);
        if let Some(timestamping) = timestamping {
            let outcome = timestamping.and_then(|timestamping| timestamping.conclude(keys, report));
            report.record(Check::Timestamps, outcome);
        }
        // A warning is the mildest failure, and must not hide a fork or a rollback.
        if let Some(failure) = refused_warning(&report.warnings, options) {
            let index = failure.index.filter(|_| report.verdict != Verdict::Invalid);
            report.record(Check::Rules, Err(Failure { index, ..failure }));
        }
    }
}

/// Checks that the ledger extends the earlier checkpoint `since`. `replayed` is the head that the
/// replayed entries had at the size of that checkpoint, if the evidence shows it.
fn check_since(
    since: &Checkpoint,
    key: &Vkey,
    keys: &[Vkey],
    head: Head,
    replayed: Option<Head>,
) -> Result<(), Failure> {
    let named = |key: &&Vkey| !matches!(since.verify(key), Err(NoteError::OtherKey { .. }));
    check_signer(since, keys.iter().rfind(named).unwrap_or(key), "since")?;
    let earlier = since.claimed_head();
    match replayed {
        _ if earlier.size == 0 => {
            let message = "The earlier checkpoint is empty. Every history extends it, so it \
                           proves nothing: give a later one.";
            Err(Failure::usage(message).rule("since-size", "1 entry or more", "none"))
        }
        Some(replayed) if replayed == earlier => Ok(()),
        _ if keys.last().is_some_and(|last| last.name() != since.claimed_origin())
            && keys.iter().any(|key| key.name() == since.claimed_origin())
            && (replayed.is_some() || earlier.size > head.size) =>
        {
            let message = "The earlier checkpoint is of a history that the recovery key has \
                           abandoned. Keep it: it shows how much was lost.";
            let found = format!("a recovery from before {earlier}");
            Err(Failure::new(Kind::Rollback, message).rule("since-abandoned", earlier, found))
        }
        Some(replayed) => {
            let message = "The ledger key signed two histories. Keep both checkpoints as proof.";
            Err(Failure::new(Kind::Fork, message).rule("since-root", earlier, replayed))
        }
        None if earlier.size <= head.size => {
            let message = format!(
                "This evidence cannot be compared with a checkpoint of size {}, since it does not \
                 hold entry {}. Give --since to a full replay.",
                earlier.size,
                earlier.size - 1
            );
            Err(Failure::usage(message))
        }
        None => {
            let message = "The ledger is shorter than it was: it has been rolled back, or this \
                           evidence is older than the checkpoint given with --since.";
            let expected = format!("{} or more", entries(earlier.size));
            Err(Failure::new(Kind::Rollback, message).rule(
                "since-size",
                expected,
                entries(head.size),
            ))
        }
    }
}

/// Returns the failure for the first warning that `--strict` refuses.
fn refused_warning(warnings: &[Warning], options: &Options) -> Option<Failure> {
    // Being an extract or a receipt never makes evidence invalid, even under --strict.
    let refused = |warning: &&Warning| {
        options.strict && warning.name != PARTIAL_EVIDENCE && !options.allows(&warning.name)
    };
    let Warning { name, index, detail, .. } =
        warnings.iter().filter(refused).min_by_key(|warning| warning.index)?;
    let message = format!("--strict refuses every warning. To accept this one: --allow {name}");
    Some(Failure::new(Kind::Warning, message).rule(name, "no warning", detail).at(*index))
}
