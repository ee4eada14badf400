//! Histories of a fleet that the rules allow, and the state they give.

use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::fleet::{Stage, Trust};
use sigledger_core::policy::Mode;

use crate::builder::{ADMIN, DAY, Ledger, OPERATOR, OWNER, id, secret, sensor, token};
use crate::chain::{marks, trace};
use crate::histories::{state, summary};

const HOUR: u64 = 60 * 60;

#[test]
fn trust_changes_on_the_millisecond_of_each_threshold() {
    let custom = json!({"renewal_recommended_seconds": 600, "renewal_due_seconds": 60});
    // Each row has the settings, the certificate's lifetime, and the time left at each threshold.
    for (settings, life, recommended, due) in [
        (json!({}), 30 * DAY, 72 * HOUR, 24 * HOUR),
        (json!({}), 9 * DAY, 72 * HOUR, 24 * HOUR),
        (json!({}), 9 * HOUR, 3 * HOUR, HOUR),
        (json!({}), 9, 3, 1),
        (custom.clone(), 30 * DAY, 600, 60),
        (custom, 900, 300, 60),
    ] {
        let mut ledger = Ledger::with_fleet();
        let (certificate, end) = (ledger.certificate("db", life), ledger.after(life));
        let state = state(ledger.set(settings).approved("db").enroll_with("db", certificate));
        let db = state.fleet().sensor(&id("db")).unwrap();
        for (left, before, from) in [
            (recommended, Trust::Trusted, Trust::RenewalRecommended),
            (due, Trust::RenewalRecommended, Trust::RenewalDue),
            (0, Trust::RenewalDue, Trust::Expired),
        ] {
            let at = end - Duration::from_secs(left);
            let found = [at - Duration::from_millis(1), at].map(|at| state.trust(db, at));
            assert_eq!(found, [Some(before), Some(from)], "{left} s left of {life}");
        }
    }
}

#[test]
fn the_worst_reason_decides_trust_and_a_request_has_none() {
    let mut ledger = Ledger::with_fleet();
    let state = state(ledger.approved("db"));
    assert_eq!(state.trust(state.fleet().sensor(&id("db")).unwrap(), ledger.now), None);
    assert_eq!(trust(ask(&mut ledger)), Trust::RenewalRecommended);
    assert_eq!(trust(ledger.wait(DAY - 1)), Trust::RenewalDue);
    assert_eq!(trust(ledger.wait(1)), Trust::Expired);
    assert_eq!(trust(ledger.quarantine()), Trust::Quarantined);
    assert_eq!(trust(ledger.revoke("web")), Trust::TrustRevoked);
}

#[test]
fn a_request_to_renew_that_comes_during_a_renewal_is_not_lost() {
    let mut ledger = Ledger::with_fleet();
    ask(ask(&mut ledger)).renew_with("web", "web", "a", json!({"generation": 1}));
    assert_eq!(trust(ledger.activate("web", "a")), Trust::RenewalRecommended);
    ledger.renew_with("web", "web", "b", json!({"seq": 3, "generation": 2}));
    assert_eq!(trust(ledger.activate("web", "b")), Trust::Trusted);
    assert_eq!(trust(ledger.renew("web", 4, "c")), Trust::Trusted);
}

#[test]
fn a_ca_is_rotated_in_phases_and_a_sensor_that_missed_them_recovers() {
    let mut ledger = Ledger::with_fleet();
    ledger.with_db().ca(ADMIN, "spare", DAY);
    let old = ledger.rotate();
    assert_rows(&ledger, &["2 renewal_recommended", "1 active, 1 created, 1 replaced"]);
    ledger.renew("db", 2, "a").activate("db", "a").retire(&old);
    assert_rows(&ledger, &["1 expired, 1 trusted", "1 active, 1 created, 1 retired"]);
    let summary = summary(ledger.recover(2, "b").activate("web", "b"));
    assert_eq!(summary["cas"], json!({"created": 1, "active": 1, "replaced": 0, "retired": 1}));
    let trust = json!({
        "trusted": 2, "renewal_recommended": 0, "renewal_due": 0, "expired": 0, "quarantined": 0,
        "trust_revoked": 0,
    });
    assert_eq!(summary["trust"], trust);
}

