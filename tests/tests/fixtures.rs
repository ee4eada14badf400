//! What earlier versions wrote, which this one must still verify and open.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sigledger_api::Client;
use sigledger_core::{Checkpoint, Digest, Timestamp, Vkey};
use sigledger_tests::{
    Console, FakeClock, Postgres, Process, Sensor, Witness, command, copy_folder, files_under,
    wait_until,
};

#[test]
fn frozen_evidence_verifies_with_no_warning() {
    for fixture in fixtures() {
        verify(&fixture.join("evidence"), &fixture);
    }
}

#[test]
fn a_frozen_data_folder_opens_and_its_ledger_and_its_sensor_go_on() {
    for fixture in fixtures() {
        let console = Console::init();
        thaw(&fixture.join("data"), &console.dir());
        go_on(console, &fixture);
    }
}

#[test]
fn a_frozen_database_opens_and_its_ledger_and_its_sensor_go_on() {
    let server = Postgres::shared();
    for fixture in fixtures() {
        let (mut console, database) = (Console::init(), server.database());
        let dump = fs::read_to_string(fixture.join("postgres.sql")).unwrap();
        server.sql_as("owner", &database, &dump).succeeds();
        thaw(&fixture.join("data"), &console.dir());
        fs::remove_dir_all(console.dir().join("store")).unwrap();
        console.set("SIGLEDGER_DATABASE_URL", Some(&server.url("owner", &database)));
        console.cli(&["init", "--dir", "data", "--if-missing"]).succeeds();
        console.set("SIGLEDGER_DATABASE_URL", Some(&server.url("console", &database)));
        go_on(console, &fixture);
    }
}

#[test]
fn a_frozen_backup_is_restored_under_its_passphrase_and_goes_on() {
    for fixture in fixtures() {
        go_on(restored(&fixture), &fixture);
    }
}

#[test]
fn a_frozen_guard_still_stops_an_older_store() {
    for fixture in fixtures() {
        let mut console = restored(&fixture);
        thaw(&fixture.join("data/guard"), &console.dir().join("guard"));
        console.serve(&[]);
        assert_eq!(console.health("/healthz"), (503, "rolled_back".into()));
    }
}

#[test]
fn a_frozen_witness_keeps_its_key_and_what_it_cosigned() {
    for fixture in fixtures() {
        let read = |name| fs::read_to_string(fixture.join(name)).unwrap();
        let vkey: Vkey = read("ledger.vkey").trim().parse().unwrap();
        let mut witness = Witness::start("witness.example.com", &[&vkey]);
        witness.stop();
        thaw(&fixture.join("witness"), &witness.dir());
        witness.serve(&[&vkey]);
        let client = Client::operator(witness.url(), "", None).unwrap();
        let path = format!("/{}/checkpoint", Digest::of(vkey.name().as_bytes()).hex());
        let cosigned = std::io::read_to_string(client.download(&path).unwrap()).unwrap();
        let head = |text: &str| Checkpoint::parse(text).unwrap().claimed_head();
        assert_eq!(head(&cosigned), head(&read("evidence/checkpoint")));
        assert!(read("witnesses.policy").contains(&witness.key().to_string()));
    }
}

/// Restores the fixture on a new host, from the backup and the key file that has a passphrase.
fn restored(fixture: &Path) -> Console {
    let mut console = Console::init();
    fs::remove_dir_all(console.dir()).unwrap();
    fs::create_dir(console.dir()).unwrap();
    fs::copy(fixture.join("wrapped-seal.key"), console.dir().join("seal.key")).unwrap();
    make_private(&console.dir());
    console.set("SIGLEDGER_PASSPHRASE_FILE", fixture.join("passphrase").to_str());
    let mut restore = console.command(&["restore", "--dir", "data", "--no-guard"]);
    Process::start(restore.arg(fixture.join("backup.zip"))).wait().succeeds();
    console
}

fn thaw(frozen: &Path, to: &Path) {
    copy_folder(frozen, to);
    make_private(to);
}

/// Restores the file modes, since Git does not keep a file private.
fn make_private(folder: &Path) {
    for file in files_under(folder) {
        fs::set_permissions(file, Permissions::from_mode(0o600)).unwrap();
    }
}

