//! Recovered ledgers, and attempts to forge a recovery.

use serde_json::json;
use sigledger_verify::{Kind, Verdict};

use crate::builder::{ADMIN, CONSOLE, Ledger, secret};
use crate::evidence::{assert_failure, assert_valid};
use crate::rotation::{assert_refused, trusting};

const KEYS: [&str; 4] = ["ledger", "second", "third", "fourth"];

/// Returns a ledger with a rotation at index 8, and recoveries at 12 and 13.
fn recovered() -> Ledger {
    let rotated = Ledger::staffed().grown_to(8).rotate_key("second").clone();
    rotated.grown_to(12).recover_ledger("third").recover_ledger("fourth").clone().grown_to(16)
}

/// Returns what someone who stole the first key can write: a first entry that names their own
/// recovery key, followed by the second key's genuine statement.
pub(crate) fn rewritten() -> Ledger {
    let mut ledger = Ledger::empty();
    ledger.genesis(json!({"recovery_key": secret("thief").public()}));
    let truth = json!({"recovery_key": secret("recovery").public()});
    ledger.operator(CONSOLE, "admin", "admin").rotate_key_with("second", "second", truth).clone()
}

#[test]
fn any_key_of_the_history_verifies_it_and_reports_each_recovery() {
    let ledger = recovered();
    for (key, size) in KEYS.into_iter().flat_map(|key| [1, 12, 13, 16].map(|n| (key, n))) {
        for report in trusting(key, ledger.bundle().since(&ledger.prefix(size))) {
            assert_valid(&report);
            let warning = &report.warnings[0];
            assert_eq!((&*warning.name, warning.count, warning.index), ("ledger-recovered", 2, 12));
            assert!(report.keys.iter().map(|key| key.recovered).eq([false, false, true, true]));
        }
    }
}

#[test]
fn a_recovery_that_a_stranger_signed_is_tampering() {
    let forged = Ledger::staffed().recover_ledger_with("new", "thief", json!({})).bundle();
    let index = Some(Ledger::staffed().size());
    assert_refused("ledger", &forged, Kind::Tampering, "statement-signer", index);
}

#[test]
fn a_quick_run_checks_the_signature_of_a_recovery() {
    let mut ledger = Ledger::staffed().recover_ledger("new").clone();
    ledger.lines[6] = ledger.lines[6].replace("00:00:00.000Z", "00:00:00.001Z");
    assert_refused("ledger", &ledger.bundle(), Kind::Tampering, "entry-signature", Some(6));
}

#[test]
fn a_thief_of_a_retired_key_cannot_pass_a_recovery_off_under_the_next() {
    let at_once = rewritten().recover_ledger_with("own", "thief", json!({})).bundle();
    for report in trusting("second", &at_once) {
        assert_eq!(report.verdict, Verdict::Invalid, "{report}");
    }

    // With the true recovery key in the first entry, the true recovery does not fit the rewrite.
    let mut truth = Ledger::staffed().record(ADMIN, "source:true").rotate_key("second").clone();
    let recovery = truth.recover_ledger("third").bodies().last().unwrap()["data"].clone();
    let mut fork = Ledger::staffed();
    fork.record(ADMIN, "source:forged").rotate_key("second").recover_ledger("third");
    fork.amend(|body| body["data"] = recovery);
    for report in trusting("second", &fork.bundle()) {
        assert_eq!(report.failure.unwrap().rule.unwrap(), "recovery-continues-ledger");
    }

    // An entry in between needs the second key's signature, even in a quick run.
    let mut padded = Ledger::empty();
    padded.genesis(json!({})).operator(CONSOLE, "admin", "admin").rotate_key("second");
    let line = padded.record(ADMIN, "source:a").lines.pop().unwrap();
    let (body, sig) =
        (line.rsplit_once("sig").unwrap().0, padded.lines[0].rsplit_once("sig").unwrap().1);
    padded.lines.push(format!("{body}sig{sig}"));
    let padded = padded.recover_ledger_with("own", "thief", json!({})).bundle();
    for report in trusting("second", &padded) {
        assert_failure(&report, Kind::Tampering, "entry-signature", Some(3));
    }
}

#[test]
fn a_rotated_key_verifies_a_recovery_right_before_or_after_it() {
    let after = Ledger::staffed().rotate_key("second").recover_ledger("third").bundle();
    let before = Ledger::staffed().recover_ledger("third").rotate_key("second").bundle();
    for key in ["ledger", "second", "third"] {
        trusting(key, &after).iter().chain(&trusting(key, &before)).for_each(assert_valid);
    }
}

#[test]
fn only_the_recovery_key_in_force_recovers() {
    let handed = Ledger::staffed().rotate_key("second").hand_over("recovery", "next").clone();
    let by = |signer| handed.clone().recover_ledger_with("third", signer, json!({})).bundle();
    for key in ["ledger", "second"] {
        trusting(key, &by("next")).iter().for_each(assert_valid);
        assert_refused(
            key,
            &by("recovery"),
            Kind::Tampering,
            "statement-signer",
            Some(handed.size()),
        );
    }
}
