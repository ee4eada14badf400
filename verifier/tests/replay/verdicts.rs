//! The verifier tells each kind of failure from the others.

use serde_json::json;
use sigledger_core::fleet::Stage;
use sigledger_core::tree::Head;
use sigledger_core::{Checkpoint, VerifiedCheckpoint};
use sigledger_verify::{Check, Kind, Options, Source, Status, Verdict, verify};

use crate::builder::{CONSOLE, Ledger, OPERATOR, id, ledger_key};
use crate::evidence::{assert_failure, assert_valid};

#[test]
fn a_valid_ledger_passes_every_check_and_gives_its_state() {
    let ledger = Ledger::story();
    let report = ledger.bundle().verify();
    assert_valid(&report);
    assert_eq!(report.checks.values().collect::<Vec<_>>(), [&Status::Ok; 7]);
    assert_eq!(
        (report.blobs.checked, report.blobs.withheld, report.anchored),
        (ledger.blob_references(), 0, 0)
    );
    let state = report.state.unwrap();
    let stage = |name| state.fleet().sensor(&id(name)).unwrap().stage;
    assert_eq!([stage("web"), stage("db")], [Stage::Revoked, Stage::Denied]);
}

#[test]
fn an_edited_entry_is_tampering_and_leaves_no_later_check_ok() {
    let mut ledger = Ledger::story();
    let mut evidence = ledger.bundle();
    ledger.lines[2] = ledger.lines[2].replace(r#""role":"viewer""#, r#""role":"admin""#);
    let report = evidence.set_lines(&ledger.lines).verify();
    assert_failure(&report, Kind::Tampering, "entry-signature", 2);
    let ok = report.checks.iter().filter(|(_, status)| **status == Status::Ok);
    assert_eq!(ok.map(|(check, _)| *check).collect::<Vec<_>>(), [Check::Checkpoint]);
    assert!(report.state.is_none());
}

#[test]
fn a_removed_repeated_or_moved_entry_is_tampering() {
    let ledger = Ledger::story();
    let edits: [fn(&mut Vec<String>); 3] = [
        |lines| drop(lines.remove(5)),
        |lines| lines.insert(5, lines[4].clone()),
        |lines| {
            lines.swap(5, 6);
        },
    ];
    for edit in edits {
        let mut lines = ledger.lines.clone();
        edit(&mut lines);
        let report = ledger.bundle().set_lines(&lines).verify();
        assert_failure(&report, Kind::Tampering, "entry-index", 5);
    }
}

#[test]
fn of_several_failures_the_one_at_the_lowest_index_is_reported() {
    let mut ledger = Ledger::staffed().grown_to(1500);
    let mut ledger = ledger.record(CONSOLE, "source:ci").clone().grown_to(2500);
    let mut evidence = ledger.bundle();
    ledger.lines[1501].insert(1, ' ');
    ledger.lines.truncate(2400);
    let report = evidence.set_lines(&ledger.lines).verify();
    assert_failure(&report, Kind::BrokenRule, "console-writes-fixed-types", 1500);
}

#[test]
fn no_flipped_bit_in_the_entries_or_the_checkpoint_verifies() {
    let mut evidence = Ledger::staffed().prefix(2).bundle();
    let folder = evidence.folder();
    for name in ["entries.jsonl", "checkpoint"] {
        let (path, bytes) = (folder.path().join(name), evidence.file(name).clone());
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            std::fs::write(&path, flipped).unwrap();
            evidence.options.quick = at % 3 == 0;
            let report = verify(&Source::path(folder.path()), &evidence.options);
            let kind = report.failure.as_ref().map(|failure| failure.kind);
            assert_eq!(kind, Some(Kind::Tampering), "byte {at} of {name}:\n{report}");
        }
        std::fs::write(&path, bytes).unwrap();
    }
}

#[test]
fn a_cut_between_or_inside_entries_is_truncation() {
    let ledger = Ledger::story();
    for (kept, cut) in [(0, 0), (7, 0), (7, 1), (7, 200), (ledger.size() - 1, 0)] {
        let mut evidence = ledger.bundle();
        evidence.set_lines(&ledger.lines[..kept as usize]);
        evidence.file("entries.jsonl").extend(&ledger.lines[kept as usize].as_bytes()[..cut]);
        let report = evidence.verify();
        assert_failure(&report, Kind::Truncation, "tree-size", kept);
        assert_eq!(report.checks[&Check::Rules], Status::Unfinished);
    }
}

