//! A sensor whose console is away.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use sigledger_tests::{Console, Process, Relay, Sensor, speed_up_time, wait_until};

#[test]
fn enrollment_outlasts_a_console_that_is_briefly_down() {
    let (mut console, sensor) = (Console::start(), Sensor::default());
    let token = console.token();
    console.stop();
    let mut enroll = sensor.enroll(&token, &[]);
    enroll.wait_for_text("still trying");
    console.serve(&[]);
    enroll.wait_for_text("Waiting for an operator");
    console.kill();
    wait_until("a second warning", || enroll.stderr().matches("still trying").count() == 2);
    console.serve(&[]);
    console.decide(&sensor.id(), "approve", None);
    enroll.wait().succeeds();
    assert_eq!(console.entries("enrollment.requested").len(), 1);
}

#[test]
fn enrollment_gives_up_on_a_console_that_it_never_reached() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.approved_token(1);
    // The relay keeps its port, so that no other test's console can come to answer there.
    let relay = Relay::to(&console);
    relay.break_now();
    let mut enroll = sensor.enroll_command(&token, &["--url", &relay.url(), "--name", "typo"]);
    // The sensor keeps trying for 20 seconds.
    let enroll = Process::start(speed_up_time(&mut enroll, 10));
    enroll.wait().fails_with("gave up").fails_with(&relay.url());
    sensor.enroll(&token, &["--name", "web-1"]).wait().succeeds();
    assert_eq!(console.sensor(&sensor.id()).name.as_str(), "web-1");
}

#[test]
fn an_outage_is_logged_once_and_the_sensor_carries_on_after_it() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let mut run = sensor.run();
    console.kill();
    sensor.wait_for_status("unreachable");
    let mut tries = BTreeSet::new();
    wait_until("ten more tries", || tries.insert(sensor.file("health.json")) && tries.len() > 10);
    assert_eq!(run.stderr().matches("still trying").count(), 1);

    console.serve(&[]);
    run.wait_for_text("no longer unreachable");
    console.record("back");
    sensor.wait_until_current(&console);
    sensor.wait_for_status("enrolled");
}

#[test]
fn status_notices_that_the_sensor_has_stopped() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let run = sensor.run();
    wait_until("a heartbeat", || sensor.status().json()["last_heartbeat"].is_string());
    run.kill();
    let mut health: Value = sensor.file("health.json").parse().unwrap();
    health["stale_at"] = health["last_heartbeat"].clone();
    fs::write(sensor.dir().join("health.json"), health.to_string()).unwrap();
    sensor.wait_for_status("stopped");
}

#[test]
fn an_expired_sensor_keeps_its_identity_whatever_token_it_boots_with_and_recovers() {
    let (console, sensor) = (Console::start(), Sensor::default());
    console.set_certificate_seconds(5);
    let token = console.approved_token(2);
    sensor.enroll(&token, &[]).wait().succeeds();
    console.set_certificate_seconds(3600);
    let id = sensor.id();
    sensor.wait_for_status("expired");
    assert!(sensor.enroll(&token, &[]).wait().succeeds().stdout.contains("Already enrolled"));
    let other = sensor.enroll(console.approved_token(1), &[]).wait().succeeds();
    assert!(other.stdout.contains("Already enrolled"));
    let _run = sensor.run();
    assert_eq!(sensor.wait_for_status("enrolled")["id"], id.as_str());
    console.audit();
}
