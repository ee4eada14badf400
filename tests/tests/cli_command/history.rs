//! The console shows a sensor's commands wherever it shows that sensor's history.

use std::fs;

use serde_json::{Value, json};
use sigledger_tests::ScriptedSensor;

use crate::cli_command::Desk;

const STEPS: [&str; 4] =
    ["command.requested", "command.approved", "command.dispatched", "command.executed"];

/// Sets up a console whose `web-1` has run one command, and whose `web-2` has been asked to run
/// another.
fn desk() -> (Desk, String) {
    let mut desk = Desk::new();
    let job = desk.executed(b"out", b"");
    ScriptedSensor::enrolled(&desk.console, "web-2");
    desk.json("request --sensor web-2 --reason other --script job.sh");
    (desk, job.id)
}

#[test]
fn a_sensors_history_search_and_filtered_export_have_its_commands_and_no_others() {
    let (desk, id) = desk();
    let console = &desk.console;
    let check = |text: &str| {
        assert!(STEPS.iter().all(|step| text.matches(step).count() > 0), "{text}");
        assert_eq!(text.matches("command.requested").count(), 1, "{text}");
        assert!(text.contains(&id), "{text}");
    };
    check(&console.cli(&["sensor", "show", "web-1", "--json"]).succeeds().stdout);
    for filter in ["--subject", "--mentions"] {
        check(&console.cli(&["log", "list", filter, "web-1", "--json"]).succeeds().stdout);
    }
    console.cli(&["report", "--out", "web-1.csv", "--subject", "web-1"]).succeeds();
    check(&fs::read_to_string(console.scratch().join("web-1.csv")).unwrap());
}

#[test]
fn a_sensors_extract_has_its_commands_and_fails_without_them() {
    let (desk, _) = desk();
    let (console, extract) = (&desk.console, desk.console.scratch().join("web-1"));
    let said = console.cli(&["export", "--out", "web-1", "--subject", "web-1", "--json"]);
    let (said, size) = (said.succeeds().json(), console.size());
    console.cli(&["export", "--out", "web-1.zip", "--subject", "web-1"]).succeeds();
    for path in [&extract, &extract.with_extension("zip")] {
        let report = console.verify(path, &["--partial", "--output", "json"]).succeeds().json();
        assert_eq!(
            report["extract"]["commands"],
            json!({"count": 1, "entries": 4, "complete": true})
        );
    }
    let report = console.verify(&extract, &["--partial", "--output", "json"]).json();
    assert_eq!(
        (&said["size"], &said["exported"]["rows"]),
        (&json!(size), &report["extract"]["entries"])
    );
    let lines = fs::read_to_string(extract.join("commands.jsonl")).unwrap();
    let kind = |line: &str| line.parse::<Value>().unwrap()["body"]["type"].take();
    assert_eq!(lines.lines().map(kind).collect::<Vec<_>>(), STEPS);
    console.audit();

    fs::write(extract.join("commands.jsonl"), "").unwrap();
    fs::write(extract.join("commands.json"), r#"{"entries": 0}"#).unwrap();
    let dropped = console.verify(&extract, &["--partial"]);
    assert_eq!(dropped.code, Some(1));
    assert!(dropped.stdout.contains("4 entries about the sensor's commands"), "{}", dropped.stdout);
}
