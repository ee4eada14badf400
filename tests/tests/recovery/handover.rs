//! Replacing the recovery key, and who follows the replacement.

use std::fs;

use sigledger_tests::{Author, Console, Output, Process, Sensor, copy_folder};

use crate::recovery::sensors::wait_until_back;
use crate::recovery::{audit, lose_and_reset, verify};

const IN_FORCE: &str = "recovery-key.pem";

fn rotate(console: &Console, old: &str, new: &str) -> Output {
    let keys = ["key", "rotate-recovery", "--old", old, "--new", new];
    console.cli(&[&keys[..], &["--reason", "yearly", "--yes"]].concat())
}

/// Leaves the old key in `old.pem`, and the new one where the harness looks for it.
fn hand_over(console: &Console, new: &Author) {
    let [old, in_force] = ["old.pem", IN_FORCE].map(|name| console.scratch().join(name));
    fs::rename(&in_force, old).unwrap();
    fs::write(in_force, new.0.to_pem().unwrap().as_bytes()).unwrap();
    rotate(console, "old.pem", IN_FORCE).succeeds();
}

#[test]
fn the_successor_alone_recovers_and_sensors_and_auditors_follow() {
    let mut console = Console::start();
    let [running, offline] =
        ["running", "offline"].map(|name| Sensor::enrolled_with(&console, &["--name", name]));
    let (first, mut run) = (console.rotate_key("0"), running.run());
    hand_over(&console, &Author::default());
    run.wait_for_text("signed over to a successor");
    rotate(&console, "old.pem", IN_FORCE).fails_with("the key that is authorized to make it");
    rotate(&console, IN_FORCE, "old.pem").fails_with("a key of its own");
    console.stop();
    let mut reset = console.reset_command("old.pem", &["--force"]);
    Process::start(&mut reset).wait().fails_with("this ledger's recovery key is");
    console.serve(&[]);

    let second = lose_and_reset(&mut console);
    hand_over(&console, &Author::default());
    let _run = offline.run();
    [running, offline].iter().for_each(|sensor| wait_until_back(&console, sensor));
    console.cli(&["export", "--subject", "admin", "--out", "extract.zip"]).succeeds();
    let extract = console.scratch().join("extract.zip");
    for (evidence, flags) in [(console.export(), &[][..]), (extract, &["--partial"])] {
        for key in [&first, &second, console.vkey()] {
            verify(&evidence, key, flags).succeeds();
        }
    }
    audit(&console);
}

#[test]
fn a_sensor_does_not_follow_a_recovery_by_the_retired_key() {
    let mut console = Console::start();
    let (sensor, backup) = (Sensor::enrolled(&console), console.scratch().join("backup"));
    console.stop();
    copy_folder(&console.dir(), &backup);
    console.serve(&[]);
    hand_over(&console, &Author::default());
    sensor.run().wait_for_text("signed over to a successor");
    console.stop();
    console.restore_unguarded(&backup);
    fs::rename(console.scratch().join("old.pem"), console.scratch().join(IN_FORCE)).unwrap();
    // The last recovery comes after every entry that the sensor has seen.
    let trusted = console.reset(&[]);
    console.reset(&[]);
    console.serve(&[]);
    let mut run = sensor.run();
    run.wait_for_text("different ledger");
    assert!(run.stderr().contains("statement-signer"), "{}", run.stderr());
    assert_eq!(sensor.status().json()["vkey"], trusted.to_string());
}

#[test]
fn a_newcomer_takes_a_policy_key_that_the_successor_endorsed() {
    let (console, successor) = (Console::start(), Author::default());
    console.pin_author(None);
    hand_over(&console, &successor);
    let author = console.pin_author(Some(&successor));
    let sensor = Sensor::enrolled(&console);
    let _run = sensor.run();
    console.publish(&author, 1);
    console.wait_for_applied(&sensor.id(), console.assign(1, &format!("sensor:{}", sensor.id())));
    assert!(console.entries("policy.rejected").is_empty());
}
