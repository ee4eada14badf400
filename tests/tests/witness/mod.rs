//! Witnesses and the monitor, on real consoles.

mod console;
mod manual;
mod mirror;
mod notices;
pub(crate) mod pace;
mod protocol;
mod rotation;
mod server;
pub(crate) mod timestamps;
mod violations;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use sigledger_core::witness::Cosigner;
use sigledger_core::{SecretKey, Vkey};
use sigledger_tests::{Console, Output, Process, command, copy_folder, wait_for, wait_until};

fn http() -> reqwest::blocking::Client {
    reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

/// Writes a file in the console's scratch folder, and returns its path.
fn write(console: &Console, name: &str, text: &str) -> String {
    let path = console.scratch().join(name);
    fs::write(&path, text).unwrap();
    path.to_str().unwrap().into()
}

/// Starts the console under a witness policy, and returns the path of the policy file.
fn serve_under(console: &mut Console, policy: &str) -> String {
    let file = write(console, "policy", policy);
    console.serve(&[
        "--witness-policy",
        &file,
        "--witness-lag",
        "1s",
        "--witness-interval",
        "100ms",
    ]);
    file
}

fn list(console: &Console, route: &str) -> Vec<Value> {
    let page: Value = console.api().get(&format!("/api/v1/{route}"), &()).unwrap();
    page["items"].as_array().unwrap().clone()
}

/// Returns the policy for a witness that is not `sigledger-verify`.
fn stranger(url: &str) -> String {
    let cosigner = Cosigner::new("stranger", SecretKey::from_seed(&[7; 32])).unwrap();
    format!("witness stranger {} {url}\nquorum stranger\n", cosigner.key())
}

#[track_caller]
fn alert(console: &Console, code: &str) -> String {
    let find = || list(console, "alerts").into_iter().find(|alert| alert["code"] == code);
    wait_for(code, find)["detail"].as_str().unwrap().into()
}

fn has_alert(console: &Console, code: &str) -> bool {
    list(console, "alerts").iter().any(|alert| alert["code"] == code && alert["ended_at"].is_null())
}

/// Waits until the witness at this place in the policy has cosigned the whole ledger.
#[track_caller]
fn wait_for_cosignature(console: &Console, place: usize) {
    let size = list(console, "entries?limit=1000").len();
    wait_until("a cosignature", || list(console, "witnesses")[place]["size"] == size);
}

/// Replaces the ledger's key, and returns the new one.
fn rotate(console: &Console, overlap_seconds: u64) -> Vkey {
    let body = json!({ "overlap_seconds": overlap_seconds });
    console.api().post::<Value>("/api/v1/ledger-keys", &body).unwrap();
    list(console, "ledger-keys").last().unwrap()["vkey"].as_str().unwrap().parse().unwrap()
}

fn grow_to(console: &Console, size: u64) {
    while console.record("filler").index + 1 < size {}
}

/// Copies the data folder of a console that is not running.
fn back_up(console: &Console) {
    copy_folder(&console.dir(), &console.scratch().join("backup"));
}

/// Kills a console, so that it adds no entry, and restores its data folder from the copy.
fn restore(console: &mut Console) {
    console.kill();
    console.restore_unguarded(&console.scratch().join("backup"));
}

/// Returns a command that monitors `url` with the console's first key. The monitor's folder is in
/// the console's scratch folder.
fn monitor(console: &Console, url: &str, flags: &[&str]) -> Command {
    let mut monitor = command("sigledger-verify");
    monitor.args(["monitor", url, "--dir", "monitor", "--output", "json", "--key"]);
    monitor.arg(console.vkey().to_string()).args(flags).current_dir(console.scratch());
    monitor.env("SIGLEDGER_API_KEY", console.api_key());
    monitor
}

fn look_at(console: &Console, url: &str, flags: &[&str]) -> Output {
    Process::start(monitor(console, url, flags).arg("--once")).wait()
}

fn look(console: &Console, flags: &[&str]) -> Output {
    look_at(console, console.url(), flags)
}

fn monitored(console: &Console, name: &str) -> PathBuf {
    console.scratch().join("monitor").join(name)
}

/// Asserts exit status 1, and returns the failure in the JSON report.
#[track_caller]
fn failure(output: Output, kind: &str) -> Value {
    let failure = output.json()["failure"].clone();
    assert_eq!((output.code, failure["kind"].as_str()), (Some(1), Some(kind)), "{output:?}");
    failure
}
