//! Trust states, liveness, requests to renew, and the score that sums them up.

use serde_json::{Value, json};
use sigledger_tests::{Console, ScriptedSensor};

use crate::fleet_console::{
    DAY, HOUR, Time, alerts, code, column, get, operator, post, refused, token, try_post,
};

fn shown(console: &Console, field: &str) -> Value {
    get(console, "sensors/web-1")[field].clone()
}

#[test]
fn trust_follows_the_certificate_and_the_thresholds_that_an_entry_has_set() {
    let (console, time) = Time::start(&[]);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let check = |seconds, trust: &str, alert: Option<&str>| {
        time.set(seconds);
        assert_eq!(shown(&console, "trust"), trust);
        assert_eq!(column(&get(&console, &format!("sensors?trust={trust}")), "name"), ["web-1"]);
        assert_eq!(alerts(&console), alert.as_slice());
        let renew = sensor.heartbeat().map(|pulse| pulse.news.renew).ok();
        assert_eq!(renew, (trust != "expired").then_some(trust != "trusted"));
    };
    check(27 * DAY - HOUR, "trusted", None);
    check(27 * DAY, "renewal_recommended", None);
    let later = json!({ "renewal_recommended_seconds": 2 * DAY });
    post(&console, "settings", later);
    assert_eq!(console.entries("settings.changed").len(), 1);
    assert_eq!(
        refused(&console, "settings", json!({ "renewal_due_seconds": 3 * DAY })),
        "out_of_range"
    );
    check(27 * DAY, "trusted", None);
    check(29 * DAY - HOUR, "renewal_recommended", None);
    check(29 * DAY, "renewal_due", Some("certificate_expiring"));
    check(30 * DAY, "expired", Some("certificate_expired"));
    for (action, trust) in
        [("quarantine", "quarantined"), ("release", "expired"), ("revoke", "trust_revoked")]
    {
        console.decide(&sensor.id(), action, None);
        assert_eq!(shown(&console, "trust"), trust);
    }
    assert_eq!(refused(&console, "sensors/web-1/release", json!({})), "rule_broken");
}

#[test]
fn a_silent_sensor_is_stale_at_90_seconds_and_offline_at_360_and_stays_trusted() {
    let (mut console, time) = Time::start(&[]);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    assert_eq!(shown(&console, "liveness"), "offline");
    sensor.heartbeat().unwrap();
    console.stop();
    time.serve(&mut console, &[]);
    for (seconds, liveness) in [(60, "online"), (90, "stale"), (330, "stale"), (360, "offline")] {
        time.set(seconds);
        let found = get(&console, &format!("sensors?liveness={liveness}"));
        assert_eq!(column(&found, "trust"), ["trusted"], "{seconds}");
    }
    post(&console, "settings", json!({ "offline_seconds": HOUR }));
    assert_eq!(shown(&console, "liveness"), "stale");
    sensor.heartbeat().unwrap();
    assert_eq!(shown(&console, "liveness"), "online");
}

#[test]
fn a_request_that_comes_during_a_renewal_is_not_lost() {
    let console = Console::start();
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    console.decide(&sensor.id(), "renew", None);
    sensor.generation = sensor.heartbeat().unwrap().news.generation;
    console.decide(&sensor.id(), "renew", None);
    let mut sensor = sensor.renew().unwrap();
    let news = sensor.heartbeat().unwrap().news;
    assert_eq!((news.renew, news.generation), (true, 2));

    sensor.generation = 2;
    let mut sensor = sensor.renew().unwrap();
    assert!(!sensor.heartbeat().unwrap().news.renew);
    sensor.generation = 3;
    assert_eq!(code(sensor.renew()), "rule_broken", "it cannot answer a request in advance");
    console.audit();
}

#[test]
fn a_renewal_by_label_reaches_the_enrolled_sensors_that_the_caller_manages() {
    let console = Console::start();
    let owner = operator(&console, "sensor_owner");
    let sensors = [
        ("own", "web", Some("sensor_owner")),
        ("other", "web", None),
        ("db", "db", None),
        ("gone", "web", Some("sensor_owner")),
    ]
    .map(|(name, label, owner)| {
        let terms = json!({ "needs_approval": false, "labels": [label], "owner": owner });
        ScriptedSensor::new(&token(&console, terms), name).certified()
    });
    post(&console, "sensors/gone/revoke", json!({}));
    let generations =
        || sensors.each_ref().map(|sensor| console.sensor(&sensor.id()).renewal_generation);
    assert_eq!(try_post(&owner, "fleet/renew", json!({ "label": "web" })).unwrap()["entries"], 1);
    assert_eq!(code(try_post(&owner, "fleet/renew", json!({ "label": "db" }))), "not_found");
    assert_eq!(generations(), [1, 0, 0, 0]);
    assert_eq!(post(&console, "fleet/renew", json!({ "label": "web" }))["entries"], 2);
    assert_eq!(generations(), [2, 1, 0, 0]);

    assert_eq!(code(try_post(&owner, "sensors/other/quarantine", json!({}))), "forbidden");
    try_post(&owner, "sensors/own/quarantine", json!({})).unwrap();
    assert_eq!(code(try_post(&owner, "sensors/own/release", json!({}))), "forbidden");
    console.audit();
}

#[test]
fn the_summary_counts_sensors_by_state_and_its_reasons_add_up_to_the_score() {
    let console = Console::start();
    assert_eq!(get(&console, "fleet")["score"], 100);
    let sensors = ["a", "b", "c", "d", "e"].map(|name| ScriptedSensor::enrolled(&console, name));
    for sensor in &sensors[1..] {
        sensor.heartbeat().unwrap();
    }
    for route in ["sensors/b/quarantine", "sensors/c/renew", "sensors/d/revoke"] {
        post(&console, route, json!({}));
    }
    ScriptedSensor::new(&console.token(), "f").enroll().unwrap();
    assert_eq!(
        get(&console, "fleet"),
        json!({
            "enrolled": 4, "pending": 1, "alerts": 2, "acknowledged_alerts": 0, "score": 65,
            "waiting_proposals": 0,
            "liveness": { "online": 3, "stale": 0, "offline": 1 },
            "trust": {
                "trusted": 2, "renewal_recommended": 1, "renewal_due": 0,
                "expired": 0, "quarantined": 1, "trust_revoked": 1,
            },
            "reasons": [
                { "code": "offline", "count": 1, "points": 25, "detail": "1 of 4 sensors are offline" },
                { "code": "quarantined", "count": 1, "points": 10, "detail": "1 of 4 sensors are quarantined" },
            ],
        })
    );
}
