//! New keys for an enrolled sensor, on a real console.

use std::thread;
use std::time::Instant;

use rcgen::{CertificateParams, KeyPair};
use sigledger_api::sensor::{self, Grant, RenewRequest};
use sigledger_core::fleet::SensorRenewed;
use sigledger_core::{Id, Timestamp};
use sigledger_host as host;
use sigledger_tests::{
    Console, Relay, ScriptedSensor, Sensor, csr, files_under, problem, wait_until,
};

/// Waits until no renewal is requested and no renewed certificate is unused.
fn settle(console: &Console, id: &Id) {
    wait_until("the renewal", || {
        let view = console.sensor(id);
        !view.renewal_requested && view.next_certificate.is_none()
    });
}

/// Returns the claim number of each renewal in the ledger.
fn claims(console: &Console) -> Vec<u64> {
    let seq = |renewed: &SensorRenewed| renewed.statements[0].unverified().seq;
    console
        .entries("sensor.renewed")
        .iter()
        .map(|entry| seq(entry.event().get().unwrap()))
        .collect()
}

#[test]
fn heartbeats_go_on_through_fifty_renewals_and_a_lost_reply() {
    let console = Console::start();
    let relay = Relay::to(&console);
    let sensor = Sensor::enrolled_with(&console, &["--url", &relay.url()]);
    let (id, mut run) = (sensor.id(), sensor.run_with(&["--no-live"]));
    for round in 0..50 {
        if round == 25 {
            relay.lose_reply_to(&console, "sensor.renewed");
        }
        console.decide(&id, "renew", None);
        settle(&console, &id);
    }
    sensor.wait_until_current(&console);
    sensor.wait_for_status("enrolled");
    assert_eq!(relay.lost(), 1);
    assert_eq!(claims(&console), (2..=51).collect::<Vec<_>>());
    assert_eq!(console.entries("sensor.certificate_activated").len(), 50);
    assert!(run.is_running() && !run.stderr().contains("ERROR"));
    console.audit();
}

#[test]
fn both_certificates_hold_until_the_new_one_is_used() {
    let console = Console::start();
    let mut old = ScriptedSensor::enrolled(&console, "web-1");
    let new = old.renew().unwrap();
    old.heartbeat().unwrap();
    assert!(console.entries("sensor.certificate_activated").is_empty());
    new.heartbeat().unwrap();
    assert_eq!(problem(old.heartbeat()).code, sensor::CERTIFICATE_REPLACED);
    assert_eq!(console.entries("sensor.certificate_activated").len(), 1);
    console.audit();
}

#[test]
fn a_repeated_request_gets_the_same_certificate_even_after_a_restart() {
    let mut console = Console::start();
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    let request = sensor.renew_request(&KeyPair::generate().unwrap());
    let renew = || sensor.client().post::<Grant>(sensor::RENEW, &request).unwrap().certificate;
    let first = renew();
    console.kill();
    console.serve(&[]);
    assert_eq!(renew(), first);
    assert_eq!(claims(&console), [2]);
}

#[test]
fn a_bad_renewal_is_refused_and_changes_nothing() {
    let console = Console::start();
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    let mut other = ScriptedSensor::enrolled(&console, "web-1");
    let (size, client, key) = (console.size(), sensor.client(), KeyPair::generate().unwrap());
    let refusal = |request: RenewRequest| problem(client.post::<Grant>(sensor::RENEW, &request));
    let honest = sensor.renew_request(&key);

    let renamed = csr("db-1", &key, CertificateParams::default());
    assert_eq!(refusal(RenewRequest { csr: renamed, ..honest.clone() }).code, "csr_invalid");
    assert_eq!(refusal(RenewRequest { seen: size + 1, ..honest }).code, "console_behind");
    assert_eq!(refusal(other.renew_request(&key)).code, "statement_invalid");
    let held = KeyPair::from_pem(&sensor.key.serialize_pem()).unwrap();
    assert_eq!(refusal(sensor.renew_request(&held)).rule.unwrap(), "renewal-needs-new-key");
    sensor.seq = 0;
    assert_eq!(refusal(sensor.renew_request(&key)).rule.unwrap(), "claims-count-up");
    assert_eq!(console.size(), size);
}

