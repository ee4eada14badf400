//! A console on an old copy signs no fork, and no restore drops an acknowledged entry unnoticed.

use std::fs;
use std::path::{Path, PathBuf};

use reqwest::blocking::Client;
use serde_json::{Value, json};
use sigledger_api::Closed;
use sigledger_api::sensor::CHECKPOINT;
use sigledger_core::{Checkpoint, Receipt};
use sigledger_tests::{
    Console, Process, ScriptedSensor, copy_folder, files_under, minimal_request, problem,
    wait_until,
};

use crate::durability::disk::calls_before_reply;
use crate::durability::{alerts, back_up, keep_checkpoint, lose_store, restore};

const NO_GUARD: &str = "has no rollback guard";

fn outer_guard(console: &Console) -> PathBuf {
    console.dir().with_extension("guard")
}

/// Returns the size of the newest checkpoint in a rollback guard's folder.
fn guarded_size(folder: &Path) -> Option<u64> {
    let read = |file| Checkpoint::parse(&fs::read_to_string(file).ok()?).ok();
    files_under(folder)
        .into_iter()
        .filter_map(read)
        .map(|checkpoint| checkpoint.claimed_head().size)
        .max()
}

/// A stopped console whose data folder is an old copy, and which has no outer guard. `backup.zip` is
/// as old as the copy, `whole` is the newest data folder, and `newest` is a checkpoint that only
/// `whole` extends.
fn old_copy_on_a_new_host() -> Console {
    let mut console = Console::init();
    let [old, whole] = ["old", "whole"].map(|name| console.scratch().join(name));
    back_up(&console, "backup.zip");
    copy_folder(&console.dir(), &old);
    console.serve(&[]);
    keep_checkpoint(&console, "newest");
    console.stop();
    copy_folder(&console.dir(), &whole);
    copy_folder(&old, &console.dir());
    console.lose_guard();
    console
}

#[track_caller]
fn assert_nothing_signs(console: &Console) {
    for args in [&["serve"][..], &["admin-key"], &["restore", "backup.zip"]] {
        console.cli(&[args, &["--dir", "data"]].concat()).fails_with(NO_GUARD);
    }
    for flags in [&["--force"][..], &["--force", "--history-lost"]] {
        let mut reset = console.reset_command("recovery-key.pem", flags);
        Process::start(&mut reset).wait().fails_with(NO_GUARD);
    }
}

#[test]
fn an_old_copy_signs_nothing_without_its_outer_guard_and_no_other_command_makes_it_one() {
    let console = old_copy_on_a_new_host();
    let size = back_up(&console, "before.zip");
    assert_nothing_signs(&console);
    for inside in ["data/guard", "data/another"] {
        console.cli(&["serve", "--dir", "data", "--guard-dir", inside]).fails_with(NO_GUARD);
    }

    fs::write(console.scratch().join("secret"), "a passphrase that is long").unwrap();
    for args in [
        &["check"][..],
        &["rebuild"],
        &["init", "--if-missing"],
        &["seal", "passphrase", "--new-passphrase-file", "secret"],
        &["seal", "passphrase", "--passphrase-file", "secret", "--remove"],
    ] {
        console.cli(&[args, &["--dir", "data"]].concat()).succeeds();
    }
    assert_eq!(back_up(&console, "backup.zip"), size);
    assert_nothing_signs(&console);
    assert_eq!(guarded_size(&outer_guard(&console)), None);
}

#[test]
fn a_checkpoint_stops_an_old_copy_for_good_and_lets_the_newest_go_on() {
    let mut console = old_copy_on_a_new_host();
    keep_checkpoint(&Console::start(), console.scratch().join("foreign").to_str().unwrap());
    console
        .cli(&["serve", "--dir", "data", "--checkpoint", "foreign"])
        .fails_with("another ledger");
    console
        .cli(&["admin-key", "--dir", "data", "--checkpoint", "newest"])
        .fails_with("rolled back");
    console.serve(&["--no-guard"]);
    console.assert_rolled_back();
    console.stop();

    copy_folder(&console.scratch().join("whole"), &console.dir());
    console.lose_guard();
    console.serve(&["--checkpoint", console.scratch().join("newest").to_str().unwrap()]);
    console.restart();
    console.audit();
}

#[test]
fn the_no_guard_flag_is_needed_once_and_covers_no_later_copy() {
    let mut console = old_copy_on_a_new_host();
    let made =
        console.cli(&["admin-key", "--dir", "data", "--no-guard", "--json"]).succeeds().json();
    console.use_keys(made["api_key"].as_str().unwrap());
    console.serve(&[]);
    console.audit();
    console.stop();
    console.lose_guard();
    assert_nothing_signs(&console);
}

#[test]
fn a_host_that_has_no_place_for_an_outer_guard_goes_on_after_the_no_guard_flag() {
    let mut console = old_copy_on_a_new_host();
    // A dangling link keeps the console from making the guard's folder.
    std::os::unix::fs::symlink("nowhere", outer_guard(&console)).unwrap();
    assert_nothing_signs(&console);
    console.serve(&["--no-guard"]);
    console.restart();
    console.audit();
}

