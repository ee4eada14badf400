//! How the ledger and its sensors go on when no copy has the end of the history.

use std::fs;

use serde_json::json;
use sigledger_tests::{
    Approver, Console, Process, Sensor, command, copy_folder, files_under, wait_until,
};

use crate::durability::restore::assert_read_only;
use crate::durability::{back_up, keep_checkpoint, lose_store, restore};
use crate::sensor_state::{bound_token, read_state};

const ALLOW: [&str; 7] = [
    "--strict",
    "--allow",
    "ledger-recovered",
    "--allow",
    "history-abandoned",
    "--allow",
    "claim-gap",
];

/// Stops the console and restores `backup.zip`, which lacks the newest entries.
pub(crate) fn fall_back(console: &mut Console) {
    console.stop();
    lose_store(console);
    restore(console, &["backup.zip"]).fails_with("--history-lost");
}

pub(super) fn activate_second_ca(console: &Console) -> String {
    console.cli(&["ca", "create"]).succeeds();
    let list = console.cli(&["ca", "list", "--json"]).succeeds().json();
    let ca = list["items"][1]["id"].as_str().unwrap();
    console.cli(&["ca", "activate", ca]).succeeds();
    ca.to_owned()
}

/// Loses the entries after `backup.zip`, and serves the recovered ledger.
pub(super) fn lose_history(console: &mut Console) {
    fall_back(console);
    console.reset(&["--history-lost"]);
    console.serve(&[]);
}

/// Waits until the sensor has followed the loss, releases it, and waits until it is up to date.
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
    activate_second_ca(&console);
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

    // Every verdict reports the loss, whether the verifier is given the first key or the new one.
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
    lose_history(&mut console);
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
    copy_folder(&console.dir(), &early);
    let (api_key, old) = (console.api_key().to_owned(), console.reset(&["--history-lost"]));
    // The present store goes on from that backup, so nothing is dropped.
    restore(&console, &["backup.zip", "--vkey", &old.to_string()]).succeeds();
    let later = console.vkey().name().to_owned();
    copy_folder(&early, &console.dir());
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
        lose_history(&mut console);
        wait_until("the new key", || sensor.status().json()["vkey"] == json!(console.vkey()));
        back_up(&console, "backup.zip");
    }
    release(&console, &sensor);
}

/// Runs a sensor with this reload command, and has it apply version 1 in the mode `enforce_ready`.
/// Those entries are then lost, and version 2 is assigned at the same indexes. Returns the index of
/// the assignment, among the rest.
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
    lose_history(&mut console);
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
fn a_lost_mode_is_lowered_by_label_too() {
    let (console, sensor, _run, _) = redo_at_the_lost_indexes("true");
    let id = sensor.id();
    let applied_mode = || json!(console.sensor(&id).policy.applied_mode);
    wait_until("the report of the lost mode", || applied_mode() == "enforce_ready");
    console.cli(&["sensor", "label", id.as_str(), "web"]).succeeds();
    console.cli(&["policy", "enforce", "observe", "--label", "web"]).succeeds();
    wait_until("the host to observe", || applied_mode() == "observe");
}

#[test]
fn the_state_at_a_time_whose_entries_were_lost_says_so() {
    let mut console = Console::start();
    let kept = console.record("kept");
    back_up(&console, "backup.zip");
    let lost = console.record("lost");
    lose_history(&mut console);
    console.cli(&["export", "--out", "after.zip"]).succeeds();
    let notes = |at: &str| {
        let (evidence, key) = (console.scratch().join("after.zip"), console.vkey().to_string());
        let mut state = sigledger_tests::command("sigledger-verify");
        state.arg("state").arg(evidence).args(["--key", &key, "--at", at, "--output", "json"]);
        let answer = sigledger_tests::Process::start(state.args(["--allow", "history-abandoned"]));
        answer.wait().succeeds().stdout
    };
    let at = lost.entry.parse::<serde_json::Value>().unwrap()["body"]["at"].take();
    assert!(notes(at.as_str().unwrap()).contains("Entries from this time may have been lost"));
    assert!(!notes(&format!("entry:{}", kept.index)).contains("may have been lost"));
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
    lose_history(&mut console);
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
        lose_history(&mut console);
        sensor.wait_for_status("quarantined");
        fs::remove_file(&gate).unwrap();

        wait_until("the pack in force", || sensor.installed() == Some(1));
        release(&console, &sensor);
        console.wait_for_heartbeats(&id);
        wait_until("every report", || sensor.status().json()["policy"]["unsent"] == 0);
        assert!(console.entries("policy.rejected").is_empty());
    }
}

