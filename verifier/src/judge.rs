//! From evidence to verdict: the checkpoint, the replay, the anchor and the warnings.

use sigledger_core::rules::WARNINGS;
use sigledger_core::{Checkpoint, NoteError, Vkey, ledger, rules};

use crate::anchoring::Anchoring;
use crate::chain::Trace;
use crate::replay::{self, Plan, Stop};
use crate::shortfall::{self, CONTENT_MISSING, PARTIAL_EVIDENCE};
use crate::text::entries;
use crate::{
    Check, Failure, Kind, Options, Report, Seen, Source, Status, Verdict, WITNESS_WARNINGS, extract,
};

pub(crate) fn judge(
    source: &Source,
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(Seen<'_>),
) -> Report {
    let mut report = Report::new(Some(options));
    let mut trace = options.command.as_ref().map(Trace::new);
    if let Err(failure) = run(source, options, progress, observe, trace.as_mut(), &mut report) {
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
            report.fail(Failure::new(Kind::Usage, message));
        } else {
            report.command = Some(chain);
        }
    }
    shortfall::conclude(&mut report, options);
    report
}

/// An error is why there is no checkpoint to judge the entries by.
fn run(
    source: &Source,
    options: &Options,
    progress: &mut dyn FnMut(u64, u64),
    observe: &mut dyn FnMut(Seen<'_>),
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
    if let Some(scope) = evidence.scope()? {
        return extract::judge((&evidence, &checkpoint, scope), options, progress, observe, report);
    }

    // Another key's checkpoint may mean a wrong key, a swapped file or a ledger that has changed its
    // key. The entries tell which.
    let unsigned = match check_signer(&checkpoint, &options.key, "checkpoint") {
        Err(failure) if failure.kind != Kind::WrongKey => return Err(failure),
        outcome => outcome.err(),
    };
    if let Some(resumed) =
        options.resume.as_ref().map(|it| it.state.size()).filter(|size| *size > head.size)
    {
        let failure = Failure::new(Kind::Rollback, "The ledger is shorter than it was.");
        return Err(unsigned.unwrap_or(failure.rule(
            "since-size",
            format!("{} or more", entries(resumed)),
            entries(head.size),
        )));
    }
    let mut anchoring = Anchoring::new(&evidence, &checkpoint, options);
    let plan = Plan {
        key: &options.key,
        quick: options.quick,
        checkpoint: &checkpoint,
        anchor: options.since.as_ref().map(|since| since.claimed_head().size),
        resume: options.resume.as_ref(),
    };
    let observe = &mut |seen: Seen<'_>| {
        anchoring.see(seen.entry);
        observe(seen);
    };
    let replayed = replay::run(&evidence, &plan, progress, observe, trace);
    let mut walk = replayed.walk;
    (report.blobs, report.rechecked, report.warnings) = (walk.blobs, walk.rechecked, walk.warnings);
    report.absent = walk.absent;

    // Each key signs an entry or the checkpoint, and either fixes all that comes before it. So the
    // evidence hangs on the trusted key if that is one of its keys, and the last one signed it.
    // One that was lost before it signed either has named the recovery key, which names the root.
    let keys: Vec<_> = walk.keys.iter().map(|epoch| epoch.vkey.clone()).collect();
    let (reached, last) = (keys.contains(&options.key), keys.last().unwrap_or(&options.key));
    let whole = walk.entries.is_ok() && walk.accepted == head.size;
    match (unsigned, check_signer(&checkpoint, last, "checkpoint")) {
        (Some(wrong_key), _) if !reached => {
            return Err(match walk.entries {
                Err(Stop::Newer(newer)) if walk.accepted == 0 && walk.key == options.key => newer,
                // The entries that could not be read may lead from the trusted key to the signer.
                Ok(_)
                    if ledger::first_origin(checkpoint.claimed_origin())
                        == options.key.first_origin() =>
                {
                    replayed
                        .tree
                        .err()
                        .filter(|it| it.kind == Kind::Unreadable)
                        .unwrap_or(wrong_key)
                }
                _ => wrong_key,
            });
        }
        (None, _) if !reached && whole && head.size > 0 => {
            let violation =
                rules::ENTRY_KEY.broken(options.key.id(), keys.first().unwrap_or(last).id());
            walk.entries = Err(Stop::Broken { index: 0, violation, signed: false });
            report.record(Check::Checkpoint, Ok(()));
        }
        (_, Ok(())) => _ = report.record(Check::Checkpoint, Ok(())),
        (None, _) if !whole => _ = report.record(Check::Checkpoint, Ok(())),
        // The entries that failed, or are missing, may have led to the key that signed it.
        (Some(_), _) if !whole => {}
        (_, Err(failure)) if failure.kind == Kind::WrongKey => {
            let swapped = "The entries are by the trusted key, and the checkpoint is not by the key in force at its size.";
            return Err(Failure { kind: Kind::Tampering, message: swapped.into(), ..failure });
        }
        (_, Err(failure)) => return Err(failure),
    }
    // Anyone can make up a first key. Until it has led to the trusted one, it speaks for nobody.
    if let Err(Stop::Broken { signed, .. }) = &mut walk.entries {
        *signed &= reached || walk.key == options.key;
    }
    // Likewise a checkpoint by a key that the entries did not get as far as.
    let vouched = [&options.key, last].iter().any(|key| checkpoint.verify(key).is_ok());
    report.keys = walk.keys;

    let state = match walk.entries {
        Ok(state) => state,
        Err(stop) => {
            let (check, failure) = stop.explain(replayed.root_matches && vouched);
            report.record(check, Err(failure));
            None
        }
    };
    let tree_holds = report.record(Check::Tree, replayed.tree);
    if let Some(state) = state.filter(|state| state.size() == head.size) {
        report.checks.extend(Check::OF_ENTRIES.map(|check| (check, Status::Ok)));
        if options.quick {
            report.checks.insert(Check::Signatures, Status::Skipped);
        }
        if walk.doubt.is_some() {
            report.checks.insert(Check::Blobs, Status::Unfinished);
        }
        report.state = tree_holds.then_some(state);
    }
    if let Some(doubt) = walk.doubt {
        report.fail(doubt);
    }
    if tree_holds {
        anchoring.conclude(&keys, replayed.at_anchor, report);
    }
    if head.size == 0 {
        let empty = ledger::GENESIS_FIRST.broken("ledger.created", "a checkpoint of no entries");
        let failure = Failure { index: None, ..Failure::of_entry(Kind::BrokenRule, 0, &empty) };
        report.record(Check::Rules, Err(failure));
    }
    Ok(())
}

