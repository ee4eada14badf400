//! Histories of policy, licenses and the clock that the rules allow, and the state they give.

use serde_json::{Value, json};
use sigledger_core::policy::Mode;
use sigledger_core::{Digest, State};
use sigledger_verify::Kind;

use crate::builder::{ADMIN, CONSOLE, DAY, Ledger, OPERATOR, id, sensor};
use crate::evidence::{assert_failure, assert_valid};

#[test]
fn a_policy_key_is_rotated_by_a_pinned_key_or_the_recovery_key() {
    let mut ledger = Ledger::with_fleet();
    ledger.published().pin("second", "offline", Some("author")).unpin("author", false);
    ledger.publish("second", 2).unpin("second", true);
    ledger.pin("third", "offline", Some("recovery")).publish("third", 3);
    let policy = &summary(ledger.pin("held", "console", Some("third")))["policy"];
    assert_eq!(
        policy["keys"],
        json!({"offline": 1, "console": 1, "unpinned": 1, "compromised": 1})
    );
    assert_eq!((&policy["policies"], &policy["versions"]), (&json!(1), &json!(3)));
}

#[test]
fn a_retired_keys_pack_is_still_assigned_and_enforced() {
    let mut ledger = Ledger::with_fleet();
    let assignment = json!({"assignment": ledger.published().unpin("author", false).size()});
    ledger.assign(1, &sensor("web")).applied("web", 2, assignment);
    let state = state(ledger.enforce_ready().enforce("web", "enforced"));
    assert_eq!(state.policies().state_of(&id("web")).mode, Mode::Enforced);
}

#[test]
fn going_back_to_an_older_version_is_a_new_assignment() {
    let mut ledger = Ledger::with_fleet();
    let index = ledger.running().publish("author", 2).assign(2, &sensor("web")).size();
    let (state, web) = (state(ledger.assign(1, &sensor("web"))), id("web"));
    let assigned = state.policies().assigned_to(&web, state.fleet().sensor(&web).unwrap()).unwrap();
    assert_eq!((assigned.index, assigned.version), (index, 1));
}

#[test]
fn a_tokens_label_chooses_the_pack_and_applying_it_clears_a_rejection() {
    let mut ledger = Ledger::with_fleet();
    let assignment = json!({"assignment": ledger.published().size()});
    ledger.assign(1, "label:edge");
    ledger.token(OPERATOR, "t", json!({"labels": ["edge"], "needs_approval": false}));
    ledger.request("db", "t").enroll("db").rejected("db", 2, assignment.clone());
    let summary = summary(ledger.applied("db", 3, assignment).enforce("db", "enforce_ready"));
    assert_eq!(
        summary["policy"]["modes"],
        json!({"observe": 1, "enforce_ready": 1, "enforced": 0})
    );
}

#[test]
fn an_unhealthy_sensor_can_always_go_back_to_observe() {
    let mut ledger = Ledger::with_fleet();
    ledger.running().enforce_ready().enforce("web", "enforced");
    let state = state(ledger.unpin("author", true).wait(2 * DAY).enforce("web", "observe"));
    assert_eq!(state.policies().state_of(&id("web")).mode, Mode::Observe);
}

#[test]
fn a_sensor_is_degraded_until_it_drops_its_unsigned_files_and_the_warning_stays() {
    let mut ledger = Ledger::with_fleet();
    ledger.applied("web", 2, json!({"unsigned": Digest::of(b"")}));
    assert_eq!(summary(&ledger)["policy"]["degraded"], 1);
    ledger.published().applied("web", 3, json!({}));
    assert_eq!(summary(&ledger)["policy"]["degraded"], 0);
    assert_eq!(ledger.bundle().verify().warnings[0].name, "unsigned-policy");
}

#[test]
fn a_sensor_enrolls_in_the_grace_period() {
    let mut ledger = Ledger::with_fleet();
    ledger.licensed(json!({})).approved("db").wait(DAY).lapse(1, "grace");
    assert_eq!(license(ledger.enroll("db")), json!(["grace", 2, 5]));
}

#[test]
fn renewals_revocations_and_policy_go_on_after_expiry_and_over_the_limit() {
    let mut ledger = Ledger::with_fleet();
    ledger.licensed(json!({"max_protected_nodes": 0})).wait(2 * DAY).lapse(1, "expired");
    ledger.published().recover(2, "new").activate("web", "new").applied("web", 3, json!({}));
    assert_eq!(license(&ledger), json!(["expired", 1, 0]));
    assert_eq!(license(ledger.act(ADMIN, "sensor.revoked", "web")), json!(["expired", 0, 0]));
}

#[test]
fn a_revocation_frees_a_node() {
    let mut ledger = Ledger::with_fleet();
    ledger.licensed(json!({"max_protected_nodes": 1})).approved("db");
    ledger.act(ADMIN, "sensor.revoked", "web").enroll("db");
    assert_eq!(license(&ledger), json!(["valid", 1, 1]));
}

