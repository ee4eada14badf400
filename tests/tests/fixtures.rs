//! What earlier versions wrote, which this one must still verify and open.

#![allow(clippy::unwrap_used, clippy::panic)]

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use sigledger_api::host;
use sigledger_core::Timestamp;
use sigledger_tests::{
    Console, FakeClock, Postgres, Process, Sensor, command, copy_folder, files_under, wait_until,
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
    let server = Postgres::start();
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

/// Git does not keep a file private.
fn thaw(frozen: &Path, to: &Path) {
    copy_folder(frozen, to);
    for file in files_under(to) {
        fs::set_permissions(file, Permissions::from_mode(0o600)).unwrap();
    }
}

/// It runs a minute after the fixture was frozen, when its certificates and its license still hold.
fn go_on(mut console: Console, fixture: &Path) {
    let read = |name| fs::read_to_string(fixture.join(name)).unwrap();
    let then: Timestamp = read("frozen-at").trim().parse().unwrap();
    let clock = FakeClock::at(&format!("{:+}", host::skew_seconds(then, host::now()) + 60));
    console.go_by(read("admin.key").trim());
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
    verify(&console.export(), fixture);
}

fn fixtures() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let fixtures: Vec<_> = paths.filter(|path| path.is_dir()).collect();
    assert!(fixtures.iter().any(|fixture| fixture.ends_with("format-1")));
    fixtures
}

/// Verifies under the fixture's key, and since its checkpoint.
fn verify(evidence: &Path, fixture: &Path) {
    let mut verify = command("sigledger-verify");
    verify.arg(evidence).arg("--strict").arg("--key").arg(fixture.join("ledger.vkey"));
    verify.arg("--since").arg(fixture.join("evidence/checkpoint"));
    Process::start(&mut verify).wait().succeeds();
}
