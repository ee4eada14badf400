//! A sensor regains access with its identity key, after its certificate or its CA has ended.

use rcgen::KeyPair;
use serde_json::json;
use sigledger_api::sensor::{Grant, RECOVER, RecoverRequest};
use sigledger_core::fleet::SensorRenewed;
use sigledger_core::{SecretKey, Statement};
use sigledger_tests::{Console, ScriptedSensor};

use crate::fleet_console::{
    DAY, HOUR, Time, alerts, all_alerts, code, column, create_ca, get, post, refused, waiting,
};

#[test]
fn a_sensor_recovers_within_90_days_of_its_last_heartbeat_and_later_goes_through_the_queue() {
    let (mut console, time) = Time::start(&[]);
    let [mut early, mut late, mut silent] =
        ["early", "late", "silent"].map(|name| ScriptedSensor::enrolled(&console, name));
    time.set(20 * DAY);
    for sensor in [&early, &late] {
        sensor.heartbeat().unwrap();
    }
    assert_eq!(code(early.recover()), "recovery_not_needed");
    console.stop();
    time.set(110 * DAY - HOUR);
    time.serve(&mut console, &[]);

    assert_eq!(code(early.heartbeat()), "certificate_expired");
    assert_eq!(code(late.heartbeat()), "certificate_expired", "which is no contact");
    early.recover().unwrap().heartbeat().unwrap();
    assert!(console.entries("sensor.renewed")[0].event().get::<SensorRenewed>().unwrap().recovery);
    assert_eq!(code(silent.recover()), "recovery_too_late");
    time.set(110 * DAY + 1);
    assert_eq!(code(late.recover()), "recovery_too_late");

    let returned = waiting(late.successor());
    post(&console, "sensors/late/approve", json!({ "on_conflict": "merge" }));
    returned.certified().heartbeat().unwrap();
    assert_eq!(get(&console, &format!("sensors/{}", late.id()))["trust"], "trusted");
    console.audit();
}

#[test]
fn a_recovery_needs_the_sensors_own_key_a_fresh_nonce_and_an_operators_trust() {
    let (console, time) = Time::start(&[]);
    post(&console, "settings", json!({ "requests_per_fingerprint": 100 }));
    let [mut sensor, neighbour] = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    time.set(31 * DAY);
    let (key, client, origin) =
        (KeyPair::generate().unwrap(), sensor.client(), console.vkey().name());
    let send = |request: &RecoverRequest| client.post::<Grant>(RECOVER, request);
    for other in [neighbour.identity, SecretKey::from_seed(&[7; 32])] {
        let [mut present, mut renewing] = [(); 2].map(|()| sensor.recover_request(&key));
        present.presence = Statement::sign(present.presence.unverified().clone(), origin, &other);
        let claim = renewing.renewal.statement.unverified().clone();
        renewing.renewal.statement = Statement::sign(claim, origin, &other);
        assert_eq!([send(&present), send(&renewing)].map(code), ["statement_invalid"; 2]);
    }
    sensor.seq = 1;
    console.decide(&sensor.id(), "quarantine", None);
    assert_eq!(code(sensor.recover()), "sensor_quarantined");
    assert_eq!(code(sensor.successor().enroll()), "sensor_quarantined");
    console.decide(&sensor.id(), "release", None);
    assert!(console.entries("sensor.renewed").is_empty());

    let request = sensor.recover_request(&key);
    let first = send(&request).unwrap();
    assert_eq!(code(send(&request)), "nonce_invalid");
    let retry = RecoverRequest { renewal: request.renewal, ..sensor.recover_request(&key) };
    assert_eq!(send(&retry).unwrap().certificate, first.certificate);

    console.decide(&sensor.id(), "revoke", None);
    assert_eq!(code(sensor.recover()), "sensor_revoked");
    assert_eq!(code(sensor.successor().enroll()), "sensor_revoked");
    console.audit();
}

#[test]
fn a_copy_cannot_wait_for_its_replaced_certificate_to_expire_and_then_recover() {
    let (console, time) = Time::start(&[]);
    let mut copy = ScriptedSensor::enrolled(&console, "web-1");
    copy.renew().unwrap().heartbeat().unwrap();
    time.set(31 * DAY);
    assert_eq!(code(copy.recover()), "certificate_replaced");
    assert!(alerts(&console).contains(&"sensor_cloned".into()));
}

#[test]
fn a_rotation_shows_who_is_left_and_retires_a_ca_in_use_only_by_force() {
    let console = Console::start();
    let [mut prompt, mut absent] =
        ["prompt", "absent"].map(|name| ScriptedSensor::enrolled(&console, name));
    let old = column(&get(&console, "cas"), "id").remove(0);
    let (retire, statuses) =
        (format!("cas/{old}/retire"), || column(&get(&console, "cas"), "status"));
    let new = create_ca(&console);
    assert_eq!(statuses(), ["active", "created"]);
    assert!(!prompt.heartbeat().unwrap().news.renew);
    assert_eq!(refused(&console, &retire, json!({ "force": true })), "rule_broken");

    post(&console, &format!("cas/{new}/activate"), json!({}));
    assert_eq!(statuses(), ["replaced", "active"]);
    assert!(prompt.heartbeat().unwrap().news.renew);
    assert!(!prompt.renew().unwrap().heartbeat().unwrap().news.renew);
    assert_eq!(column(&get(&console, &format!("sensors?ca={old}")), "name"), ["absent"]);
    assert_eq!(get(&console, "cas")["items"][0]["sensors"], 1);
    assert_eq!(refused(&console, &retire, json!({})), "ca_in_use");

    post(&console, &retire, json!({ "force": true }));
    assert_eq!(statuses(), ["retired", "active"]);
    assert_eq!(refused(&console, &format!("cas/{old}/activate"), json!({})), "rule_broken");
    assert_eq!(code(absent.heartbeat()), "certificate_expired");
    absent.recover().unwrap().heartbeat().unwrap();
    assert_eq!(get(&console, "cas")["items"][1]["sensors"], 2);
    console.audit();
}

#[test]
fn alerts_begin_a_year_before_the_ca_ends_and_a_rotation_after_its_end_still_saves_the_fleet() {
    const END: u64 = 3653 * DAY;
    let (console, time) = Time::start(&[]);
    for (days_left, alert) in
        [(366, None), (365, Some("ca_expires_in_a_year")), (30, Some("ca_expires_in_30_days"))]
    {
        time.set(END - days_left * DAY);
        assert_eq!(alerts(&console), alert.as_slice());
    }
    time.set(END - DAY);
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    time.set(END - HOUR);
    assert!(!sensor.heartbeat().unwrap().news.renew, "a renewal could not last any longer");

    time.set(END + DAY);
    assert!(alerts(&console).contains(&"ca_expired".into()));
    let newcomer = ScriptedSensor::new(&console.approved_token(1), "web-2");
    for refusal in [sensor.recover().err(), newcomer.enroll().err()].map(Option::unwrap) {
        assert!(refusal.code() == Some("ca_expired") && refusal.is_transient(), "{refusal}");
    }
    post(&console, &format!("cas/{}/activate", create_ca(&console)), json!({}));
    for sensor in [sensor.recover().unwrap(), newcomer.certified()] {
        sensor.heartbeat().unwrap();
    }
    assert!(all_alerts(&console).iter().all(|alert| alert.ended_at.is_some()));
    console.audit();
}
