//! Going on when no copy has the end of the history.

use std::fs;

use serde_json::json;
use sigledger_tests::{Approver, Console, Process, Sensor, command, files_under, wait_until};

use crate::durability::restore::assert_read_only;
use crate::durability::{back_up, keep_checkpoint, lose_store, restore};

const ALLOW: [&str; 7] = [
    "--strict",
    "--allow",
    "ledger-recovered",
    "--allow",
    "history-abandoned",
    "--allow",
    "claim-gap",
];

pub(crate) fn fall_back(console: &mut Console) {
    console.stop();
    lose_store(console);
    restore(console, &["backup.zip"]).fails_with("--history-lost");
}

#[track_caller]
fn release(console: &Console, sensor: &Sensor) {
    sensor.wait_for_status("quarantined");
    assert_eq!(sensor.status().json()["vkey"], json!(console.vkey()));
    console.cli(&["sensor", "release", "--recovered"]).succeeds();
    sensor.wait_for_status("enrolled");
    sensor.wait_until_current(console);
}

#[test]
fn the_ledger_goes_on_under_a_new_origin_and_a_sensor_that_saw_everything_follows() {
    let mut console = Console::start();
    let [sensor, stolen, suspect] =
        ["web", "stolen", "suspect"].map(|name| Sensor::enrolled_with(&console, &["--name", name]));
    let (id, author, token) = (sensor.id(), console.pin_author(None), console.approved_token(1));
    let target = format!("sensor:{id}");
    console.decide(&suspect.id(), "quarantine", Some("odd traffic"));
    console.publish(&author, 1);
    let mut run = sensor.run();
    console.wait_for_applied(&id, console.assign(1, &target));
    let (kept, early) = (back_up(&console, "backup.zip"), keep_checkpoint(&console, "early"));

    // All of this is lost: a revocation, a pack, an approver, a CA, a ledger key and a certificate.
    console.decide(&stolen.id(), "revoke", None);
    console.publish(&author, 2);
    console.wait_for_applied(&id, console.assign(2, &target));
    sensor.pin(&Approver::new(console.vkey().name()));
    wait_until("the pin", || !console.entries("approver.pinned").is_empty());
    let late = keep_checkpoint(&console, "late");
    console.cli(&["ca", "create"]).succeeds();
    let ca = console.cli(&["ca", "list", "--json"]).succeeds().json()["items"][1]["id"].clone();
    console.cli(&["ca", "activate", ca.as_str().unwrap()]).succeeds();
    run.wait_for_text("renewed in entry");
    let first_key = console.rotate_key("0");
    sensor.wait_until_current(&console);
    let size = console.size();
    fall_back(&mut console);

    let reset =
        |flags| Process::start(&mut console.reset_command("recovery-key.pem", flags)).wait();
    reset(&["--force"]).fails_with("rolled back");
    reset(&["--history-lost"]).fails_with("--force was not given").fails_with("quarantined");
    console.reset(&["--history-lost"]);
    assert!(console.vkey().name().starts_with(&format!("{}/recovered-", first_key.name())));
    console.serve(&[]);
    let claim =
        &console.entries("ledger.recovered")[0].body().data.0["statements"][0]["claim"].clone();
    assert_eq!(
        (&claim["size"], &claim["abandoned"]["origin"]),
        (&json!(kept), &json!(first_key.name()))
    );
    assert!(claim["abandoned"]["size"].as_u64().unwrap() > size);

    let _stolen = stolen.run();
    stolen.wait_for_status("quarantined");
    Sensor::default().enroll(token, &[]).wait().fails_with("ledger");
    console.decide(&stolen.id(), "revoke", None);
    release(&console, &sensor);
    assert_eq!(json!(console.sensor(&suspect.id()))["trust"], "quarantined");
    wait_until("the ledger's pack", || sensor.installed() == Some(1));
    wait_until("the pin again", || console.entries("approver.pinned").len() == 1);
    assert!(files_under(&sensor.dir().join("evidence"))[0].to_str().unwrap().contains("abandoned"));
    Sensor::enrolled(&console);

    // Under the first key as under the new one, every verdict tells of it.
    let export = console.export();
    let mut verify = command("sigledger-verify");
    verify.arg(&export).args(["--key", &first_key.to_string()]);
    assert_eq!(Process::start(&mut verify).wait().fails_with("history-abandoned").code, Some(2));
    console.verify(&export, &ALLOW[..3]).fails_with("history-abandoned");
    console
        .verify(&export, &[&ALLOW[..], &["--since", early.to_str().unwrap()]].concat())
        .succeeds();
    console.verify(&export, &["--since", late.to_str().unwrap()]).fails_with("since-abandoned");
    console.cli(&["export", "--out", "extract.zip", "--subject", &target]).succeeds();
    let extract = console.scratch().join("extract.zip");
    console.verify(&extract, &["--partial"]).fails_with("history-abandoned");
    console.verify(&extract, &["--partial", "--allow", "history-abandoned"]).succeeds();
    console.cli(&["check", "--dir", "data"]).succeeds();
}

