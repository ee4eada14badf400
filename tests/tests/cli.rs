//! The operator's commands for tokens, sensors, accounts and settings, as a user runs them.

use std::fs;

use serde_json::Value;
use sigledger_tests::{Console, Output, Process, ScriptedSensor, Sensor, in_parallel};

#[test]
fn a_token_saved_from_standard_output_enrolls_a_sensor_that_is_approved_by_name() {
    let console = Console::start();
    let created = console.cli(&["token", "create"]).succeeds();
    assert_eq!(created.stdout.lines().count(), 1);
    assert!(created.stderr.contains("sigledger-sensor enroll --token-file"));
    assert!(!created.stderr.contains(created.stdout.trim()));

    let sensor = Sensor::default();
    let enroll = sensor.request(&created.stdout, &["--name", "web-1"]);
    assert_eq!(column(&console, &["sensor", "list", "--status", "pending"], "name"), ["web-1"]);
    let approved = console.cli(&["sensor", "approve", "web-1"]).succeeds();
    assert!(approved.stdout.contains(&format!("sensor:{}", sensor.id())));
    enroll.wait().succeeds();
    assert!(column(&console, &["sensor", "list", "--status", "pending"], "name").is_empty());

    console.cli(&["sensor", "renew", "web-1"]).succeeds();
    let shown = console.cli(&["sensor", "show", "web-1"]).succeeds().stdout;
    let history = console.history(&sensor.id());
    assert_eq!(history.last(), Some(&"sensor.renewal_requested"));
    assert!(history.iter().all(|kind| shown.contains(kind)), "{shown}");
    let shown = json(&console, &["sensor", "show", sensor.id().as_str()]);
    assert_eq!(shown["status"], "enrolled");
    assert_eq!(shown["history"].as_array().unwrap().len(), history.len());
}

#[test]
fn a_token_has_the_terms_it_was_given_until_it_is_revoked() {
    let console = Console::start();
    let owner = json(&console, &["operator", "create", "rack team", "--role", "sensor_owner"]);
    let terms = ["--uses", "3", "--ttl", "2h", "--no-approval", "--name", "rack 7"];
    let created =
        json(&console, &[&["token", "create", "--owner", "rack team"], &terms[..]].concat());
    let token = created["token"].as_str().unwrap();
    assert!(ScriptedSensor::new(token, "a").enroll().unwrap().grant.is_some());

    let listed = &json(&console, &["token", "list"])["items"][0];
    assert_eq!((&listed["uses"], &listed["used"]), (&3.into(), &1.into()));
    assert_eq!(listed["owner"], owner["id"]);
    let time = |field: &str| listed[field].as_str().unwrap().parse::<sigledger_core::Timestamp>();
    let life = time("expires_at").unwrap().since(time("created_at").unwrap());
    assert!((7190..=7200).contains(&life.as_secs()), "{life:?}");

    console.cli(&["token", "revoke", "rack 7", "--reason", "full"]).succeeds();
    assert!(console.cli(&["token", "list"]).succeeds().stdout.contains("revoked"));
    assert!(ScriptedSensor::new(token, "b").enroll().is_err());
}

#[test]
fn odd_names_and_reasons_stay_text() {
    let console = Console::start();
    let name = "a/b?c=1 #%2F \"$(id)\" \u{e9}";
    let reason = "--x\x1b[2J\nsecond line\u{202e}\u{9b}";
    ScriptedSensor::enrolled(&console, name);
    console.cli(&["sensor", "revoke", name, "--reason", reason]).succeeds();

    let shown = json(&console, &["sensor", "show", name]);
    assert_eq!((&shown["name"], &shown["reason"]), (&name.into(), &reason.into()));
    let last = (console.size() - 1).to_string();
    for args in [&["sensor", "show", name][..], &["log", "list"], &["log", "show", &last]] {
        for form in [&[][..], &["--json"]] {
            let printed = console.cli(&[args, form].concat()).succeeds().stdout;
            assert!(printed.contains("second line") && !printed.contains("\nsecond line"));
            assert!(!printed.contains(['\x1b', '\u{202e}', '\u{9b}']), "{printed:?}");
        }
    }
}

#[test]
fn a_name_that_two_waiting_sensors_share_approves_or_denies_neither() {
    let console = Console::start();
    let twins = [(); 2].map(|()| ScriptedSensor::new(&console.token(), "web-1"));
    twins.iter().for_each(|twin| drop(twin.enroll().unwrap()));
    let size = console.size();
    console.cli(&["sensor", "deny", "web-1"]).fails_with(twins[1].id().as_str());
    assert_eq!(console.size(), size);
    console.cli(&["sensor", "deny", twins[1].id().as_str()]).succeeds();
    assert_eq!(
        column(&console, &["sensor", "list", "--status", "denied"], "id"),
        [twins[1].id().as_str()]
    );
}