#[test]
fn a_rotation_can_be_taken_back_until_the_old_ca_is_retired() {
    let mut ledger = Ledger::with_fleet();
    let (old, next) = (ledger.rotate(), ledger.active_ca());
    ledger.add(ADMIN, "ca.activated", &old, json!({"reason": "too soon"})).retire(&next);
    assert_eq!(trust(&ledger), Trust::Trusted);
}

#[test]
fn a_recovery_counts_once_its_certificate_is_used() {
    let mut ledger = Ledger::with_fleet();
    assert_eq!(trust(ledger.wait(60 * DAY).recover(2, "lost").recover(3, "a")), Trust::Expired);
    assert_eq!(trust(ledger.activate("web", "a")), Trust::Trusted);
}

#[test]
fn a_sensor_that_renewed_while_the_clock_ran_ahead_recovers_after_the_correction() {
    let mut ledger = Ledger::with_fleet();
    ledger.wait(60 * DAY).recover(2, "a").activate("web", "a").turn_back(60 * DAY);
    assert_eq!(trust(&ledger), Trust::Expired);
    assert_eq!(trust(ledger.recover(3, "b").activate("web", "b")), Trust::Trusted);
}

#[test]
fn a_late_sensor_vouches_for_a_new_key_which_is_merged_into_its_record() {
    let mut ledger = Ledger::with_fleet();
    ledger.label("web", json!(["edge"])).licensed(json!({"max_protected_nodes": 1}));
    ledger.wait(100 * DAY).request_as("heir", "web", "web");
    assert_rows(&ledger, &["1 enrolled, 1 pending", "1 expired"]);
    ledger.merge("heir", "web").reenroll("web", "heir");
    assert_rows(&ledger, &["1 enrolled; 1 merged request", "1 trusted"]);
    assert_eq!(summary(&ledger)["merged_requests"], 1);

    let state = state(&ledger);
    let (fleet, web) = (state.fleet(), id("web"));
    let (found, record) = fleet.identified_by(secret("heir").public()).unwrap();
    assert_eq!((found, record.returns, fleet.waiting(), fleet.enrolled()), (&web, 0, 0, 1));
    assert_eq!(json!([record.labels, record.owner]), json!([["edge"], "sensor_owner"]));
    assert_eq!(fleet.named(&record.name).map(|(id, _)| id).collect::<Vec<_>>(), [&web]);
    assert_eq!(fleet.sensor(&id("heir")).unwrap().stage, Stage::Merged);
    assert!(fleet.identified_by(secret("web").public()).is_none());
}

#[test]
fn a_clone_that_is_kept_becomes_a_second_sensor_of_the_same_owner() {
    let mut ledger = Ledger::with_fleet();
    ledger.request_as("copy", "web", "web").act(OPERATOR, "enrollment.approved", "copy");
    ledger.enroll("copy").act(OWNER, "sensor.quarantined", "copy");
    assert_rows(&ledger, &["2 enrolled", "1 quarantined, 1 trusted"]);
}

#[test]
fn a_report_from_before_a_quarantine_is_logged_after_the_release() {
    let mut ledger = Ledger::with_fleet();
    ledger.dispatched().quarantine().lift().execute("c").unpin_approver("web", "sec");
    assert_eq!(trust(&ledger), Trust::Trusted);
}

#[test]
fn trust_is_withdrawn_in_a_quarantine_with_every_limit_reached() {
    let mut ledger = Ledger::with_fleet();
    ledger.running().executed().command("d").grant("sec", json!({}));
    ledger.request("a", "gate").request("b", "web").set(json!({"queue_limit": 1}));
    ledger.licensed(json!({"max_protected_nodes": 0})).quarantine();
    ledger.revoke_grant("sec").reject("d", "sec").withhold("c", "sec").unpin("author", true);
    ledger.enforce("web", "observe").add(OPERATOR, "token.revoked", &token("gate"), json!({}));
    ledger.act(OWNER, "sensor.revoked", "web").act(OPERATOR, "enrollment.denied", "b").revoke("a");
    let state = state(&ledger);
    let returns = state.fleet().sensor(&id("web")).unwrap().returns;
    assert_eq!((state.fleet().waiting(), state.fleet().enrolled(), returns), (0, 0, 0));
}

