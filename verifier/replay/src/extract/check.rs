//! Reaches the verdict on an extract or a receipt.

use sigledger_core::Checkpoint;
use sigledger_core::rules::ENTRY_KEY;

use super::commands::CommandCounter;
use super::entries::EntryChecker;
use super::parts::{Part, read_in_order};
use crate::anchoring::Anchoring;
use crate::signer::check_signer;
use crate::warning::PARTIAL_EVIDENCE;
use crate::{
    Check, Evidence, Failure, Kind, Options, Partial, ReplayedEntry, Report, Scope, Status, Warning,
};

/// Checks an extract or a receipt, and records the outcome in `report`. An error means that there
/// is no trusted checkpoint to check the entries against.
pub(crate) fn check_extract(
    (evidence, checkpoint, scope): (&Evidence, &Checkpoint, Scope),
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(ReplayedEntry<'_>),
    report: &mut Report,
) -> Result<(), Failure> {
    if options.command.is_some() || options.signed_from.is_some() || options.resume.is_some() {
        let message = format!("This {} is not a whole ledger, which this needs.", scope.noun());
        return Err(Failure::usage(message));
    }
    let head = checkpoint.claimed_head();
    let mut anchoring = Anchoring::new(evidence, checkpoint, options);
    let other_key = match check_signer(checkpoint, &options.key, "checkpoint") {
        Err(failure) if failure.kind != Kind::WrongKey => return Err(failure),
        outcome => outcome.err(),
    };
    let counter =
        scope.sensor().map(|sensor| CommandCounter::open(evidence, sensor)).transpose()?;
    let declared =
        counter.iter().flat_map(|own| [own.declared.unwrap_or(0), own.identities.declared]);
    let total = declared.fold(scope.entries, u64::saturating_add);
    let others: &[Part] = if counter.is_some() { &[Part::Commands, Part::Identities] } else { &[] };
    let mut checker = EntryChecker::new(evidence, checkpoint, &scope, counter, options, report);
    let mut outcome = Ok(());
    let read = read_in_order(evidence, head.size, others, &mut |line, part| {
        outcome = checker.step(line, part).map(|(entry, leaf)| {
            anchoring.see(&entry, leaf);
            observe(ReplayedEntry { line, leaf, entry: &entry, state: None });
        });
        progress(checker.count, total);
        outcome.is_ok()
    });
    let outcome =
        outcome.and(read.map_err(|failure| (Check::Scope, Failure { index: None, ..failure })));
    let outcome = outcome.and_then(|()| checker.finish());
    let EntryChecker { at_anchor, by_earlier_key, counter, .. } = checker;
    let identities = counter.map(|counter| counter.identities).unwrap_or_default();

    // As in a full replay, the evidence is trusted only if the trusted key is one of the ledger's
    // keys, and the last of those keys has signed the checkpoint.
    let mut keys: Vec<_> = report.keys.iter().map(|epoch| epoch.vkey.clone()).collect();
    keys.extend(scope.of.is_none().then(|| options.key.clone()));
    if let Some(wrong_key) = other_key.filter(|_| !keys.contains(&options.key)) {
        return Err(wrong_key);
    }
    report.checks.insert(Check::Rules, Status::Skipped);
    let (end, commands) = match outcome {
        Ok(found) => found,
        Err((check, mut failure)) => {
            let by_key = keys.iter().skip_while(|key| **key != options.key).chain([&options.key]);
            let signed = by_key.into_iter().any(|key| checkpoint.verify(key).is_ok());
            if !signed && matches!(failure.kind, Kind::BrokenRule | Kind::NewerVersion) {
                let message = "The entry does not hold, and the checkpoint is by no key before it.";
                (failure.kind, failure.message) = (Kind::Tampering, message.into());
            }
            report.record(check, Err(failure));
            return Ok(());
        }
    };
    if !keys.contains(&options.key) {
        let violation = ENTRY_KEY.broken(options.key.id(), "another key's entries");
        report.record(Check::Signatures, Err(Failure::of_entry(Kind::Tampering, 0, &violation)));
        return Ok(());
    }
    let last = keys.last().unwrap_or(&options.key);
    check_signer(checkpoint, last, "checkpoint")
        .map_err(|failure| advise_on_key(failure, &scope))?;
    let checks = [Check::CanonicalForm, Check::Signatures, Check::Blobs, Check::Tree];
    let checks = checks.into_iter().chain([Check::Checkpoint, Check::Links, Check::Scope]);
    report.checks.extend(checks.map(|check| (check, Status::Ok)));
    if scope.of.is_none() {
        report.checks.retain(|check, _| ![Check::Links, Check::Scope].contains(check));
    }
    if by_earlier_key {
        report.checks.insert(Check::Signatures, Status::Skipped);
    }
    let start = report.keys.first().map_or(end, |first| first.at);
    let partial = Partial::new(scope, commands, (start, end), head.size)
        .with_identities(identities.names.into_keys().collect(), identities.entries);
    let scope = &partial.scope;
    report.warnings.push(Warning {
        name: PARTIAL_EVIDENCE.into(),
        count: scope.entries,
        index: scope.first,
        detail: format!("this {} is not the whole ledger, and no rule was replayed", scope.noun()),
    });
    report.extract = Some(partial);
    anchoring.conclude(&keys, at_anchor, report);
    Ok(())
}

/// Replaces the message for a receipt that another key signed with advice on which key to give.
fn advise_on_key(failure: Failure, scope: &Scope) -> Failure {
    if scope.of.is_some() || failure.kind != Kind::WrongKey {
        return failure;
    }
    let message = "The receipt is signed by another key. It has no key history: if the ledger has \
                   changed its key, give the one that was in force when the receipt was made.";
    Failure { message: message.into(), ..failure }
}