#[test]
fn a_short_certificate_is_renewed_unasked_even_between_heartbeats() {
    let console = Console::start();
    console.set_certificate_seconds(9);
    let sensor = Sensor::enrolled(&console);
    let renew_at: Timestamp = sensor.status().json()["renew_at"].as_str().unwrap().parse().unwrap();
    let run = sensor.run_slowly(&["--no-live"]);
    wait_until("two renewals", || console.entries("sensor.certificate_activated").len() >= 2);
    let enrolled_at = console.entries("sensor.enrolled")[0].body().at;
    assert!(renew_at.since(enrolled_at).as_secs() >= 4);
    assert!(console.entries("sensor.renewed")[0].body().at >= renew_at);
    assert!(console.entries("sensor.renewal_requested").is_empty());
    assert!(!run.stderr().contains("ERROR"));
    console.audit();
}

#[test]
fn a_sensor_killed_before_the_reply_keeps_a_working_pair_and_repeats_its_claim() {
    let console = Console::start();
    let relay = Relay::to(&console);
    let sensor = Sensor::enrolled_with(&console, &["--url", &relay.url()]);
    let (id, old) = (sensor.id(), sensor.file("client.pem"));
    relay.break_at(&console, "sensor.renewed");
    console.decide(&id, "renew", None);
    let run = sensor.run_with(&["--no-live"]);
    wait_until("the reply to be lost", || relay.lost() > 0);
    run.kill();
    relay.mend();
    assert_eq!(sensor.file("client.pem"), old);
    sensor.heartbeat_with(&old).unwrap();

    let _run = sensor.run();
    settle(&console, &id);
    assert_eq!(claims(&console), [2]);
    sensor.heartbeat_with(&sensor.file("client.pem")).unwrap();
    console.audit();
}

#[test]
fn a_renewal_that_expired_uncollected_does_not_replace_a_working_certificate() {
    let console = Console::start();
    let relay = Relay::to(&console);
    let sensor = Sensor::enrolled_with(&console, &["--url", &relay.url()]);
    let id = sensor.id();
    console.set_certificate_seconds(5);
    relay.break_at(&console, "sensor.renewed");
    console.decide(&id, "renew", None);
    let _run = sensor.run_with(&["--no-live"]);
    wait_until("the reply to be lost", || relay.lost() > 0);
    console.set_certificate_seconds(3600);
    let end = console.sensor(&id).next_certificate.unwrap().not_after;
    wait_until("the renewed certificate to expire", || host::now() > end);
    relay.mend();
    settle(&console, &id);
    sensor.wait_for_status("enrolled");
    assert_eq!(claims(&console), [2, 3]);
    console.audit();
}

#[test]
fn a_kill_at_any_moment_of_a_renewal_leaves_a_working_pair() {
    const MOMENTS: u32 = 40;
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    let finish = || {
        let (started, _run) = (Instant::now(), sensor.run());
        settle(&console, &id);
        started.elapsed()
    };
    console.decide(&id, "renew", None);
    let whole = finish();
    for moment in 0..MOMENTS {
        console.decide(&id, "renew", None);
        let run = sensor.run();
        // This sleep picks the moment of the kill.
        thread::sleep(whole * moment / MOMENTS);
        run.kill();
        sensor.heartbeat_with(&sensor.file("client.pem")).unwrap();
        finish();
    }
    assert_eq!(claims(&console), (2..=u64::from(MOMENTS) + 2).collect::<Vec<_>>());

    sensor.enroll(console.token(), &[]).wait().succeeds();
    let unfinished = |file: &std::path::PathBuf| file.to_string_lossy().contains("state/.tmp");
    assert!(!files_under(&sensor.dir()).iter().any(unfinished));
    console.audit();
}
