//! Policy and licenses through the real binary, on ledgers that the ledger key signed correctly.

use serde_json::{Value, json};
use sigledger_core::Digest;
use tempfile::TempDir;

use crate::builder::{DAY, Ledger, id, license_id};
use crate::command::{run, run_json};
use crate::judge::both_sides;

const FULL: &[&str] = &[".", "--key", "vkey"];
const QUICK: &[&str] = &[".", "--key", "vkey", "--quick"];

#[test]
fn a_pack_signed_by_an_unpinned_key_exits_1() {
    refused("pack-needs-pinned-key", "a key that was never pinned");
    refused("pack-needs-pinned-key", "an unpinned key");
}

#[test]
fn an_assignment_of_an_unsigned_pack_exits_1() {
    refused("assignment-needs-signed-pack", "an unsigned version");
}

#[test]
fn an_enrollment_past_the_node_limit_exits_1() {
    refused("enrollment-within-node-limit", "past the node limit");
}

#[test]
fn an_enrollment_past_the_grace_period_exits_1() {
    refused("enrollment-needs-license", "past the grace period");
}

#[test]
fn a_skipped_enforcement_step_exits_1() {
    refused("enforcement-one-step", "a skipped step");
}

#[test]
fn a_forged_file_signature_exits_1() {
    refused("pack-file-signature", "a forged file signature");
}

#[test]
fn a_forged_license_signature_exits_1() {
    refused("license-signature", "a forged license signature");
}

#[test]
fn the_report_has_policy_the_license_and_the_signatures_that_were_rechecked() {
    let mut ledger = Ledger::with_fleet();
    ledger.running().enforce("web", "enforce_ready").licensed(json!({"plan": "a\u{1b}[2J"}));
    let folder = folder(ledger.wait(DAY).lapse(1, "grace"));
    for arguments in [FULL, QUICK] {
        let (code, text) = run(&folder, arguments);
        for line in [
            "Signatures re-checked under their own keys: 4 statements, 2 policy files, 1 license.",
            "  policy keys  1 offline",
            "  policies     1, in 1 version",
            "  enforcement  1 enforce_ready; 0 degraded",
            r"  license      a\u{1b}[2J, 1 of 5 nodes, in its grace period until 2026-01-03T00:00:00.000Z",
        ] {
            assert!(code == 0 && text.lines().any(|found| found == line), "{line}\n{text}");
        }
        let (_, report) = run_json(&folder, arguments);
        let rechecked =
            json!({"statements": 4, "policy_files": 2, "policy_files_withheld": 0, "licenses": 1});
        assert_eq!(report["rechecked"], rechecked);
        assert_eq!(report["state"]["vendor_key"], json!(id("vendor")));
        assert_eq!(report["state"]["license"]["id"], license_id(1));
    }
}

#[test]
fn the_report_has_no_policy_or_license_unless_the_ledger_has() {
    let mut ledger = Ledger::with_fleet();
    let (code, text) = run(&folder(&ledger), FULL);
    let text = text.replace("--witness-policy", "");
    assert!(code == 0 && !text.contains("polic") && !text.contains("license"), "{text}");
    let state = &run_json(&folder(&ledger), FULL).1["state"];
    assert_eq!([&state["policy"], &state["vendor_key"], &state["license"]], [&Value::Null; 3]);
    let (_, text) = run(&folder(ledger.pin_vendor("vendor")), FULL);
    assert!(text.contains("none, so no sensor can enroll"), "{text}");
}

#[test]
fn unsigned_policy_and_a_clock_correction_fail_when_strict_until_each_is_allowed() {
    let mut ledger = Ledger::with_fleet();
    let folder =
        folder(ledger.applied("web", 2, json!({"unsigned": Digest::of(b"")})).turn_back(1));
    for (flags, code, rule) in [
        (&[][..], 0, None),
        (&["--strict"], 1, Some("unsigned-policy")),
        (&["--strict", "--allow", "unsigned-policy"], 1, Some("clock-corrected")),
        (&["--strict", "--allow", "unsigned-policy,clock-corrected"], 0, None),
    ] {
        let (found, report) = run_json(&folder, &[FULL, flags].concat());
        assert_eq!((found, report["failure"]["rule"].as_str()), (code, rule), "{flags:?}");
        assert_eq!(report["warnings"].as_array().unwrap().len(), 2);
    }
}

#[test]
fn an_unknown_type_exits_2_whatever_its_actor_or_subject() {
    for (actor, subject) in [("witness:w", "ledger:self"), ("operator:admin", "a/b c")] {
        for (kind, code, failure) in
            [("ledger.witnessed", 2, "newer_version"), ("export.created", 1, "broken_rule")]
        {
            let folder = folder(Ledger::staffed().add(actor, kind, subject, json!({})));
            let (found, report) = run_json(&folder, FULL);
            assert_eq!((found, &report["failure"]["kind"]), (code, &json!(failure)), "{report}");
        }
    }
}

pub(crate) fn folder(ledger: &Ledger) -> TempDir {
    ledger.bundle().set("vkey", ledger.key.vkey().to_string()).folder()
}

/// Asserts that the program accepts a rule case without its fault and refuses it with its fault, in
/// both a full and a quick run.
pub(crate) fn refused(rule: &str, what: &str) {
    let [right, wrong] = both_sides(rule, what);
    for arguments in [FULL, QUICK] {
        assert_eq!(run(&folder(&right), arguments).0, 0);
        let (code, text) = run(&folder(&wrong), arguments);
        let verdict = format!("INVALID: broken rule at entry {}\n", wrong.size() - 1);
        assert!(code == 1 && text.contains(&verdict) && text.contains(rule), "{text}");
    }
}