#[test]
fn entries_beyond_the_checkpoint_are_refused() {
    let ledger = Ledger::story();
    let report = ledger.prefix(9).bundle().set_lines(&ledger.lines).verify();
    assert_failure(&report, Kind::Tampering, "tree-size", 9);
}

#[test]
fn another_signed_history_under_the_checkpoint_is_tampering() {
    let (ours, other) = two_histories();
    let report = ours.bundle().set_lines(&other.lines).verify();
    assert_failure(&report, Kind::Tampering, "tree-root", None);
    assert!(report.state.is_none());
}

#[test]
fn a_wrong_key_is_told_from_a_swapped_checkpoint() {
    let mut evidence = Ledger::story().bundle();
    evidence.options = Options::new(ledger_key("other").vkey().clone());
    assert_failure(&evidence.verify(), Kind::WrongKey, "checkpoint-key", None);

    let mut ledger = Ledger::story();
    let mut evidence = ledger.bundle();
    ledger.key = ledger_key("other");
    let report = evidence.set("checkpoint", ledger.checkpoint().to_string()).verify();
    assert_failure(&report, Kind::Tampering, "checkpoint-key", None);
}

#[test]
fn a_ledger_of_no_entries_is_not_valid() {
    assert_failure(&Ledger::empty().bundle().verify(), Kind::BrokenRule, "genesis-first", None);
}

#[test]
fn every_earlier_checkpoint_anchors_exactly_its_entries() {
    let ledger = Ledger::story();
    for size in 1..=ledger.size() {
        let report = ledger.bundle().since(&ledger.prefix(size)).verify();
        assert_valid(&report);
        assert_eq!((report.anchored, report.checks[&Check::Since]), (size, Status::Ok));
    }
}

#[test]
fn a_ledger_shorter_than_an_earlier_checkpoint_is_a_rollback() {
    let ledger = Ledger::story();
    let report = ledger.prefix(ledger.size() - 1).bundle().since(&ledger).verify();
    assert_failure(&report, Kind::Rollback, "since-size", None);
    assert_eq!(report.anchored, 0);
}

#[test]
fn another_root_at_the_same_or_a_smaller_size_is_a_fork() {
    let (ours, other) = two_histories();
    for ledger in [ours.clone(), ours.grown_to(300)] {
        assert_failure(&ledger.bundle().since(&other).verify(), Kind::Fork, "since-root", None);
    }
}

#[test]
fn an_empty_earlier_checkpoint_proves_nothing() {
    let report = Ledger::story().bundle().since(&Ledger::empty()).verify();
    assert_failure(&report, Kind::Usage, "since-size", None);
    assert_eq!((report.anchored, report.checks[&Check::Since]), (0, Status::Unfinished));
}

#[test]
fn an_earlier_checkpoint_counts_only_if_the_ledger_key_signed_it() {
    let ledger = Ledger::story();
    let mut foreign = ledger.prefix(3);
    foreign.key = ledger_key("other");
    assert_failure(&ledger.bundle().since(&foreign).verify(), Kind::WrongKey, "since-key", None);

    let forged = ledger.prefix(3).checkpoint().to_string().replace("\n3\n", "\n4\n");
    let mut evidence = ledger.bundle();
    evidence.options.since = Some(Checkpoint::parse(&forged).unwrap());
    assert_failure(&evidence.verify(), Kind::Tampering, "since-signature", None);
}

#[test]
fn a_checkpoint_of_the_largest_size_is_judged_at_once() {
    let ledger = Ledger::story();
    let head = Head { size: u64::MAX, root: Head::empty().root };
    let checkpoint = VerifiedCheckpoint::sign(head, &ledger.key).to_string();
    let report = ledger.bundle().set("checkpoint", checkpoint.clone()).verify();
    assert_failure(&report, Kind::Truncation, "tree-size", ledger.size());
    let report = ledger.tiles().set("checkpoint", checkpoint).verify();
    assert_failure(&report, Kind::Truncation, "tree-size", 0);
}