#[test]
fn a_successor_keeps_the_mode_and_the_assignment_and_reports_them_anew() {
    let mut ledger = Ledger::with_fleet();
    let report = json!({"assignment": ledger.running().size() - 2, "mode": "enforce_ready"});
    ledger.enforce_ready().replaced().applied("web", 2, report).enforce("web", "enforced");
    assert_eq!(state(&ledger).policies().state_of(&id("web")).mode, Mode::Enforced);
    assert!(ledger.bundle().verify().warnings.is_empty());
}

#[test]
fn commands_from_before_and_after_a_reenrollment_are_each_proven_by_their_own_host() {
    let mut ledger = Ledger::with_fleet();
    ledger.delivered().command("old").replaced().pin_approver("web", "sec");
    ledger.grant("sec", json!({})).use_grant("d").execute("d").release("d", "sec");
    ledger.deliver("d", "approvers");
    for (command, host) in [("c", "web"), ("d", "heir")] {
        let (code, text) = trace(&ledger, command, &["--strict"]);
        let execution = format!("execution, by sensor {}", secret(host).public().fingerprint());
        assert!(code == 0 && text.contains(&execution) && marks(&text).len() == 6, "{text}");
        let identity = format!("\n  identity     {}\n", id(host));
        assert_eq!(text.contains(&identity), host == "heir", "{text}");
    }
    assert_eq!(summary(&ledger)["approval"]["commands"]["expired"], 1);
}

#[test]
fn no_release_is_offered_for_output_on_an_earlier_host() {
    let mut ledger = Ledger::with_fleet();
    let state = state(ledger.executed().release("c", "sec").replaced().pin_approver("web", "sec"));
    let approvals = state.approvals();
    let command = approvals.command(&"c".parse().unwrap()).unwrap();
    assert_eq!(state.release_of(command, ledger.now), None);
    assert_eq!(approvals.open_commands(&id("web")).count(), 0);
}

#[test]
fn entries_about_the_same_subjects_grow_the_state_only_by_their_unsigned_grants() {
    let mut ledger = Ledger::with_fleet();
    let sizes = [2, 3, 4].map(|seq| {
        let key = seq.to_string();
        ask(&mut ledger).quarantine().lift().auth("token").auth("certificate");
        ledger.refusals(json!({key.clone(): 1})).renew("web", seq, &key).activate("web", &key);
        let mut state = json!(state(&ledger));
        // While signing is off, the state keeps the index of each grant, such as the release.
        let grants = state["signing"]["unsigned_grants"].take();
        assert_eq!(grants.as_array().unwrap().len() as u64, 7 + seq);
        values(&state)
    });
    assert_eq!(sizes, [sizes[0]; 3]);
}

fn values(value: &Value) -> usize {
    1 + match value {
        Value::Array(items) => items.iter().map(values).sum(),
        Value::Object(fields) => fields.values().map(values).sum(),
        _ => 0,
    }
}

fn ask(ledger: &mut Ledger) -> &mut Ledger {
    ledger.add(OPERATOR, "sensor.renewal_requested", &sensor("web"), json!({}))
}

/// Returns the current trust state of the sensor `web`.
#[track_caller]
fn trust(ledger: &Ledger) -> Trust {
    let state = state(ledger);
    state.trust(state.fleet().sensor(&id("web")).unwrap(), ledger.now).unwrap()
}

/// Asserts that each of these is the whole value of a row of the text report.
#[track_caller]
fn assert_rows(ledger: &Ledger, rows: &[&str]) {
    let text = ledger.bundle().verify().to_string();
    assert!(rows.iter().all(|row| text.contains(&format!("  {row}\n"))), "{text}");
}
