//! The verdict on an extract or a receipt.

use sigledger_core::Checkpoint;
use sigledger_core::rules::ENTRY_KEY;

use super::commands::{Tally, read_in_order};
use super::pass::Pass;
use super::{Partial, Scope};
use crate::anchoring::Anchoring;
use crate::judge::check_signer;
use crate::shortfall::PARTIAL_EVIDENCE;
use crate::source::Evidence;
use crate::{Check, Failure, Kind, Options, Report, Seen, Status, Warning};

/// An error is why there is no checkpoint to judge the entries by.
pub(crate) fn judge(
    (evidence, checkpoint, scope): (&Evidence, &Checkpoint, Scope),
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(Seen<'_>),
    report: &mut Report,
) -> Result<(), Failure> {
    if options.command.is_some() || options.resume.is_some() {
        let message = format!("This {} is not a whole ledger, which this needs.", scope.noun());
        return Err(Failure::new(Kind::Usage, message));
    }
    let head = checkpoint.claimed_head();
    let mut anchoring = Anchoring::new(evidence, checkpoint, options);
    let unsigned = match check_signer(checkpoint, &options.key, "checkpoint") {
        Err(failure) if failure.kind != Kind::WrongKey => return Err(failure),
        outcome => outcome.err(),
    };
    let tally = scope.sensor().map(|sensor| Tally::open(evidence, sensor)).transpose()?;
    let declared = tally.as_ref().and_then(|tally| tally.declared).unwrap_or(0);
    let (total, with_commands) = (scope.entries.saturating_add(declared), tally.is_some());
    let mut pass = Pass::new(evidence, checkpoint, &scope, tally, options, report);
    let mut held = Ok(());
    let read = read_in_order(evidence, head.size, with_commands, |line, of_commands| {
        held = pass.step(line, of_commands).map(|(entry, leaf)| {
            anchoring.see(&entry);
            observe(Seen { line, leaf, entry: &entry, state: None });
        });
        progress(pass.count, total);
        held.is_ok()
    });
    let held = held.and(read.map_err(|it| (Check::Scope, Failure { index: None, ..it })));
    let held = held.and_then(|()| pass.finish());
    let Pass { at_anchor, by_earlier_key, .. } = pass;

    // As in a full replay, all hangs on the trusted key being one of the ledger's, and the last of
    // those having signed the checkpoint.
    let mut keys: Vec<_> = report.keys.iter().map(|epoch| epoch.vkey.clone()).collect();
    keys.extend(scope.of.is_none().then(|| options.key.clone()));
    if let Some(wrong_key) = unsigned.filter(|_| !keys.contains(&options.key)) {
        return Err(wrong_key);
    }
    report.checks.insert(Check::Rules, Status::Skipped);
    let (end, commands) = match held {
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
    check_signer(checkpoint, last, "checkpoint").map_err(|it| hint(it, &scope))?;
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
    let partial = Partial::new(scope, commands, (start, end), head.size);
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

fn hint(failure: Failure, scope: &Scope) -> Failure {
    if scope.of.is_some() || failure.kind != Kind::WrongKey {
        return failure;
    }
    let message = "The receipt is signed by another key. It has no key history: if the ledger has \
                   changed its key, give the one that was in force when the receipt was made.";
    Failure { message: message.into(), ..failure }
}