#[test]
fn a_halted_sensor_follows_and_so_does_one_that_was_away_for_two_losses() {
    let mut console = Console::start();
    let [halted, away] =
        ["halted", "away"].map(|name| Sensor::enrolled_with(&console, &["--name", name]));
    let _run = halted.run();
    back_up(&console, "backup.zip");
    (0..3).for_each(|_| drop(console.record("lost")));
    halted.wait_until_current(&console);
    fall_back(&mut console);
    console.lose_guard();
    fs::remove_dir_all(console.dir().join("guard")).unwrap();
    console.serve(&["--no-guard"]);
    halted.wait_for_status("halted");
    wait_until("the console to stop", || console.logs().contains("a sensor has shown"));
    console.stop();
    console.reset(&["--history-lost"]);
    console.serve(&[]);
    release(&console, &halted);

    back_up(&console, "backup.zip");
    console.record("lost again");
    fall_back(&mut console);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
    let _run = away.run();
    halted.wait_for_status("quarantined");
    release(&console, &away);
    halted.wait_for_status("enrolled");
    console.verify(console.export(), &ALLOW).succeeds();
}

#[test]
fn a_copy_from_under_the_abandoned_origin_never_signs_again() {
    let mut console = Console::start();
    console.record("abandoned");
    back_up(&console, "backup.zip");
    console.stop();
    let early = console.scratch().join("early");
    sigledger_tests::copy_folder(&console.dir(), &early);
    let (api_key, old) = (console.api_key().to_owned(), console.reset(&["--history-lost"]));
    // The present store goes on from that backup, so nothing is dropped.
    restore(&console, &["backup.zip", "--vkey", &old.to_string()]).succeeds();
    let later = console.vkey().name().to_owned();
    sigledger_tests::copy_folder(&early, &console.dir());
    console.use_keys(&api_key);
    console.serve(&[]);
    assert_read_only(&console);
    console.stop();
    let mut reset = console.reset_command("recovery-key.pem", &["--history-lost"]);
    Process::start(&mut reset).wait().fails_with(&later);
}

#[test]
fn neither_a_lost_request_to_renew_nor_a_second_loss_holds_up_the_recovery() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, mut run) = (sensor.id(), sensor.run());
    back_up(&console, "backup.zip");
    console.decide(&id, "renew", None);
    run.wait_for_text("renewed in entry");
    for _ in 0..2 {
        console.record("lost");
        fall_back(&mut console);
        console.reset(&["--history-lost"]);
        console.serve(&[]);
        wait_until("the new key", || sensor.status().json()["vkey"] == json!(console.vkey()));
        back_up(&console, "backup.zip");
    }
    release(&console, &sensor);
}