fn check_allowed_names(options: &Options) -> Result<(), Failure> {
    let known = WARNINGS.iter().chain(WITNESS_WARNINGS).map(|(name, _)| *name);
    let known: Vec<_> = known.chain([CONTENT_MISSING, PARTIAL_EVIDENCE]).collect();
    match options.allow.iter().find(|name| !known.contains(&name.as_str())) {
        None => Ok(()),
        Some(name) => {
            let known = known.join(", ");
            let message = format!("no warning is named {name:?}; the warnings are: {known}");
            Err(Failure::new(Kind::Usage, message))
        }
    }
}

/// `which` is `checkpoint` or `since`, and starts the rule's name.
pub(crate) fn check_signer(
    checkpoint: &Checkpoint,
    key: &Vkey,
    which: &str,
) -> Result<(), Failure> {
    let what = if which == "since" { "The earlier checkpoint" } else { "The evidence" };
    match checkpoint.verify(key) {
        Ok(_) => Ok(()),
        Err(NoteError::OtherKey { expected, found }) => {
            let message = format!("{what} is signed by another key: is it another ledger's?");
            Err(Failure::new(Kind::WrongKey, message).rule(
                &format!("{which}-key"),
                expected,
                found,
            ))
        }
        Err(error) => Err(Failure::new(Kind::Tampering, format!("{what} has been altered.")).rule(
            &format!("{which}-signature"),
            format_args!("a checkpoint signed by key {}", key.id()),
            format_args!("that {error}"),
        )),
    }
}
