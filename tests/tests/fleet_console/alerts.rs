//! Each kind of alert is raised once, listed, acknowledged, and ends.

use std::time::Duration;

use serde_json::{Value, json};
use sigledger_api::alert::Severity;
use sigledger_api::alert::Severity::{Critical, Warning};
use sigledger_api::sensor::{HEARTBEAT, REPORT, Report};
use sigledger_core::Statement;
use sigledger_core::access::AlertAcknowledged;
use sigledger_core::policy::{AppliedClaim, Mode, RejectedClaim};
use sigledger_host as host;
use sigledger_tests::{Console, ScriptedSensor};

use crate::fleet_console::{
    DAY, HOUR, Time, alerts, all_alerts, code, get, operator, post, refused, try_post,
};

fn beat(sensor: &ScriptedSensor, field: &str, value: Value) {
    let _: Value = sensor.client().post(HEARTBEAT, &json!({ "seen": 0, field: value })).unwrap();
}

/// Acknowledges the one active alert, whose text must contain `cause`, and asserts that `end` ends
/// it.
#[track_caller]
fn runs_its_course(
    console: &Console,
    kind: &str,
    severity: Severity,
    cause: &str,
    end: impl FnOnce(),
) {
    let only = || {
        let mut found = all_alerts(console);
        found.retain(|alert| alert.finding.code == kind);
        assert_eq!(found.len(), 1, "{found:?}");
        found.remove(0)
    };
    assert_eq!(alerts(console), [kind]);
    let alert = only();
    assert!(alert.severity == severity && alert.finding.detail.contains(cause), "{alert:?}");
    let receipt = post(console, &format!("alerts/{}/acknowledge", alert.id), json!({}));
    assert!(alerts(console).is_empty());
    assert_eq!((only().acknowledged, only().ended_at), (receipt["index"].as_u64(), None));
    end();
    assert!(only().ended_at.is_some());
}

#[test]
fn expiry_quarantine_and_revocation_are_alerts() {
    let (console, time) = Time::start(&[]);
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    time.set(29 * DAY);
    runs_its_course(&console, "certificate_expiring", Warning, "web-1", || time.set(30 * DAY));
    runs_its_course(&console, "certificate_expired", Warning, "web-1", || {
        sensor.recover().unwrap().heartbeat().unwrap();
    });
    console.decide(&sensor.id(), "quarantine", Some("odd traffic"));
    runs_its_course(&console, "sensor_quarantined", Warning, "odd traffic", || {
        console.decide(&sensor.id(), "revoke", Some("stolen"));
    });
    runs_its_course(&console, "sensor_revoked", Warning, "stolen", || time.set(37 * DAY));
    console.audit();
}

#[test]
fn skew_a_fork_and_a_refused_policy_are_alerts() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let healthy = || beat(&sensor, "clock", json!(host::now() - Duration::from_secs(30)));
    beat(&sensor, "clock", json!(host::now() + Duration::from_secs(15 * 60 + 30)));
    runs_its_course(&console, "clock_skew", Warning, "15m", healthy);
    beat(&sensor, "halted", json!("the history has forked"));
    runs_its_course(&console, "history_conflict", Critical, "has forked", healthy);

    let (id, origin, key) = (sensor.id(), console.vkey().name(), &sensor.identity);
    console.publish(&console.pin_author(None), 1);
    let assignment = Some(console.assign(1, &format!("sensor:{id}")));
    let report = |report| drop(sensor.client().post::<Value>(REPORT, &report).unwrap());
    let reason = "a bad signature".parse().unwrap();
    let claim = RejectedClaim { sensor: id.clone(), seq: 2, assignment, reason };
    report(Report::Rejected(Statement::sign(claim, origin, key)));
    runs_its_course(&console, "policy_rejected", Warning, "a bad signature", || {
        let claim =
            AppliedClaim { sensor: id, seq: 3, assignment, mode: Mode::Observe, unsigned: None };
        report(Report::Applied(Statement::sign(claim, origin, key)));
    });
}

#[test]
fn a_full_license_is_an_alert() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    console.license(1);
    runs_its_course(&console, "license_full", Warning, "allows 1", || {
        console.decide(&sensor.id(), "revoke", None);
    });
}

#[test]
fn a_clone_is_one_alert_that_lasts_until_it_is_acknowledged_and_has_been_quiet_for_an_hour() {
    let (mut console, time) = Time::start(&[]);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let take_turns = |console: &Console| {
        for (count, run) in (0..6).zip(["one", "other"].into_iter().cycle()) {
            beat(&sensor, "run", json!({ "id": run, "beat": count }));
        }
        alerts(console)
    };
    assert_eq!(take_turns(&console), ["sensor_cloned"]);
    time.set(DAY);
    assert_eq!(take_turns(&console), ["sensor_cloned"]);
    assert_eq!(get(&console, "fleet")["score"], 80);
    console.kill();
    time.serve(&mut console, &[]);
    runs_its_course(&console, "sensor_cloned", Critical, "two processes", || time.set(DAY + HOUR));
    assert_eq!(take_turns(&console), ["sensor_cloned"]);
}

#[test]
fn an_analyst_acknowledges_once_and_on_the_record_and_a_viewer_does_not() {
    let mut console = Console::start();
    let [viewer, analyst] = ["viewer", "analyst"].map(|role| operator(&console, role));
    let id = ScriptedSensor::enrolled(&console, "web-1").id();
    console.decide(&id, "quarantine", None);
    let route = format!("alerts/{}/acknowledge", all_alerts(&console)[0].id);
    assert_eq!(code(try_post(&viewer, &route, json!({}))), "forbidden");
    try_post(&analyst, &route, json!({ "reason": "expected" })).unwrap();
    console.kill();
    console.serve(&[]);
    assert!(alerts(&console).is_empty());
    assert_eq!(refused(&console, &route, json!({})), "alert_acknowledged");
    assert_eq!(refused(&console, "alerts/0/acknowledge", json!({})), "not_found");
    assert_eq!(
        json!(console.entries("alert.acknowledged")[0].event().get::<AlertAcknowledged>()),
        json!({ "code": "sensor_quarantined", "about": format!("sensor:{id}"), "reason": "expected" })
    );
    console.audit();
}
