//! Writes a fixture into the folder that it is given. `scripts/freeze-fixtures.sh` runs this
//! program.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use sigledger_api::command::{Approval, CommandView};
use sigledger_core::approval::Decision;
use sigledger_host as host;
use sigledger_tests::{
    Approver, Console, Postgres, Process, Sensor, Witness, command, copy_folder, files_under,
    wait_until,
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
    console.restore_unguarded(&demo.join("console"));
    console.use_keys(fs::read_to_string(demo.join("admin.key")).unwrap().trim());
    let mut witness = Witness::start("witness.example.com", &[console.vkey()]);
    let policy = fixture.join("witnesses.policy");
    fs::create_dir_all(&fixture).unwrap();
    fs::write(&policy, witness.policy()).unwrap();
    console.serve(&["--witness-policy", policy.to_str().unwrap()]);

    freeze_account(&console, &fixture);
    freeze_sensor(&console, &fixture);
    console
        .cli(&["export", "--with-output", "--out", fixture.join("evidence").to_str().unwrap()])
        .succeeds();
    fs::copy(console.backup(), fixture.join("backup.zip")).unwrap();
    console.monitor(&fixture.join("monitor"), console.vkey()).succeeds();
    wait_until("a cosignature", || {
        console.cli(&["witness", "list", "--json"]).json()["items"][0]["size"] == console.size()
    });
    console.stop();
    witness.stop();

    copy_folder(&witness.dir(), &fixture.join("witness"));
    copy_folder(&console.dir(), &fixture.join("data"));
    fs::copy(demo.join("admin.key"), fixture.join("admin.key")).unwrap();
    fs::copy(console.dir().join("ledger.vkey"), fixture.join("ledger.vkey")).unwrap();
    fs::write(fixture.join("frozen-at"), format!("{}\n", host::now())).unwrap();
    // A console needs neither the recovery key nor RocksDB's own log files.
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
    // The dump's comments name this machine's version of PostgreSQL, and an older psql does not
    // know `\restrict`.
    let is_noise = |line: &str| {
        ["--", "\\restrict", "\\unrestrict"].iter().any(|start| line.starts_with(start))
    };
    let dump = server.dump(&database);
    let dump = String::from_iter(dump.split_inclusive('\n').filter(|line| !is_noise(line)));
    fs::write(fixture.join("postgres.sql"), dump).unwrap();

    let passphrase = fixture.join("passphrase");
    fs::write(&passphrase, "a passphrase for tests\n").unwrap();
    let mut wrap = console.command(&["seal", "passphrase", "--dir", "data"]);
    Process::start(wrap.arg("--new-passphrase-file").arg(passphrase)).wait().succeeds();
    fs::copy(console.dir().join("seal.key"), fixture.join("wrapped-seal.key")).unwrap();
}

/// Saves an operator's password and authenticator secret, which cannot be recovered from the
/// entries.
fn freeze_account(console: &Console, fixture: &Path) {
    let (email, password) = ("desk@example.com", "a password for tests");
    console.cli(&["operator", "create", "desk", "--role", "operator"]).succeeds();
    let code = console.cli(&["operator", "invite", "desk", "--email", email]).succeeds().stdout;
    let accept = json!({ "code": code.trim(), "password": password });
    let secret = console.sign_in("session/invitation", &accept, None, host::now());
    let account = json!({ "email": email, "password": password, "totp_secret": secret });
    fs::write(fixture.join("account.json"), format!("{account:#}\n")).unwrap();
}

/// Saves the folder of an enrolled sensor that has an approver, a pack, and a command whose output
/// is not yet released.
fn freeze_sensor(console: &Console, fixture: &Path) {
    let sensor = Sensor::enrolled_with(console, &["--name", "web-2"]);
    let approver = Approver::new(console.vkey().name());
    sensor.pin(&approver);
    let policy = console.entries("policy.signed").pop().unwrap().body().subject.id();
    console.cli(&["policy", "assign", policy.as_str(), "--sensor", "web-2"]).succeeds();
    let running = sensor.run();
    let is_reported = |kind| console.history(&sensor.id()).contains(&kind);
    wait_until("its reports", || is_reported("approver.pinned") && is_reported("policy.applied"));

    let script = json!({ "text": "echo held back\n", "user": Sensor::user() });
    let request = json!({ "sensor": "web-2", "script": script, "reason": "a fixture" });
    let made: Value = console.api().append("/api/v1/commands", &request, None).unwrap();
    let path = format!("/api/v1/commands/{}", made["id"].as_str().unwrap());
    let view = || console.api().get::<CommandView>(&path, &()).unwrap();
    let approval = Approval::Command(approver.decide(Decision::Approve, &view().manifest));
    console.api().append::<Value>("/api/v1/approvals", &approval, None).unwrap();
    wait_until("its result", || view().result.is_some());
    sensor.wait_until_current(console);
    running.kill();
    copy_folder(&sensor.dir(), &fixture.join("sensor"));
}
