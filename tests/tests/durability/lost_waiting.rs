//! History is lost while a host is asking for a new identity.

use std::fs;

use serde_json::json;
use sigledger_core::Id;
use sigledger_tests::{Console, Process, Sensor, copy_folder, wait_until};

use crate::durability::back_up;
use crate::durability::lost::{activate_second_ca, lose_history};
use crate::sensor_state::{bound_token, read_state, write_version_2};

/// Gives the sensor a pack and its key, in entries that come after the backup.
fn apply_policy_after_backup(console: &Console, sensor: &Sensor) {
    back_up(console, "backup.zip");
    (0..40).for_each(|_| drop(console.record("lost")));
    console.publish(&console.pin_author(None), 1);
    let (id, _run) = (sensor.id(), sensor.run());
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
}

/// Has a copy of the sensor renew first, and then runs the sensor until it waits for an operator.
fn lose_to_a_copy(console: &Console, sensor: &Sensor) -> Process {
    let (id, clone) = (sensor.id(), sensor.cloned());
    let (old, _copy) = (console.sensor(&id).certificate, clone.run());
    console.decide(&id, "renew", None);
    wait_until("the renewal", || console.sensor(&id).certificate != old);
    let mut run = sensor.run();
    run.wait_for_text("Waiting for an operator");
    run
}

fn waiting_sensor() -> (Console, Sensor, Process) {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    apply_policy_after_backup(&console, &sensor);
    let run = lose_to_a_copy(&console, &sensor);
    (console, sensor, run)
}

fn merge(console: &Console, sensor: &Sensor) {
    let request: Id = sensor.status().json()["request"].as_str().unwrap().parse().unwrap();
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    let merge = ["sensor", "approve", request.as_str(), "--merge"];
    wait_until("the request", || console.cli(&merge).code == Some(0));
}

/// Checks that the sensor is healthy, and accepts a key and an assignment at indexes below the lost
/// ones.
fn assert_takes_new_policy(console: &Console, sensor: &Sensor) {
    sensor.wait_for_status("enrolled");
    let id = sensor.id();
    console.publish(&console.pin_author(None), 2);
    console.wait_for_applied(&id, console.assign(2, &format!("sensor:{id}")));
    assert_eq!(sensor.installed(), Some(2));
    assert_eq!(sensor.wait_for_status("enrolled")["vkey"], json!(console.vkey()));
}

#[test]
fn a_merged_identity_inherits_nothing_from_the_lost_entries() {
    let (mut console, sensor, mut run) = waiting_sensor();
    lose_history(&mut console);
    run.wait_for_text("has lost its history");
    merge(&console, &sensor);
    assert_takes_new_policy(&console, &sensor);
}

#[test]
fn a_state_of_version_2_in_which_only_the_new_identity_has_followed_is_brought_up_to_date() {
    let (mut console, sensor, mut run) = waiting_sensor();
    let before = read_state(&sensor);
    lose_history(&mut console);
    run.wait_for_text("is pinned from now on");
    run.kill();
    write_version_2(&sensor, &before, &read_state(&sensor));
    assert_eq!(sensor.status().json()["vkey"], json!(console.vkey()));
    let _run = sensor.run();
    merge(&console, &sensor);
    assert_takes_new_policy(&console, &sensor);
}

#[test]
fn a_lost_issuer_that_no_list_has_shown_is_retired_with_the_rest() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    apply_policy_after_backup(&console, &sensor);
    let mut run = sensor.run();
    let ca = activate_second_ca(&console);
    run.wait_for_text("renewed in entry");
    wait_until("the new certificate to be used", || {
        json!(console.sensor(&sensor.id()).certificate) == sensor.status().json()["certificate"]
    });
    run.kill();
    lose_to_a_copy(&console, &sensor).kill();

    // The state is as if every call for the list had failed since the renewal.
    let mut state = read_state(&sensor);
    let lost = state["cas"]["pems"].as_object_mut().unwrap().remove(&ca).unwrap();
    fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
    lose_history(&mut console);
    let publishes_only_the_new_ca = || {
        sensor.run().wait_for_text("sensor_quarantined");
        let published = sensor.file("ca.pem");
        assert!(!published.contains(lost.as_str().unwrap().trim()), "{published}");
        assert_eq!(published.matches("BEGIN CERTIFICATE").count(), 1);
    };
    publishes_only_the_new_ca();

    // In version 2, the waiting identity did not know the issuer of the identity in use.
    let mut copy = read_state(&sensor);
    copy["cas"]["retired"].as_array_mut().unwrap().retain(|retired| *retired != ca);
    write_version_2(&sensor, &state, &copy);
    publishes_only_the_new_ca();
}

#[test]
fn a_request_that_followed_a_loss_which_was_itself_lost_does_not_take_the_host_along() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (token, older) = (bound_token(&console, &sensor.id()), console.scratch().join("older"));
    sensor.request(&token, &[]).kill();
    console.stop();
    copy_folder(&console.dir(), &older);
    console.serve(&[]);
    apply_policy_after_backup(&console, &sensor);
    lose_history(&mut console);
    let follower = sensor.cloned();
    follower.run().wait_for_text("is pinned from now on");

    console.stop();
    console.restore_unguarded(&older);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
    sensor.run().wait_for_text("is pinned from now on");
    write_version_2(&sensor, &read_state(&sensor), &read_state(&follower));
    sensor.request(&token, &[]).kill();
    let _run = sensor.run();
    sensor.wait_for_status("quarantined");
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    assert_takes_new_policy(&console, &sensor);

    // Nothing that is signed says which of the two recoveries is the later, so a host that has
    // followed one never moves to the other.
    follower.run().wait_for_text("other_ledger");
}

#[test]
fn connect_follows_the_loss_for_a_waiting_host_that_had_followed_a_lost_key() {
    let (mut console, sensor, mut run) = waiting_sensor();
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
    assert_takes_new_policy(&console, &sensor);
}

#[test]
fn an_enroll_with_a_token_from_before_the_loss_follows_it_for_the_whole_host() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let token = bound_token(&console, &sensor.id());
    apply_policy_after_backup(&console, &sensor);
    lose_history(&mut console);
    for _ in 0..2 {
        let refused = sensor.enroll(&token, &[]).wait();
        assert!(!refused.fails_with("cannot enroll").stderr.contains("different ledger"));
        assert_eq!(sensor.status().json()["vkey"], json!(console.vkey()));
    }
    let _run = sensor.run();
    sensor.wait_for_status("quarantined");
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    assert_takes_new_policy(&console, &sensor);
}

#[test]
fn an_identity_from_after_a_loss_does_not_take_a_later_rotation_for_it() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    apply_policy_after_backup(&console, &sensor);
    lose_history(&mut console);
    let run = sensor.run();
    sensor.wait_for_status("quarantined");
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    sensor.wait_for_status("enrolled");
    run.kill();

    let token = bound_token(&console, &id);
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