#[test]
fn a_revocation_is_in_the_guard_before_its_receipt_so_a_restore_cannot_revive_the_key() {
    let mut console = Console::start();
    let key = console.cli(&["api-key", "create", "stolen", "--json"]).succeeds().json();
    for _ in 0..5 {
        let size =
            console.api().post::<Value>("/api/v1/tokens", &json!({})).map(|_| console.size());
        for folder in [outer_guard(&console), console.dir().join("guard")] {
            assert_eq!(guarded_size(&folder).as_ref(), size.as_ref().ok());
        }
    }
    back_up(&console, "backup.zip");
    console.cli(&["api-key", "revoke", "stolen"]).succeeds();
    console.kill();
    lose_store(&console);

    restore(&console, &["backup.zip"]).fails_with("rolled back");
    console.serve(&[]);
    let thief = console.client(key["api_key"].as_str().unwrap());
    assert_eq!(problem(thief.get::<Value>("/api/v1/sensors", &())).code, "rolled_back");
}

#[test]
fn the_guard_is_synced_before_the_reply() {
    let mut console = Console::init();
    let trace = calls_before_reply(&mut console, "fsync", |console| drop(console.token()));
    let (mut calls, size) = (trace.lines(), format!("\\n{}\\n", console.size()));
    let written = calls.any(|call| call.contains("data.guard/") && call.contains(&size));
    let mut syncs = calls.filter(|call| call.contains("fsync("));
    let file_synced = syncs.any(|call| call.contains("data.guard/"));
    let folder_synced = syncs.any(|call| call.contains("data.guard>"));
    assert!(written && file_synced && folder_synced, "{trace}");
}

#[test]
fn with_a_failing_guard_only_outside_events_get_a_receipt_and_a_revocation_still_takes_effect() {
    let console = Console::start();
    let key = console.cli(&["api-key", "create", "stolen", "--json"]).succeeds().json();
    let revoke = || {
        console.api().append::<Receipt>("/api/v1/api-keys/stolen/revoke", &json!({}), Some("once"))
    };
    console.lose_guard();
    for _ in 0..2 {
        assert_eq!(problem(revoke()).code, "guard_failing");
    }
    let thief = console.client(key["api_key"].as_str().unwrap());
    assert_eq!(problem(thief.get::<Value>("/api/v1/sensors", &())).status, 401);
    let size = console.size();
    assert_eq!(
        problem(console.api().post::<Value>("/api/v1/tokens", &json!({}))).code,
        "guard_failing"
    );
    assert_eq!(console.record("goes on").index, size);
    assert_eq!(console.health("/healthz"), (200, "guard_failing".into()));
    assert_eq!(console.health("/readyz"), (503, "guard_failing".into()));
    assert!(alerts(&console).contains("data.guard"));

    fs::create_dir(outer_guard(&console)).unwrap();
    wait_until("readiness", || console.health("/readyz").0 == 200);
    assert!(guarded_size(&outer_guard(&console)) > Some(revoke().unwrap().index));
    assert_eq!(console.entries("api_key.revoked").len(), 1);
}

#[test]
fn a_console_that_learns_of_a_rollback_serves_no_key_no_cookie_and_no_sensor() {
    let mut console = Console::start();
    let (sensor, old) =
        (ScriptedSensor::enrolled(&console, "web-1"), console.scratch().join("old"));
    console.cli(&["operator", "create", "ada", "--role", "admin"]).succeeds();
    console.cli(&["operator", "waive-mfa", "ada"]).succeeds();
    let code =
        console.cli(&["operator", "invite", "ada", "--email", "ada@example.com"]).succeeds().stdout;
    console.stop();
    copy_folder(&console.dir(), &old);
    console.serve(&[]);
    (0..9).for_each(|_| drop(console.record("lost")));
    let newest = console.checkpoint().to_string();
    console.stop();
    console.restore_unguarded(&old);
    console.serve(&[]);

    let http = Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let at = |path: &str| format!("{}{path}", console.url());
    let invitation = json!({ "code": code.trim(), "password": "a password that is long" });
    let accepted = http.post(at("/api/v1/session/invitation")).json(&invitation).send().unwrap();
    let accepted = accepted.error_for_status().unwrap();
    let cookie = accepted.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
    let page = |path| {
        let request = http.get(at(path)).header("cookie", cookie).header("accept", "text/html");
        let answer = request.header("x-background", "1").send().unwrap();
        (answer.status().as_u16(), answer.text().unwrap())
    };
    assert!(page("/fleet").1.contains("web-1"));
    let document: Value = http.get(at("/api/openapi.json")).send().unwrap().json().unwrap();
    let client = sensor.client();
    let mut live = client.live(client.dial().unwrap()).unwrap();
    live.news().unwrap();

    problem(client.post::<Value>(CHECKPOINT, &json!({ "seen": 0, "checkpoint": newest })));
    assert_eq!(live.news(), Err(Closed::ByConsole(4403, "rolled_back".into())));
    assert_eq!(problem(sensor.heartbeat()).code, "rolled_back");
    for path in ["/", "/fleet", "/ledger", "/account", "/sign-in"] {
        let (status, text) = page(path);
        assert!(status == 503 && text.contains("rolled back") && !text.contains("web-1"), "{path}");
    }
    let mut refused = 0;
    for (template, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            if operation["security"] != json!([{}]) {
                let request = http.request(
                    method.to_uppercase().parse().unwrap(),
                    at(&minimal_request(template).0),
                );
                let answer = request.bearer_auth(console.api_key()).header("cookie", cookie).send();
                assert_eq!(
                    answer.unwrap().json::<Value>().unwrap()["code"],
                    "rolled_back",
                    "{template}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused > 60, "only {refused} operations take a key or a cookie");
}
