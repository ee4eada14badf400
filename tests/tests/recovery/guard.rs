//! A console's start and stop, and the guard that keeps a start from signing a fork.

use std::fs;

use serde_json::Value;
use sigledger_core::Checkpoint;
use sigledger_core::ledger::ConsoleStarted;
use sigledger_tests::{Console, Process, Sensor, copy_folder, files_under, wait_until};

fn alerts(console: &Console) -> String {
    console.api().get::<Value>("/api/v1/alerts", &()).unwrap()["items"].to_string()
}

#[track_caller]
fn assert_rolled_back(console: &Console) {
    console.assert_rolled_back();
    wait_until("the alert", || {
        console.logs().contains("The console has found that the ledger was rolled back")
    });
}

#[test]
fn each_run_is_on_the_record_and_says_if_the_last_one_crashed() {
    let mut console = Console::start();
    console.restart();
    console.kill();
    console.serve(&["--instance-id", "standby"]);
    console.restart();
    let runs = console.entries("console.started").into_iter().map(|entry| {
        let started: &ConsoleStarted = entry.event().get().unwrap();
        assert_eq!(started.version.as_str(), env!("CARGO_PKG_VERSION"));
        format!("{} {}", entry.body().subject.id(), started.after_crash)
    });
    assert_eq!(
        runs.collect::<Vec<_>>(),
        ["main false", "main false", "standby false", "main true"]
    );
    assert_eq!(console.entries("console.stopped").len(), 2);
    console.audit();
}

#[test]
fn a_locked_console_records_its_start_at_the_unlock() {
    let mut console = Console::init();
    fs::write(console.scratch().join("secret"), "a passphrase that is long").unwrap();
    console
        .cli(&["seal", "passphrase", "--dir", "data", "--new-passphrase-file", "secret"])
        .succeeds();
    console.serve(&[]);
    let size = console.size();
    console.restart();
    assert_eq!(console.size(), size);
    console.cli(&["unlock", "--passphrase-file", "secret"]).succeeds();
    assert_eq!(console.entries("console.started")[0].body().index, size);
}

#[test]
fn a_restored_backup_signs_nothing_and_says_rolled_back() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let [early, whole] = ["early", "whole"].map(|name| console.scratch().join(name));
    let size = console.size() + 1;
    console.stop();
    copy_folder(&console.dir(), &early);
    console.serve(&[]);
    console.decide(&sensor.id(), "renew", None);
    sensor.run().wait_for_text("renewed in entry");
    console.stop();
    copy_folder(&console.dir(), &whole);

    copy_folder(&early, &console.dir());
    console.cli(&["admin-key", "--dir", "data"]).fails_with("rolled back");
    let mut reset = console.reset_command("recovery-key.pem", &["--force"]);
    Process::start(&mut reset).wait().fails_with("rolled back");
    console.serve(&[]);
    console.restart();
    assert_rolled_back(&console);
    sensor.run().wait_for_text("rolled_back: ");
    assert!(!console.logs().contains("sensor_cloned"));
    assert_eq!(console.size(), size);

    console.stop();
    copy_folder(&whole, &console.dir());
    console.serve(&[]);
    assert!(!alerts(&console).contains("rolled_back"));
    console.audit();
}

#[test]
fn a_longer_history_that_forks_from_the_guard_is_refused_after_a_crash_too() {
    let mut console = Console::init();
    let [early, other, guard] =
        ["early", "other", "guard"].map(|name| console.scratch().join(name));
    copy_folder(&console.dir(), &early);
    console.serve(&[]);
    (0..5).for_each(|_| drop(console.record("other")));
    console.stop();
    copy_folder(&console.dir(), &other);

    copy_folder(&early, &console.dir());
    let flags = ["--guard-dir", guard.to_str().unwrap()];
    console.serve(&[&flags[..], &["--no-guard"]].concat());
    let size = console.record("own").index + 1;
    wait_until("the guard to follow", || {
        let read = |file| Checkpoint::parse(&fs::read_to_string(file).ok()?).ok();
        files_under(&guard)
            .into_iter()
            .filter_map(read)
            .any(|checkpoint| checkpoint.claimed_head().size == size)
    });
    console.kill();
    copy_folder(&other, &console.dir());
    console.serve(&flags);
    assert_rolled_back(&console);
}

#[test]
fn a_guard_that_is_there_and_cannot_be_listed_stops_the_start() {
    let console = Console::init();
    let guard = console.dir().with_extension("guard");
    console.lose_guard();
    fs::write(guard, "").unwrap();
    console.cli(&["admin-key", "--dir", "data"]).fails_with("as a guard");
}

#[test]
fn a_guard_that_cannot_be_written_is_an_alert_and_one_that_cannot_be_read_stops_the_start() {
    let mut console = Console::start();
    let guard = console.dir().with_extension("guard");
    console.lose_guard();
    console.record("unguarded");
    wait_until("the alert", || alerts(&console).contains("guard_failing"));
    fs::create_dir(&guard).unwrap();
    wait_until("its end", || !alerts(&console).contains("guard_failing"));
    console.stop();
    fs::write(&files_under(&guard)[0], "").unwrap();
    console.cli(&["admin-key", "--dir", "data"]).fails_with("cannot read the rollback guard");
}

#[test]
fn a_new_ledger_may_take_a_deleted_ones_folder_but_not_its_origin() {
    let console = Console::init();
    fs::remove_dir_all(console.dir()).unwrap();
    let again = ["init", "--dir", "data", "--origin", console.vkey().name()];
    console.cli(&again).fails_with("rolled back");
    console.cli(&again[..3]).succeeds();
    console.cli(&["admin-key", "--dir", "data"]).succeeds();
}
