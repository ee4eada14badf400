//! Fills the folder that it is given with a fixture. `scripts/freeze-fixtures.sh` runs it.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::PathBuf;

use sigledger_tests::{
    Approver, Console, Postgres, Process, Sensor, command, copy_folder, files_under, wait_until,
};

fn main() {
    let fixture = PathBuf::from(std::env::args_os().nth(1).unwrap());
    let mut console = Console::init();
    Process::start(
        command("sigledger").args(["demo", "--dir", "demo"]).current_dir(console.scratch()),
    )
    .wait()
    .succeeds();
    let demo = console.scratch().join("demo/demo-run");
    copy_folder(&demo.join("console"), &console.dir());
    console.go_by(fs::read_to_string(demo.join("admin.key")).unwrap().trim());
    console.serve(&[]);

    // A sensor that is in good standing, with an approver and a pack.
    let sensor = Sensor::enrolled_with(&console, &["--name", "web-2"]);
    sensor.pin(&Approver::new(console.vkey().name()));
    let policy = console.entries("policy.signed").pop().unwrap().body().subject.id();
    console.cli(&["policy", "assign", policy.as_str(), "--sensor", "web-2"]).succeeds();
    let running = sensor.run();
    let is_reported = |kind| console.history(&sensor.id()).contains(&kind);
    wait_until("its reports", || is_reported("approver.pinned") && is_reported("policy.applied"));
    sensor.wait_until_current(&console);
    running.kill();
    fs::create_dir_all(&fixture).unwrap();
    console
        .cli(&["export", "--with-output", "--out", fixture.join("evidence").to_str().unwrap()])
        .succeeds();
    console.stop();

    copy_folder(&sensor.dir(), &fixture.join("sensor"));
    copy_folder(&console.dir(), &fixture.join("data"));
    fs::copy(demo.join("admin.key"), fixture.join("admin.key")).unwrap();
    fs::copy(console.dir().join("ledger.vkey"), fixture.join("ledger.vkey")).unwrap();
    fs::write(fixture.join("frozen-at"), format!("{}\n", sigledger_api::host::now())).unwrap();
    // A console needs neither the recovery key, nor RocksDB's own notes, nor its guard.
    fs::remove_dir_all(fixture.join("data/guard")).unwrap();
    for file in files_under(&fixture.join("data")) {
        let name = file.file_name().unwrap().to_str().unwrap();
        if ["recovery-key", "LOG", "OPTIONS-"].iter().any(|start| name.starts_with(start)) {
            fs::remove_file(file).unwrap();
        }
    }

    let server = Postgres::start();
    let database = server.database();
    console.set("SIGLEDGER_DATABASE_URL", Some(&server.url("owner", &database)));
    console
        .cli(&["migrate", "--dir", "data", "--to", "postgres", "--database-role", "console"])
        .succeeds();
    // Its comments name the machine's version, and an older psql does not know `\restrict`.
    let is_noise =
        |line: &str| ["--", "\\restrict", "\\unrestrict"].iter().any(|it| line.starts_with(it));
    let dump = server.dump(&database);
    let dump = String::from_iter(dump.split_inclusive('\n').filter(|line| !is_noise(line)));
    fs::write(fixture.join("postgres.sql"), dump).unwrap();
}
