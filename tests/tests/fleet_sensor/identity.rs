//! What a host keeps when its identity changes, which a console can bring about.

use std::fs;

use serde_json::json;
use sigledger_api::fleet::NewToken;
use sigledger_tests::{Approver, Console, Sensor, copy_folder};

use crate::fleet_sensor::{reenrollment_token, renew, request_of, resolve, wait_until_trusted};

#[test]
fn a_reenrolled_host_keeps_its_pins_pack_and_journal_and_reports_them_anew() {
    let console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let [approver, gone] = [(); 2].map(|()| Approver::new(console.vkey().name()));
    let id = sensor.id();
    sensor.pin(&gone);
    sensor.pin(&approver);
    sensor.cli(&["unpin", gone.id().as_str()]).succeeds();
    console.label(&id, &["web"]);
    (1..=2).for_each(|version| console.publish(&author, version));
    let (assignment, run) = (console.assign(1, "label:web"), sensor.run());
    console.wait_for_applied(&id, assignment);
    let before = console.run_command(&id, &approver, "echo before");
    run.kill();

    sensor.enroll(reenrollment_token(&console, &id), &[]).wait().succeeds();
    sensor.pin_file(gone.key.public().to_pem().unwrap(), &[]).fails_with("cannot come back");
    let _run = sensor.run();
    console.wait_for_applied(&id, assignment);
    let after = console.run_command(&id, &approver, "echo after");
    let journal = sensor.cli(&["commands", "--json"]).json();
    assert_eq!([&journal[0]["id"], &journal[1]["id"]], [&json!(before), &json!(after)]);
    console.wait_for_applied(&id, console.assign(2, "label:web"));
    assert_eq!(console.entries("approver.unpinned").len(), 2);
    assert!(console.entries("policy.rejected").is_empty());
    console.audit();
}

#[test]
fn a_host_that_becomes_a_new_sensor_keeps_its_pack_until_it_is_assigned_a_newer_one() {
    let console = Console::start();
    let (original, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let id = original.id();
    (1..=2).for_each(|version| console.publish(&author, version));
    let run = original.run();
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
    run.kill();
    let (clone, _run) = (original.cloned(), original.run());
    renew(&console, &id);

    let mut run = clone.run();
    let request = request_of(&clone, &mut run);
    fs::write(clone.current().join("a.yaml"), "allow: all\n").unwrap();
    run.kill();
    let mut run = clone.run();
    run.wait_for_text("Waiting for an operator");
    assert_eq!(clone.installed(), Some(1));

    resolve(&console, &request, "keep_both");
    wait_until_trusted(&console, &clone);
    console.wait_for_heartbeats(&request);
    assert_eq!(
        (clone.installed(), &clone.status().json()["policy"]["unsent"]),
        (Some(1), &json!(0))
    );
    console.wait_for_applied(&request, console.assign(2, &format!("sensor:{request}")));
    console.audit();
}

#[test]
fn the_old_identity_works_until_the_new_one_is_approved() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, key) = (sensor.id(), sensor.status().json()["fingerprint"].clone());
    let token =
        console.create_token(&NewToken { sensor: Some(id.to_string()), ..NewToken::default() });
    sensor.request(&token.token, &[]).kill();
    let run = sensor.run();
    renew(&console, &id);
    sensor.wait_until_current(&console);
    run.kill();
    assert_eq!(sensor.wait_for_status("enrolled")["fingerprint"], key);

    let request = console.entries("enrollment.requested").pop().unwrap().body().subject.id();
    console.decide(&request, "approve", None);
    sensor.enroll(&token.token, &[]).wait().succeeds();
    assert_ne!(sensor.wait_for_status("enrolled")["fingerprint"], key);
    assert_eq!(sensor.id(), id);
    console.audit();
}

#[test]
fn a_new_identity_does_not_make_a_host_forget_the_history() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, backup) = (sensor.id(), console.scratch().join("backup"));
    console.stop();
    copy_folder(&console.dir(), &backup);
    console.serve(&[]);
    console.record("lost");
    let run = sensor.run();
    sensor.wait_until_current(&console);
    run.kill();
    console.stop();
    console.restore_unguarded(&backup);
    console.serve(&[]);

    let key = sensor.status().json()["fingerprint"].clone();
    sensor.enroll(reenrollment_token(&console, &id), &[]).wait().fails_with("fork");
    assert_eq!(sensor.wait_for_status("halted")["fingerprint"], key);
}