/// A sensor that runs with this reload command has applied version 1 in the mode `enforce_ready`. That
/// is lost, and version 2 is assigned at the very same indexes. Returns the index of the assignment.
fn redo_at_the_lost_indexes(reload: &str) -> (Console, Sensor, Process, u64) {
    let mut console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let (id, run) = (sensor.id(), sensor.run_with(&["--reload-command", reload]));
    let index = back_up(&console, "backup.zip") + 20;
    let deliver = |console: &Console, version| {
        (console.size()..index - 1).for_each(|_| drop(console.record("filler")));
        console.publish(&author, version);
        assert_eq!(console.assign(version, &format!("sensor:{id}")), index);
    };
    deliver(&console, 1);
    console.wait_for_applied(&id, index);
    console.set_mode(&id, "enforce_ready").unwrap();
    console.wait_for_applied(&id, index);
    fall_back(&mut console);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
    sensor.wait_for_status("quarantined");
    deliver(&console, 2);
    release(&console, &sensor);
    (console, sensor, run, index)
}

#[test]
fn a_pack_at_the_indexes_of_a_lost_one_is_taken_and_a_lost_mode_stays_until_it_is_set() {
    let (console, sensor, _run, index) = redo_at_the_lost_indexes("true");
    let id = sensor.id();
    wait_until("the report", || console.sensor(&id).policy.applied.is_some());
    assert_eq!(json!(console.sensor(&id).policy.applied_mode), "enforce_ready");
    console.cli(&["policy", "enforce", "observe", "--sensor", id.as_str()]).succeeds();
    console.wait_for_applied(&id, index);
    assert_eq!(sensor.installed(), Some(2));
}

#[test]
fn a_lost_pack_is_put_back_when_the_one_at_its_indexes_does_not_load() {
    let (console, sensor, _run, _) =
        redo_at_the_lost_indexes("test $SIGLEDGER_POLICY_VERSION != 2");
    console.wait_for_rejected(&sensor.id(), "version 2");
    assert_eq!(sensor.installed(), Some(1));
    assert!(console.sensor(&sensor.id()).policy.applied.is_none());
}

#[test]
fn a_lost_pack_outlasts_an_unpin_at_an_earlier_index_but_not_its_keys_compromise() {
    let mut console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let (id, _run) = (sensor.id(), sensor.run());
    back_up(&console, "backup.zip");
    (0..30).for_each(|_| drop(console.record("filler")));
    console.publish(&author, 1);
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
    fall_back(&mut console);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
    console.unpin_author(&author, false);
    release(&console, &sensor);
    console.wait_for_heartbeats(&id);
    assert_eq!(sensor.installed(), Some(1));

    console.unpin_author(&author, true);
    console.wait_for_rejected(&id, "compromised");
    assert_eq!(sensor.installed(), None);
}

#[test]
fn a_pack_that_is_lost_while_it_loads_gives_way_to_the_one_in_force() {
    for outcome in ["true", "false"] {
        let mut console = Console::start();
        let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
        let (id, gate) = (sensor.id(), console.scratch().join("gate"));
        let target = format!("sensor:{id}");
        let reload = format!(
            "test $SIGLEDGER_POLICY_VERSION != 2 || \
             {{ touch {gate:?}; while test -e {gate:?}; do sleep 0.05; done; {outcome}; }}"
        );
        let _run = sensor.run_with(&["--reload-command", &reload, "--reload-timeout", "5m"]);
        (1..=2).for_each(|version| console.publish(&author, version));
        let kept = console.assign(1, &target);
        console.wait_for_applied(&id, kept);
        back_up(&console, "backup.zip");
        console.assign(2, &target);
        wait_until("the reload", || gate.exists());
        fall_back(&mut console);
        console.reset(&["--history-lost"]);
        console.serve(&[]);
        sensor.wait_for_status("quarantined");
        fs::remove_file(&gate).unwrap();

        wait_until("the pack in force", || sensor.installed() == Some(1));
        release(&console, &sensor);
        console.wait_for_heartbeats(&id);
        wait_until("every report", || sensor.status().json()["policy"]["unsent"] == 0);
        assert!(console.entries("policy.rejected").is_empty());
    }
}