#[test]
fn a_table_is_aligned_and_holds_every_page() {
    let console = Console::start();
    in_parallel(1001, |number| drop(console.approved_token(number % 20 + 1)));
    let table = console.cli(&["token", "list"]).succeeds().stdout;
    let status = table.find("STATUS").unwrap();
    assert_eq!(table.lines().filter(|row| row[status..].starts_with("active")).count(), 1001);
    assert_eq!(column(&console, &["log", "list", "--type", "token.created"], "entry").len(), 1001);
    let tail = console.cli(&["log", "tail", "-n", "1002"]).succeeds().stdout;
    assert_eq!(tail.lines().count(), 1 + 1002);
}

#[test]
fn an_api_key_follows_its_operators_role_and_ends_when_revoked_or_disabled() {
    let console = Console::start();
    console.cli(&["operator", "create", "auditor", "--role", "operator"]).succeeds();
    for name in ["first", "second"] {
        let key = console.cli(&["api-key", "create", name, "--operator", "auditor", "--ttl", "1d"]);
        fs::write(console.scratch().join(name), key.succeeds().stdout).unwrap();
    }
    let with = |key, action| console.cli(&["token", action, "--api-key-file", key]);
    with("first", "create").succeeds();

    console.cli(&["operator", "set-role", "auditor", "viewer"]).succeeds();
    with("first", "create").fails_with("role");
    with("first", "list").succeeds();

    console.cli(&["api-key", "revoke", "first"]).succeeds();
    with("first", "list").fails_with("key");
    with("second", "list").succeeds();

    console.cli(&["operator", "disable", "auditor", "--reason", "done"]).succeeds();
    with("second", "list").fails_with("key");
    let row = |list, name| {
        let table = console.cli(&[list, "list"]).succeeds().stdout;
        table.lines().find(|row| row.contains(name)).unwrap().to_owned()
    };
    assert!(row("operator", "auditor").contains("disabled"));
    assert!(row("api-key", "first").contains("revoked"));
}

#[test]
fn an_api_key_file_reads_the_same_however_it_was_saved() {
    let console = Console::start();
    let list = |contents: &[u8]| {
        fs::write(console.scratch().join("key"), contents).unwrap();
        let mut command = console.command(&["token", "list", "--api-key-file", "key"]);
        Process::start(command.env_remove("SIGLEDGER_API_KEY")).wait()
    };
    let saved = format!("\u{feff}\r\n {} \r\n\r\n", console.api_key());
    list(saved.as_bytes()).succeeds();
    list(&saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).succeeds();
    list(b" \n").fails_with("is empty");
}

#[test]
fn a_setting_reads_back_as_it_was_set() {
    let console = Console::start();
    assert!(console.cli(&["settings", "show"]).succeeds().stdout.contains("30d"));
    let set = console.cli(&["settings", "set", "--certificate-life", "36h"]).succeeds().stdout;
    assert!(set.starts_with("Certificates now last 1 day 12 hours (entry "), "{set}");
    assert_eq!(json(&console, &["settings", "show"])["certificate_seconds"], 36 * 3600);
    console.cli(&["settings", "set", "--certificate-life", "30"]).fails_with("with its unit");
    console.cli(&["settings", "set", "--certificate-life", "1s"]).fails_with("from 5 seconds to");
}

#[test]
fn with_json_a_refusal_is_a_problem_document_on_standard_error() {
    let console = Console::start();
    for args in [&["sensor", "show", "nobody"][..], &["log", "show", "999"]] {
        let Output { code, stdout, stderr, .. } = console.cli(&[args, &["--json"]].concat());
        assert_eq!((code, stdout.as_str()), (Some(1), ""));
        let problem: Value = serde_json::from_str(&stderr).unwrap();
        assert_eq!(problem["status"], 404);
        assert!(problem["code"].is_string());
    }
}

#[test]
fn a_missing_key_or_console_is_named() {
    let mut console = Console::start();
    let mut keyless = console.command(&["token", "list"]);
    Process::start(keyless.env_remove("SIGLEDGER_API_KEY")).wait().fails_with("SIGLEDGER_API_KEY");
    console.cli(&["token", "list", "--api-key-file", "absent"]).fails_with("absent");
    console.stop();
    console.cli(&["token", "list"]).fails_with(console.url());
}

fn json(console: &Console, args: &[&str]) -> Value {
    console.cli(&[args, &["--json"]].concat()).succeeds().json()
}

fn column(console: &Console, list: &[&str], field: &str) -> Vec<String> {
    let page = json(console, list);
    let items = page["items"].as_array().unwrap().iter();
    items.map(|item| item[field].as_str().unwrap().to_owned()).collect()
}
