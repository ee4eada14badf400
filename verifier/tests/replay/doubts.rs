//! A part that the verifier could not read or did not check never hides or misplaces a failure that
//! it can prove.

use serde_json::json;
use sigledger_core::BlobRef;
use sigledger_verify::{Check, Kind, Status};

use crate::builder::{ADMIN, CONSOLE, FILES, Ledger};
use crate::evidence::{Evidence, assert_failure};

#[test]
fn an_unreadable_blob_leaves_only_the_blobs_undecided() {
    let mut ledger = Ledger::with_fleet();
    let report = with_unreadable(ledger.running(), FILES[0].1).verify();
    assert_failure(&report, Kind::Unreadable, None, ledger.size() - 3);
    let open = report.checks.iter().filter(|(_, status)| **status != Status::Ok);
    assert_eq!(open.collect::<Vec<_>>(), [(&Check::Blobs, &Status::Unfinished)]);
}

#[test]
fn an_unreadable_or_oversized_blob_does_not_hide_a_later_broken_rule() {
    let mut ledger = Ledger::with_fleet();
    ledger.published().record(CONSOLE, "source:a");
    let mut oversized = ledger.bundle();
    oversized.set(&path(FILES[0].1), vec![0; (64 << 20) + 33]);
    for evidence in [with_unreadable(&ledger, FILES[0].1), oversized] {
        let rule = "console-writes-fixed-types";
        assert_failure(&evidence.verify(), Kind::BrokenRule, rule, ledger.size() - 1);
    }
}

#[test]
fn an_unreadable_blob_does_not_hide_a_changed_one_of_its_entry_or_a_refused_warning() {
    let mut ledger = Ledger::with_fleet();
    let report =
        with_unreadable(ledger.published(), FILES[0].1).set(&path(FILES[1].1), "").verify();
    assert_failure(&report, Kind::Tampering, "blob-address", ledger.size() - 1);

    let mut evidence = with_unreadable(ledger.turn_back(1), FILES[0].1);
    evidence.options.strict = true;
    assert_failure(&evidence.verify(), Kind::Warning, "clock-corrected", ledger.size() - 1);
}

#[test]
fn the_rules_are_replayed_to_the_end_after_the_verifier_gives_up_on_blobs() {
    let mut ledger = Ledger::with_fleet();
    let first = ledger.published().size() - 1;
    for version in 2..20 {
        ledger.publish("author", version);
    }
    let mut ledger = ledger.grown_to(4500);
    let report = with_unreadable(ledger.operator(ADMIN, "late", "viewer"), FILES[0].1).verify();
    assert_failure(&report, Kind::Unreadable, None, first);
    // These are the fleet's blobs and the other file of each pack. The verifier had stopped asking
    // for blobs before the last operator's profile.
    assert_eq!(report.blobs.checked, 7 + 19);
    let report = with_unreadable(ledger.record(CONSOLE, "source:a"), FILES[0].1).verify();
    assert_failure(&report, Kind::BrokenRule, "console-writes-fixed-types", 4501);
}

#[test]
fn quick_names_an_altered_entry_and_not_the_one_after_it() {
    let ledger = Ledger::staffed().grown_to(10);
    for index in [7, 9] {
        let (mut evidence, mut lines) = (ledger.bundle(), ledger.lines.clone());
        lines[index] = lines[index].replace("deployed", "reverted");
        evidence.options.quick = true;
        let report = evidence.set_lines(&lines).verify();
        assert_failure(&report, Kind::Tampering, "entry-signature", index as u64);
    }
}

#[test]
fn quick_blames_a_broken_link_on_its_own_entry_when_the_one_before_is_signed() {
    let mut ledger = Ledger::staffed().grown_to(10);
    let mut evidence = ledger.amend(|body| body["prev"] = json!("0".repeat(64))).bundle();
    evidence.options.quick = true;
    assert_failure(&evidence.verify(), Kind::BrokenRule, "entry-prev", 9);
}

fn path(content: &str) -> String {
    format!("blobs/{}", BlobRef::of(content.as_bytes()).hex())
}

/// Returns the bundle with one blob made unreadable, by putting a folder in its place.
fn with_unreadable(ledger: &Ledger, content: &str) -> Evidence {
    let mut evidence = ledger.bundle();
    evidence.files.remove(&path(content)).unwrap();
    evidence.set(&format!("{}/inside", path(content)), "");
    evidence
}
