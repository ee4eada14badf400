//! Kills, full disks, flipped bits and stale backups, on the real binaries.

mod damaged;
mod disk;
mod guard;
mod inputs;
mod interrupted;
mod limits;
mod lost;
mod lost_waiting;
mod private;
mod restore;
mod runbook;
mod shuffle;
mod soak;

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use sigledger_core::{Proof, Receipt};
use sigledger_tests::{Console, Output, Process, command};

fn alerts(console: &Console) -> String {
    console.api().get::<Value>("/api/v1/alerts", &()).unwrap()["items"].to_string()
}

/// Writes a backup to this file, and returns the number of entries.
#[track_caller]
fn back_up(console: &Console, name: &str) -> u64 {
    let made = console.cli(&["backup", "--dir", "data", "--out", name, "--json"]).succeeds();
    made.json()["size"].as_u64().unwrap()
}

fn restore(console: &Console, args: &[&str]) -> Output {
    console.cli(&[&["restore", "--dir", "data"], args].concat())
}

/// Brings `monitor/mirror` up to date.
#[track_caller]
fn mirror(console: &Console) {
    let mut monitor = command("sigledger-verify");
    monitor.args([
        "monitor",
        console.url(),
        "--once",
        "--dir",
        "monitor",
        "--key",
        "data/ledger.vkey",
    ]);
    monitor.current_dir(console.scratch()).env("SIGLEDGER_API_KEY", console.api_key());
    Process::start(&mut monitor).wait().succeeds();
}

pub(crate) fn lose_store(console: &Console) {
    fs::remove_dir_all(console.dir().join("store")).unwrap();
}

/// Saves the newest checkpoint in a file of this name.
fn keep_checkpoint(console: &Console, name: &str) -> PathBuf {
    let path = console.scratch().join(name);
    fs::write(&path, console.checkpoint().to_string()).unwrap();
    path
}

/// Asserts that the ledger has the receipt's entry, and extends its checkpoint.
#[track_caller]
fn assert_holds(console: &Console, receipt: &Receipt) {
    let now: Receipt =
        console.api().get(&format!("/api/v1/entries/{}", receipt.index), &()).unwrap();
    assert_eq!(now.entry, receipt.entry);
    let since = console.scratch().join("since");
    fs::write(&since, receipt.proof.parse::<Proof>().unwrap().checkpoint.to_string()).unwrap();
    console.verify(console.export(), &["--strict", "--since", since.to_str().unwrap()]).succeeds();
}
