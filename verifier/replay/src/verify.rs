//! Leads from evidence to a verdict: reads the checkpoint, replays the entries, and then checks the
//! earlier checkpoint, the witnesses and the warnings.

use sigledger_core::rules::WARNINGS;
use sigledger_core::{Checkpoint, ledger, rules};

use crate::anchoring::Anchoring;
use crate::extract::check_extract;
use crate::pipeline::{self, Plan, Stop};
use crate::shortfall::{self, CONTENT_MISSING};
use crate::signer::check_signer;
use crate::signing::UnsignedEntries;
use crate::trace::Trace;
use crate::warning::PARTIAL_EVIDENCE;
use crate::wording::entries;
use crate::{
    Check, Evidence, EvidenceSource, Failure, Kind, Options, ReplayedEntry, Report, Status,
    Verdict, WITNESS_WARNINGS,
};

/// Checks the evidence and returns the report on it. Whatever goes wrong is in the report.
pub fn verify(source: &dyn EvidenceSource, options: &Options) -> Report {
    replay(source, options, |_, _| {}, |_| {})
}

/// Checks the evidence as [`verify`] does, and lets the caller follow along.
///
/// `progress` is told how many entries are done, and out of how many. `observe` is called with each
/// entry, in order, once that entry has passed its own checks.
pub fn replay(
    source: &dyn EvidenceSource,
    options: &Options,
    mut progress: impl FnMut(u64, u64),
    mut observe: impl FnMut(ReplayedEntry<'_>),
) -> Report {
    build_report(source, options, &mut progress, &mut observe)
}

fn build_report(
    source: &dyn EvidenceSource,
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(ReplayedEntry<'_>),
) -> Report {
    let mut report = Report::new(Some(options));
    let mut trace = options.command.as_ref().map(Trace::new);
    if let Err(failure) =
        check_evidence(source, options, progress, observe, trace.as_mut(), &mut report)
    {
        report.record(Check::Checkpoint, Err(failure));
    }
    if let Some(trace) = trace.filter(|_| report.size.is_some()) {
        let chain = trace.finish(options.quick, &report);
        if report.verdict == Verdict::Valid && chain.stage.is_none() {
            let message = format!(
                "The evidence holds, but has no command {}. Give its whole id, and evidence that \
                 was taken after its request.",
                chain.id
            );
            report.fail(Failure::usage(message));
        } else {
            report.command = Some(chain);
        }
    }
    shortfall::conclude(&mut report, options);
    report
}

/// Makes the checks, and records them in `report`. An error means that there is no trusted
/// checkpoint to check the entries against.
fn check_evidence(
    source: &dyn EvidenceSource,
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(ReplayedEntry<'_>),
    trace: Option<&mut Trace>,
    report: &mut Report,
) -> Result<(), Failure> {
    check_allowed_names(options)?;
    let evidence = source.open()?;
    let checkpoint = evidence.checkpoint()?;
    let head = checkpoint.claimed_head();
    report.origin = Some(checkpoint.claimed_origin().to_owned());
    (report.size, report.root) = (Some(head.size), Some(head.root));
    report.checkpoint = Some(checkpoint.clone());
    match evidence.scope()? {
        Some(scope) => {
            check_extract((&evidence, &checkpoint, scope), options, progress, observe, report)
        }
        None => check_ledger((&evidence, &checkpoint), options, progress, observe, trace, report),
    }
}

/// Does the work of [`check_evidence`] for evidence that claims to be a whole ledger.
fn check_ledger(
    (evidence, checkpoint): (&Evidence, &Checkpoint),
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(ReplayedEntry<'_>),
    trace: Option<&mut Trace>,
    report: &mut Report,
) -> Result<(), Failure> {
    let head = checkpoint.claimed_head();
    // A checkpoint by another key may mean a wrong key, a swapped file, or a ledger that has
    // changed its key. The entries will show which.
    let other_key = match check_signer(checkpoint, &options.key, "checkpoint") {
        Err(failure) if failure.kind != Kind::WrongKey => return Err(failure),
        outcome => outcome.err(),
    };
    if let Some(resumed) =
        options.resume.as_ref().map(|resume| resume.state.size()).filter(|size| *size > head.size)
    {
        let failure = Failure::new(Kind::Rollback, "The ledger is shorter than it was.");
        return Err(other_key.unwrap_or(failure.rule(
            "since-size",
            format!("{} or more", entries(resumed)),
            entries(head.size),
        )));
    }
    let mut anchoring = Anchoring::new(evidence, checkpoint, options);
    let plan = Plan {
        key: &options.key,
        quick: options.quick,
        checkpoint,
        anchor: options.since.as_ref().map(|since| since.claimed_head().size),
        resume: options.resume.as_ref(),
    };
    let mut unsigned = UnsignedEntries::default();
    let observe = &mut |seen: ReplayedEntry<'_>| {
        anchoring.see(seen.entry, seen.leaf);
        unsigned.see(seen);
        observe(seen);
    };
    let replayed = pipeline::run(evidence, &plan, progress, observe, trace);
    let mut checker = replayed.checker;
    (report.blobs, report.rechecked, report.warnings) =
        (checker.blobs, checker.rechecked, checker.warnings);
    report.absent = checker.absent;

    // A signature on an entry or on the checkpoint covers everything before it. So the evidence is
    // trusted if the trusted key is one of the ledger's keys, and the last of those signed the
    // checkpoint. A key that was lost before it signed either has still named the recovery key,
    // whose statement names the root.
    let keys: Vec<_> = checker.keys.iter().map(|epoch| epoch.vkey.clone()).collect();
    let (has_trusted_key, last) =
        (keys.contains(&options.key), keys.last().unwrap_or(&options.key));
    let all_accepted = checker.entries.is_ok() && checker.accepted == head.size;
    match (other_key, check_signer(checkpoint, last, "checkpoint")) {
        (Some(wrong_key), _) if !has_trusted_key => {
            return Err(match checker.entries {
                Err(Stop::Newer(newer)) if checker.accepted == 0 && checker.key == options.key => {
                    newer
                }
                // The entries that could not be read may lead from the trusted key to the signer.
                Ok(_)
                    if ledger::first_origin(checkpoint.claimed_origin())
                        == options.key.first_origin() =>
                {
                    replayed
                        .tree
                        .err()
                        .filter(|failure| failure.kind == Kind::Unreadable)
                        .unwrap_or(wrong_key)
                }
                _ => wrong_key,
            });
        }
        (None, _) if !has_trusted_key && all_accepted && head.size > 0 => {
            let violation =
                rules::ENTRY_KEY.broken(options.key.id(), keys.first().unwrap_or(last).id());
            checker.entries = Err(Stop::Broken { index: 0, violation, signed: false });
            report.record(Check::Checkpoint, Ok(()));
        }
        (_, Ok(())) => _ = report.record(Check::Checkpoint, Ok(())),
        (None, _) if !all_accepted => _ = report.record(Check::Checkpoint, Ok(())),
        // The entries that failed, or are missing, may have led to the key that signed the
        // checkpoint.
        (Some(_), _) if !all_accepted => {}
        (_, Err(failure)) if failure.kind == Kind::WrongKey => {
            let swapped = "The entries are by the trusted key, and the checkpoint is not by the key in force at its size.";
            return Err(Failure { kind: Kind::Tampering, message: swapped.into(), ..failure });
        }
        (_, Err(failure)) => return Err(failure),
    }
    // Anyone can make up a first key. Its signature proves nothing unless the key history has led
    // from it to the trusted key.
    if let Err(Stop::Broken { signed, .. }) = &mut checker.entries {
        *signed &= has_trusted_key || checker.key == options.key;
    }
    // A checkpoint proves nothing either, if the replay did not get as far as the key that signed
    // it.
    let is_signed = [&options.key, last].iter().any(|key| checkpoint.verify(key).is_ok());
    report.keys = checker.keys;

    let state = match checker.entries {
        Ok(state) => state,
        Err(stop) => {
            let (check, failure) = stop.explain(replayed.root_matches && is_signed);
            report.record(check, Err(failure));
            None
        }
    };
    let tree_matches = report.record(Check::Tree, replayed.tree);
    if let Some(state) = state.filter(|state| state.size() == head.size) {
        report.checks.extend(Check::OF_ENTRIES.map(|check| (check, Status::Ok)));
        if options.quick {
            report.checks.insert(Check::Signatures, Status::Skipped);
        }
        if checker.blob_error.is_some() {
            report.checks.insert(Check::Blobs, Status::Unfinished);
        }
        report.state = tree_matches.then_some(state);
        unsigned.conclude(options, report);
    }
    if let Some(blob_error) = checker.blob_error {
        report.fail(blob_error);
    }
    if tree_matches {
        anchoring.conclude(&keys, replayed.at_anchor, report);
    }
    if head.size == 0 {
        let empty = ledger::GENESIS_FIRST.broken("ledger.created", "a checkpoint of no entries");
        let failure = Failure { index: None, ..Failure::of_entry(Kind::BrokenRule, 0, &empty) };
        report.record(Check::Rules, Err(failure));
    }
    Ok(())
}

/// Checks that every name in [`Options::allow`] is that of a warning.
fn check_allowed_names(options: &Options) -> Result<(), Failure> {
    let known = WARNINGS.iter().chain(WITNESS_WARNINGS).map(|(name, _)| *name);
    let known: Vec<_> = known.chain([CONTENT_MISSING, PARTIAL_EVIDENCE]).collect();
    match options.allow.iter().find(|name| !known.contains(&name.as_str())) {
        None => Ok(()),
        Some(name) => {
            let known = known.join(", ");
            let message = format!("no warning is named {name:?}; the warnings are: {known}");
            Err(Failure::usage(message))
        }
    }
}