#[test]
fn an_unknown_version_or_type_is_undecided_only_when_its_signature_holds() {
    for (field, value) in [("v", json!(2)), ("type", json!("sensor.teleported"))] {
        for quick in [false, true] {
            let mut ledger = Ledger::staffed().grown_to(7);
            let signature =
                |ledger: &Ledger| ledger.lines[6].rsplit_once(',').unwrap().1.to_owned();
            let old = signature(&ledger);
            let mut evidence = ledger.amend(|body| body[field] = value.clone()).bundle();
            evidence.options.quick = quick;
            assert_failure(&evidence.verify(), Kind::NewerVersion, None, 6);

            ledger.lines[6] = ledger.lines[6].replace(&signature(&ledger), &old);
            let report = evidence.set_lines(&ledger.lines).verify();
            assert_failure(&report, Kind::Tampering, "entry-signature", 6);
        }
    }
}

#[test]
fn a_newer_entry_does_not_hide_a_cut_off_tail() {
    let mut ledger = Ledger::staffed().grown_to(7);
    let ledger = ledger.amend(|body| body["v"] = json!(2)).clone().grown_to(9);
    let report = ledger.bundle().set_lines(&ledger.lines[..8]).verify();
    assert_failure(&report, Kind::Truncation, "tree-size", 8);
}

#[test]
fn output_that_is_left_out_is_counted_as_withheld() {
    let mut ledger = Ledger::story();
    ledger.blobs.remove(&sigledger_core::BlobRef::of(crate::builder::STDOUT));
    let mut evidence = ledger.bundle();
    let allowed = vec!["clock-corrected".into(), "ledger-recovered".into()];
    (evidence.options.strict, evidence.options.allow) = (true, allowed);
    let report = evidence.verify();
    assert_valid(&report);
    assert_eq!((report.blobs.checked, report.blobs.withheld), (ledger.blob_references() - 1, 1));
}

#[test]
fn a_gap_in_claims_warns_and_fails_only_when_strict_and_not_allowed() {
    let mut ledger = Ledger::with_fleet();
    let (index, mut evidence) = (ledger.size(), ledger.renew("web", 3, "new").bundle());
    let report = evidence.verify();
    assert_valid(&report);
    assert_eq!((&*report.warnings[0].name, report.warnings[0].index), ("claim-gap", index));

    evidence.options.strict = true;
    assert_failure(&evidence.verify(), Kind::Warning, "claim-gap", index);
    let rolled_back = evidence.clone().since(&ledger.grown_to(30)).verify();
    assert_failure(&rolled_back, Kind::Rollback, "since-size", None);
    evidence.options.allow = vec!["claim-gap".into()];
    assert_valid(&evidence.verify());
    evidence.options.allow = vec!["claim-gaps".into()];
    assert_failure(&evidence.verify(), Kind::Usage, None, None);
}

#[test]
fn quick_skips_only_the_ledger_keys_signature_on_ordinary_entries() {
    let quick = |ledger: &Ledger| {
        let mut evidence = ledger.bundle();
        evidence.options.quick = true;
        evidence.verify()
    };
    let unsigned = |index: usize| {
        let mut ledger = Ledger::with_fleet();
        let split = |line: &str| line.rsplit_once(',').map(|(a, b)| (a.to_owned(), b.to_owned()));
        let (body, sig) =
            (split(&ledger.lines[index]).unwrap().0, split(&ledger.lines[9]).unwrap().1);
        ledger.lines[index] = format!("{body},{sig}");
        ledger
    };
    let report = quick(&unsigned(3));
    assert_eq!(
        (report.verdict, report.checks[&Check::Signatures]),
        (Verdict::Valid, Status::Skipped)
    );
    assert_failure(&quick(&unsigned(0)), Kind::BrokenRule, "entry-signature", 0);

    let mut ledger = Ledger::with_fleet();
    ledger
        .renew("web", 2, "new")
        .amend(|body| body["data"]["statements"][0]["claim"]["seq"] = json!(3));
    assert_failure(&quick(&ledger), Kind::BrokenRule, "statement-signature", ledger.size() - 1);
}

/// Returns two valid ledgers with the same size and key that differ in their last entry.
fn two_histories() -> (Ledger, Ledger) {
    let after = |source| Ledger::staffed().record(OPERATOR, source).clone();
    (after("source:a"), after("source:b"))
}