/// Asserts that the fixture's console, account, monitor and sensor all still work. The clock shows
/// a minute after the fixture was frozen, when its certificates and its license are still valid.
fn go_on(mut console: Console, fixture: &Path) {
    let read = |name| fs::read_to_string(fixture.join(name)).unwrap();
    let then: Timestamp = read("frozen-at").trim().parse().unwrap();
    let started = Instant::now();
    let clock = FakeClock::after_freezing(fixture, 60);
    console.use_keys(read("admin.key").trim());
    console.serve_on(&clock);
    console.cli(&["check", "--dir", "data"]).succeeds();
    assert_eq!(console.cli(&["sensor", "show", "web-1", "--json"]).json()["status"], "revoked");
    let checkpoint = read("evidence/checkpoint");
    console
        .cli(&["export", "--size", checkpoint.lines().nth(1).unwrap(), "--out", "frozen"])
        .succeeds();
    assert_eq!(
        fs::read_to_string(console.scratch().join("frozen/checkpoint")).unwrap(),
        checkpoint
    );

    let account: Value = read("account.json").parse().unwrap();
    let password = json!({ "email": account["email"], "password": account["password"] });
    let now = then + Duration::from_secs(60) + started.elapsed();
    console.sign_in("session", &password, account["totp_secret"].as_str(), now);
    let monitor = console.scratch().join("monitor");
    thaw(&fixture.join("monitor"), &monitor);
    console.monitor(&monitor, console.vkey()).succeeds();
    verify(&monitor.join("mirror"), fixture);

    let sensor = Sensor::default();
    thaw(&fixture.join("sensor"), &sensor.dir());
    let start = |args: &[&str]| {
        let mut command = sensor.command(args);
        clock.drive(&mut command);
        Process::start(&mut command)
    };
    start(&["connect", "--url", &format!("https://{}", console.sensor_address())])
        .wait()
        .succeeds();
    let (id, _running) = (sensor.id(), start(&["run", "--heartbeat", "100ms"]));
    console.decide(&id, "renew", None);
    wait_until("a renewal", || console.history(&id).contains(&"sensor.certificate_activated"));
    let status = start(&["status", "--json"]).wait().succeeds().json();
    assert_eq!(status["approval"]["approvers"].as_array().unwrap().len(), 1);
    assert!(status["policy"]["version"].is_u64(), "{status}");
    assert!(!console.history(&id).contains(&"policy.rejected"));
    let ran = console.entries("command.executed").pop().unwrap().body().subject.id();
    assert_eq!(start(&["output", ran.as_str()]).wait().succeeds().stdout, "held back\n");
    verify(&console.export(), fixture);
}

fn fixtures() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let fixtures: Vec<_> = paths.filter(|path| path.is_dir()).collect();
    assert!(fixtures.iter().any(|fixture| fixture.ends_with("format-1")));
    fixtures
}

/// Verifies evidence under the fixture's key, and checks that it extends the fixture's checkpoint.
fn verify(evidence: &Path, fixture: &Path) {
    let mut verify = command("sigledger-verify");
    verify.arg(evidence).arg("--strict").arg("--key").arg(fixture.join("ledger.vkey"));
    verify.arg("--since").arg(fixture.join("evidence/checkpoint"));
    Process::start(&mut verify).wait().succeeds();
}

#[test]
fn the_first_start_after_an_upgrade_ends_what_an_earlier_leaver_left() {
    let mut console = Console::init();
    let archive = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1-leaver.tar.gz");
    fs::remove_dir_all(console.dir()).unwrap();
    console.lose_guard();
    let mut tar = std::process::Command::new("tar");
    Process::start(tar.arg("-xzf").arg(archive).current_dir(console.scratch())).wait().succeeds();
    let [admin, planted, in_turn] = ["admin.key", "planted.key", "in-turn.key"]
        .map(|name| fs::read_to_string(console.scratch().join(name)).unwrap());
    console.use_keys(admin.trim());
    // The token is still good on this day.
    console.serve_with_clock("@2027-02-01 00:00:00");

    for key in [planted, in_turn] {
        let refusal = console.client(&key).get::<Value>("/api/v1/whoami", &()).unwrap_err();
        assert_eq!(refusal.code(), Some("api_key_inactive"));
    }
    assert_eq!(console.cli(&["token", "list", "--json"]).json()["items"][0]["status"], "revoked");
    assert_eq!(console.logs().matches("had outlived the access of its maker").count(), 3);
    assert!(console.cli(&["alert", "list"]).succeeds().stdout.contains("leftover_access_ended"));

    // The time in which that access still worked stays on the record.
    console.verify(console.export(), &["--strict"]).fails_with("access-outlived-maker");
    console.verify(console.export(), &["--strict", "--allow", "access-outlived-maker"]).succeeds();
    console.stop();
    console.serve_with_clock("@2027-02-02 00:00:00");
    assert_eq!(console.entries("access.withdrawn").len(), 1);
}