#[test]
fn commands_go_on_under_a_lost_pack_in_a_lost_enforced_mode() {
    let mut console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let (id, approver, _run) = (sensor.id(), Approver::new(console.vkey().name()), sensor.run());
    sensor.pin(&approver);
    back_up(&console, "backup.zip");
    console.publish(&author, 1);
    let assignment = console.assign(1, &format!("sensor:{id}"));
    console.wait_for_applied(&id, assignment);
    for mode in ["enforce_ready", "enforced"] {
        console.set_mode(&id, mode).unwrap();
        console.wait_for_applied(&id, assignment);
    }
    lose_history(&mut console);
    release(&console, &sensor);
    console.run_command(&id, &approver, "echo still here");
    assert_eq!(sensor.status().json()["policy"]["mode"], "enforced");
    assert_eq!(sensor.installed(), Some(1));
}

#[test]
fn a_halted_sensor_shows_its_checkpoint_to_a_console_that_has_a_new_ca() {
    let mut console = Console::start();
    let (sensor, early) = (Sensor::enrolled(&console), console.scratch().join("early"));
    console.stop();
    copy_folder(&console.dir(), &early);
    console.serve(&[]);
    console.record("lost");
    let run = sensor.run();
    sensor.wait_until_current(&console);
    run.kill();
    console.stop();
    console.restore_unguarded(&early);
    console.serve(&[]);

    // `enroll` halts the sensor, but only `run` shows the checkpoint.
    let enroll = sensor.request(&bound_token(&console, &sensor.id()), &[]);
    let request = console.entries("enrollment.requested").pop().unwrap().body().subject.id();
    console.decide(&request, "approve", None);
    enroll.wait().fails_with("fork");
    activate_second_ca(&console);
    let _run = sensor.run();
    wait_until("the console to stop", || console.logs().contains("a sensor has shown"));
}

#[test]
fn a_sensor_that_uses_tokens_follows_a_loss_and_learns_the_new_ca_while_in_quarantine() {
    let mut console = Console::start();
    let url = format!("https://{}", console.sensor_address());
    let serve = |console: &mut Console| console.serve(&["--token-url", &url]);
    console.stop();
    serve(&mut console);
    let (sensor, ca_file) = (Sensor::enrolled(&console), console.scratch().join("proxy-ca.pem"));
    fs::write(&ca_file, sensor.file("ca.pem")).unwrap();
    let mut connect = sensor.command(&["connect", "--url", &url, "--auth", "token"]);
    Process::start(connect.arg("--proxy-ca-file").arg(ca_file)).wait().succeeds();
    back_up(&console, "backup.zip");
    console.record("lost");
    fall_back(&mut console);
    console.reset(&["--history-lost"]);
    serve(&mut console);

    // A proxy's certificate outlasts a reset. This console ends TLS itself, so the test has the
    // sensor trust its new certificate for TLS, and for nothing else.
    let (new_ca, mut state) = (Sensor::enrolled(&console).file("ca.pem"), read_state(&sensor));
    state["proxy_ca"] = json!(new_ca);
    fs::write(sensor.dir().join("state.json"), state.to_string()).unwrap();
    let _run = sensor.run();
    sensor.wait_for_status("quarantined");
    assert_eq!(sensor.file("ca.pem"), new_ca);
    release(&console, &sensor);
}