#[test]
fn a_new_license_is_in_force_at_once_and_can_lapse_in_its_turn() {
    let mut ledger = Ledger::with_fleet();
    ledger.licensed(json!({})).approved("db").wait(2 * DAY).lapse(1, "expired");
    ledger.import(2, json!({"valid_from": ledger.after(60), "max_protected_nodes": 9}));
    assert_eq!(license(ledger.enroll("db")), json!(["valid", 2, 9]));
    assert_eq!(license(ledger.wait(DAY).lapse(2, "grace")), json!(["grace", 2, 9]));
}

#[test]
fn a_payload_may_have_unknown_fields_nulls_and_any_rfc_3339_time() {
    let summary = summary(Ledger::with_fleet().licensed(json!({
        "features": {"z": [1.5, null], "\u{e9}": true}, "allowed_roles": null, "console_id": null,
        "supersedes_license_id": null, "valid_until": "2026-01-02T01:00:00.5+01:00",
    })));
    assert_eq!(summary["license"]["valid_until"], "2026-01-02T00:00:00.500Z");
}

#[test]
fn manager_means_operator_and_no_license_locks_the_admin_out() {
    let mut ledger = Ledger::with_fleet();
    ledger.licensed(json!({"allowed_roles": ["manager", "pilot"]}));
    ledger.operator(ADMIN, "a", "operator").api_key("k", "admin", json!({}));
    let summary = summary(ledger.operator("api_key:k", "b", "viewer"));
    assert_eq!(summary["operators"]["active"], 7);
}

#[test]
fn a_clock_correction_revives_a_license_and_no_token_or_api_key() {
    let mut ledger = Ledger::with_fleet();
    ledger.api_key("k", "admin", json!({"expires_at": ledger.after(DAY)}));
    ledger.licensed(json!({})).approved("db").wait(300 * DAY).lapse(1, "expired");
    assert_eq!(license(ledger.turn_back(300 * DAY).enroll("db")), json!(["valid", 2, 5]));
    let summary = summary(&ledger);
    assert_eq!([&summary["tokens"]["open"], &summary["api_keys"]["active"]], [0, 0]);
    assert_eq!(license(ledger.wait(DAY).lapse(1, "grace")), json!(["grace", 2, 5]));
}

#[test]
fn every_verdict_reports_a_clock_correction() {
    let mut valid = Ledger::with_fleet();
    let index = valid.size();
    valid.turn_back(60).turn_back(60).record(ADMIN, "source:a");
    let broken = valid.clone().record(CONSOLE, "source:a").bundle();
    let newer = valid.clone().amend(|body| body["v"] = json!(2)).bundle();
    let (mut cut, mut strict) = (valid.bundle(), valid.bundle());
    cut.set_lines(&valid.prefix(valid.size() - 1).lines);
    strict.options.strict = true;
    for (evidence, kind) in [
        (valid.bundle(), None),
        (broken, Some(Kind::BrokenRule)),
        (newer, Some(Kind::NewerVersion)),
        (cut, Some(Kind::Truncation)),
        (strict, Some(Kind::Warning)),
    ] {
        let report = evidence.verify();
        assert_eq!(report.failure.as_ref().map(|failure| failure.kind), kind);
        let line = format!("[WARN] clock-corrected in 2 entries, first at entry {index}");
        assert!(report.to_string().contains(&line), "{report}");
    }
}

#[test]
fn without_its_blobs_a_packs_statement_is_checked_and_its_files_are_counted() {
    let mut ledger = Ledger::with_fleet();
    let before = ledger.blobs.clone();
    ledger.published().blobs = before;
    let mut evidence = ledger.bundle();
    evidence.options.allow = vec!["content-missing".into()];
    let report = evidence.verify();
    assert_valid(&report);
    let (files, withheld) = (report.rechecked.policy_files, report.rechecked.policy_files_withheld);
    assert_eq!((report.blobs.withheld, withheld, files), (2, 2, 0));
    assert!(report.to_string().contains("digest of 2 withheld policy files"), "{report}");

    ledger.amend(|body| body["data"]["statements"][0]["claim"]["version"] = json!(2));
    let report = ledger.bundle().verify();
    assert_failure(&report, Kind::BrokenRule, "statement-signature", ledger.size() - 1);
}

#[track_caller]
pub(crate) fn state(ledger: &Ledger) -> State {
    let report = ledger.bundle().verify();
    assert_valid(&report);
    report.state.unwrap()
}

#[track_caller]
pub(crate) fn summary(ledger: &Ledger) -> Value {
    let report = ledger.bundle().verify();
    assert_valid(&report);
    json!(report)["state"].take()
}

/// Returns the license's phase, and the numbers of nodes used and allowed.
#[track_caller]
fn license(ledger: &Ledger) -> Value {
    let license = &summary(ledger)["license"];
    json!([license["status"], license["nodes_used"], license["nodes_allowed"]])
}
