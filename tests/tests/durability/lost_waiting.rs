//! History is lost while a host asks for a new identity, which follows the loss before the old one does.

use std::fs;

use serde_json::{Value, json};
use sigledger_api::fleet::NewToken;
use sigledger_core::Id;
use sigledger_tests::{Console, Process, Sensor, wait_until};

use crate::durability::back_up;
use crate::durability::lost::fall_back;

/// Gives the sensor a pack and its key, in entries that come after the backup.
fn ahead_of_the_backup(console: &Console, sensor: &Sensor) {
    back_up(console, "backup.zip");
    (0..40).for_each(|_| drop(console.record("lost")));
    console.publish(&console.pin_author(None), 1);
    let (id, _run) = (sensor.id(), sensor.run());
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
}

/// Runs the sensor, which ends up in the queue, since a copy of it renews first.
fn outrun(console: &Console, sensor: &Sensor) -> Process {
    let (id, clone) = (sensor.id(), sensor.cloned());
    let (old, _copy) = (console.sensor(&id).certificate, clone.run());
    console.decide(&id, "renew", None);
    wait_until("the renewal", || console.sensor(&id).certificate != old);
    let mut run = sensor.run();
    run.wait_for_text("Waiting for an operator");
    run
}

fn waiting() -> (Console, Sensor, Process) {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    ahead_of_the_backup(&console, &sensor);
    let run = outrun(&console, &sensor);
    (console, sensor, run)
}

fn activate_second_ca(console: &Console) -> String {
    console.cli(&["ca", "create"]).succeeds();
    let list = console.cli(&["ca", "list", "--json"]).succeeds().json();
    let ca = list["items"][1]["id"].as_str().unwrap();
    console.cli(&["ca", "activate", ca]).succeeds();
    ca.to_owned()
}

fn lose_history(console: &mut Console) {
    fall_back(console);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
}

fn merge(console: &Console, sensor: &Sensor) {
    let request: Id = sensor.status().json()["request"].as_str().unwrap().parse().unwrap();
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    let merge = ["sensor", "approve", request.as_str(), "--merge"];
    wait_until("the request", || console.cli(&merge).code == Some(0));
}

/// A key and an assignment at indexes below the lost ones are taken, and the sensor is well.
fn takes_the_ledgers_policy(console: &Console, sensor: &Sensor) {
    sensor.wait_for_status("enrolled");
    let id = sensor.id();
    console.publish(&console.pin_author(None), 2);
    console.wait_for_applied(&id, console.assign(2, &format!("sensor:{id}")));
    assert_eq!(sensor.installed(), Some(2));
    assert_eq!(sensor.wait_for_status("enrolled")["vkey"], json!(console.vkey()));
}

#[test]
fn a_merged_identity_inherits_nothing_from_the_lost_entries() {
    let (mut console, sensor, mut run) = waiting();
    lose_history(&mut console);
    run.wait_for_text("has lost its history");
    merge(&console, &sensor);
    takes_the_ledgers_policy(&console, &sensor);
}

#[test]
fn a_crash_after_only_the_new_identity_has_followed_leaves_neither_behind() {
    let (mut console, sensor, mut run) = waiting();
    let before = sensor.file("state.json");
    lose_history(&mut console);
    run.wait_for_text("is pinned from now on");
    run.kill();
    fs::write(sensor.dir().join("state.json"), before).unwrap();
    let _run = sensor.run();
    merge(&console, &sensor);
    takes_the_ledgers_policy(&console, &sensor);
}

#[test]
fn a_lost_issuer_that_no_list_has_shown_is_retired_with_the_rest() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    ahead_of_the_backup(&console, &sensor);
    let mut run = sensor.run();
    let ca = activate_second_ca(&console);
    run.wait_for_text("renewed in entry");
    run.kill();
    outrun(&console, &sensor).kill();

    // The state is as if every call for the list had failed since the renewal.
    let mut state: Value = serde_json::from_str(&sensor.file("state.json")).unwrap();
    let lost = state["cas"]["pems"].as_object_mut().unwrap().remove(&ca).unwrap();
    let fall_behind = || fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
    fall_behind();
    lose_history(&mut console);
    let mut run = sensor.run();
    run.wait_for_text("is pinned from now on");
    run.kill();
    fall_behind();

    sensor.run().wait_for_text("sensor_quarantined");
    let published = sensor.file("ca.pem");
    assert!(!published.contains(lost.as_str().unwrap().trim()), "{published}");
    assert_eq!(published.matches("BEGIN CERTIFICATE").count(), 1);
}

#[test]
fn the_old_identity_takes_along_a_new_one_that_had_followed_a_lost_key() {
    let (mut console, sensor, mut run) = waiting();
    console.rotate_key("0");
    activate_second_ca(&console);
    console.restart();
    run.wait_for_text("has rotated its key");
    run.kill();
    lose_history(&mut console);
    let url = format!("https://{}", console.sensor_address());
    Process::start(&mut sensor.command(&["connect", "--url", &url])).wait().succeeds();
    let _run = sensor.run();
    merge(&console, &sensor);
    takes_the_ledgers_policy(&console, &sensor);
}

#[test]
fn an_enroll_with_a_token_from_before_the_loss_takes_the_old_identity_along() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let bound = NewToken { sensor: Some(sensor.id().to_string()), ..NewToken::default() };
    let token = console.create_token(&bound).token;
    ahead_of_the_backup(&console, &sensor);
    lose_history(&mut console);
    for _ in 0..2 {
        let refused = sensor.enroll(&token, &[]).wait();
        assert!(!refused.fails_with("cannot enroll").stderr.contains("different ledger"));
        assert_eq!(sensor.status().json()["vkey"], json!(console.vkey()));
    }
    let _run = sensor.run();
    sensor.wait_for_status("quarantined");
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    takes_the_ledgers_policy(&console, &sensor);
}

#[test]
fn an_identity_from_after_a_loss_does_not_take_a_later_rotation_for_it() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    ahead_of_the_backup(&console, &sensor);
    lose_history(&mut console);
    let run = sensor.run();
    sensor.wait_for_status("quarantined");
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    sensor.wait_for_status("enrolled");
    run.kill();

    let bound = NewToken { sensor: Some(id.to_string()), ..NewToken::default() };
    let token = console.create_token(&bound).token;
    sensor.request(&token, &[]).kill();
    console.rotate_key("0");
    let run = sensor.run();
    wait_until("the new key", || sensor.status().json()["vkey"] == json!(console.vkey()));
    run.kill();
    let enroll = sensor.request(&token, &[]);
    let queue = console.cli(&["sensor", "queue", "--json"]).succeeds().json();
    console.cli(&["sensor", "approve", queue["items"][0]["id"].as_str().unwrap()]).succeeds();
    let enrolled = enroll.wait().succeeds();
    assert!(!enrolled.stderr.contains("retired"), "{}", enrolled.stderr);
    assert_eq!(sensor.file("ca.pem").matches("BEGIN CERTIFICATE").count(), 1);
    let mut run = sensor.run();
    console.decide(&id, "renew", None);
    run.wait_for_text("renewed in entry");
}
