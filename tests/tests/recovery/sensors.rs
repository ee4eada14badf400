//! After a reset, sensors reconnect with no operator's help, but only if the recovery key signed
//! the reset.

use serde_json::json;
use sigledger_core::approval::Decision::Approve;
use sigledger_tests::{Console, Process, Sensor, command, wait_until};

use crate::command_sensor::site::Site;
use crate::recovery::{audit, lose_and_reset};

#[track_caller]
pub(crate) fn wait_until_back(console: &Console, sensor: &Sensor) {
    wait_until("the sensor to follow", || sensor.status().json()["vkey"] == json!(console.vkey()));
    let recovery = console.entries("ledger.recovered").pop().unwrap().body().index;
    wait_until("its new certificate to be used", || {
        let used = console.entries("sensor.certificate_activated");
        used.iter()
            .any(|entry| entry.body().subject.id() == sensor.id() && entry.body().index > recovery)
    });
    sensor.wait_for_status("enrolled");
    assert_eq!(json!(console.sensor(&sensor.id()))["trust"], "trusted");
}

#[test]
fn a_running_sensor_comes_back_and_takes_policy_and_approved_commands() {
    let mut site = Site::new();
    let (author, target) = (site.console.pin_author(None), format!("sensor:{}", site.id));
    site.console.publish(&author, 1);
    site.console.wait_for_applied(&site.id, site.console.assign(1, &target));
    let (held, waiting) = (site.run("echo before"), site.request("echo never"));

    lose_and_reset(&mut site.console);
    wait_until_back(&site.console, &site.sensor);
    assert_eq!(site.view(&waiting).status.to_string(), "cannot_run");
    site.console.publish(&author, 2);
    site.console.wait_for_applied(&site.id, site.console.assign(2, &target));
    site.restart();
    assert_eq!(site.output(&site.run("echo after")), "after\n");
    site.release(&site.approver, Approve, &held);
    assert_eq!(site.delivered(&held)[0], b"before\n");
    assert_eq!(site.console.entries("code_key.activated").len(), 2);

    // A new sensor has to follow both chains of code-signing keys.
    site.sensor = Sensor::enrolled_with(&site.console, &["--name", "newcomer"]);
    site.id = site.sensor.id();
    site.sensor.pin(&site.approver);
    site.restart();
    site.wait_until_reported();
    site.run("true");
    audit(&site.console);
}

#[test]
fn a_sensor_that_was_offline_through_rotations_and_two_resets_comes_back() {
    let mut console = Console::start();
    let offline = Sensor::enrolled(&console);
    for _ in 0..2 {
        console.rotate_key("1h");
        lose_and_reset(&mut console);
    }
    console.rotate_key("1h");
    let _run = offline.run();
    wait_until_back(&console, &offline);
    audit(&console);
}

#[test]
fn a_recovery_by_another_key_is_a_different_ledger() {
    let mut console = Console::start();
    let (sensor, vkey) = (Sensor::enrolled(&console), console.vkey().clone());
    console.stop();
    std::fs::remove_dir_all(console.dir()).unwrap();
    console.lose_guard();
    let mut init = command("sigledger");
    init.args(["init", "--json", "--origin", vkey.name(), "--dir"]).arg(console.dir());
    let made = Process::start(&mut init).wait().succeeds().json();
    let other_key = made["recovery_key"].as_str().unwrap();
    std::fs::write(console.scratch().join("recovery-key.pem"), other_key).unwrap();
    // The last recovery comes after every entry that the sensor has seen.
    for _ in 0..3 {
        console.reset(&[]);
    }
    console.serve(&[]);
    let mut run = sensor.run();
    run.wait_for_text("different ledger");
    assert!(run.stderr().contains("statement-signer"), "{}", run.stderr());
    assert_eq!(sensor.status().json()["vkey"], json!(vkey));
}

#[test]
fn a_recovery_of_an_older_backup_is_not_followed_by_a_sensor_that_saw_more() {
    let mut console = Console::start();
    let (sensor, backup) = (Sensor::enrolled(&console), console.scratch().join("backup"));
    console.stop();
    sigledger_tests::copy_folder(&console.dir(), &backup);
    console.serve(&[]);
    console.record("lost");
    let run = sensor.run();
    sensor.wait_until_current(&console);
    run.terminate();
    console.stop();
    console.restore_unguarded(&backup);
    let lost = console.reset(&[]);
    console.serve(&[]);
    sensor.run().wait_for_text("different ledger");
    assert_eq!(sensor.status().json()["vkey"], json!(lost));
}
