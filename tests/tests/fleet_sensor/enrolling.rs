//! Where the token comes from, the kinds of key, and many sensors at one address.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use sigledger_tests::{Console, Process, Sensor, speed_up_time};

use crate::fleet_sensor::{ENDED, curl_heartbeat, post, renew};

const TOKEN: &str = "SIGLEDGER_ENROLLMENT_TOKEN";

#[test]
fn a_token_in_the_environment_enrolls_and_reaches_no_child() {
    let (console, sensor) = (Console::start(), Sensor::default());
    sensor.cli(&["enroll"]).fails_with(TOKEN);
    let token = console.approved_token(1);
    let cut = Process::start(sensor.command(&["enroll"]).env(TOKEN, &token[..50])).wait();
    assert!(!cut.fails_with("cut short").stderr.contains(&token[5..20]));
    Process::start(sensor.command(&["enroll"]).env(TOKEN, &token)).wait().succeeds();

    let (id, author) = (sensor.id(), console.pin_author(None));
    console.publish(&author, 1);
    let assignment = console.assign(1, &format!("sensor:{id}"));
    let run =
        Process::start(sensor.command(&["run", "--reload-command", "env"]).env(TOKEN, &token));
    console.wait_for_applied(&id, assignment);
    assert!(run.stderr().contains("SIGLEDGER_POLICY_NAME=base") && !run.stderr().contains(TOKEN));
}

#[test]
fn each_kind_of_key_is_kept_through_a_renewal_and_works_with_openssl_and_curl() {
    let console = Console::start();
    for (kind, shown) in [("ed25519", "ED25519"), ("p256", "P-256"), ("rsa", "(2048 bit)")] {
        let sensor = Sensor::enrolled_with(&console, &["--key-type", kind]);
        let [client, ca] =
            ["client.pem", "ca.pem"].map(|name| sensor.dir().join(name).display().to_string());
        let check = || {
            let openssl = |args: &[&str]| {
                Process::start(Command::new("openssl").args(args)).wait().succeeds()
            };
            openssl(&["verify", "-purpose", "sslclient", "-CAfile", &ca, &client]);
            assert!(openssl(&["x509", "-noout", "-text", "-in", &client]).stdout.contains(shown));
            let url = format!("https://{}", console.sensor_address());
            let pulse =
                curl_heartbeat(&url, &["--cert", &client, "--cacert", &ca]).succeeds().json();
            assert!(pulse["checkpoint"].is_string(), "{pulse}");
        };
        check();
        let _run = sensor.run();
        renew(&console, &sensor.id());
        check();
    }
    console.audit();
}

#[test]
fn a_fleet_behind_one_address_backs_off_and_gets_through() {
    let console = Console::start();
    post(&console, "settings", json!({ "requests_per_address": 20 }));
    let token = console.approved_token(100);
    let fleet: Vec<_> = (0..24).map(|_| Sensor::default()).collect();
    let start =
        |(n, sensor): (usize, &Sensor)| sensor.enroll(&token, &["--name", &format!("web-{n}")]);
    let enrolling: Vec<_> = fleet.iter().enumerate().map(start).collect();
    let said: String =
        enrolling.into_iter().map(|enroll| enroll.wait().succeeds().stderr).collect();
    assert!(said.contains("rate_limited"), "{said}");
    assert_eq!(console.entries("sensor.enrolled").len(), fleet.len());
    console.audit();
}

#[test]
fn a_request_that_finds_the_queue_full_gets_in_when_there_is_room() {
    let (console, first, second) = (Console::start(), Sensor::default(), Sensor::default());
    post(&console, "settings", json!({ "queue_limit": 1 }));
    let _waiting = first.request(&console.token(), &[]);
    // A full queue tells the sensor to come back in 30 seconds.
    let mut enroll =
        Process::start(speed_up_time(&mut second.enroll_command(console.token(), &[]), 4));
    enroll.wait_for_text("queue_full");
    console.decide(&first.id(), "deny", None);
    enroll.wait_for_text("Waiting for an operator");
}

#[test]
fn a_request_that_is_revoked_before_it_has_its_certificate_ends_and_a_new_token_starts_anew() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.token();
    sensor.request(&token, &[]).kill();
    let id = sensor.id();
    console.decide(&id, "approve", None);
    console.decide(&id, "revoke", Some("approved by mistake"));
    for _ in 0..2 {
        let ended = sensor.enroll(&token, &[]).wait().fails_with("approved by mistake");
        assert_eq!(ended.code, crate::fleet_sensor::ENDED);
        sensor.wait_for_status("revoked");
    }
    sensor.enroll(console.approved_token(1), &["--name", "anew"]).wait().succeeds();
    assert_ne!(sensor.id(), id);
}

#[test]
fn the_json_log_is_one_object_a_line_to_the_last_error() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let run = sensor.run_with(&["--log-format", "json"]);
    renew(&console, &sensor.id());
    console.decide(&sensor.id(), "revoke", Some("two\u{1b}[2J words"));
    let end = run.wait();
    let lines: Vec<Value> = end.stderr.lines().map(|line| line.parse().unwrap()).collect();
    let last = lines.last().unwrap();
    assert!(lines.len() > 2 && last["message"].as_str().unwrap().contains("was revoked"));
    assert_eq!((&last["level"], end.code), (&json!("ERROR"), ENDED));
}

#[test]
fn the_systemd_unit_does_not_restart_an_identity_that_has_ended() {
    let path =
        concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/systemd/sigledger-sensor.service");
    let unit = fs::read_to_string(path).unwrap();
    let kept_down = unit.lines().find_map(|line| line.strip_prefix("RestartPreventExitStatus="));
    assert!(kept_down.unwrap().split(' ').any(|status| status.parse().ok() == ENDED));
}
