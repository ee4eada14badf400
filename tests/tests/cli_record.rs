//! `sigledger log record`, from files and pipes.

use std::fs;
use std::io::Write;
use std::process::{Child, Stdio};

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_tests::{Console, Output, wait_until};

const GOOD: &str = r#"{"source":"deploy","name":"released","data":{"by":"café"}}"#;

#[test]
fn a_file_records_the_same_however_it_was_saved() {
    let console = Console::start();
    let windows = format!("\u{feff}\r\n {GOOD} \r\n\r\n");
    let pretty = serde_json::to_string_pretty(&GOOD.parse::<Value>().unwrap()).unwrap();
    let files: [Vec<u8>; 5] = [
        GOOD.into(),
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        pretty.into(),
        GOOD.replace(',', ",\r").into(),
    ];
    for file in &files {
        assert!(record(&console, file, &[]).succeeds().stdout.starts_with("Recorded 1 event,"));
    }
    let expected = json!({ "name": "released", "data": { "by": "café" } });
    assert_eq!(recorded(&console), vec![expected; files.len()]);
}

#[test]
fn each_line_gets_a_receipt_and_the_default_source_fills_only_gaps() {
    let console = Console::start();
    let file = format!("{GOOD}\n{}\n", r#"{"name":"issued","about":"web-1","data":null}"#);
    let printed = record(&console, file, &["--source", "ca", "--json"]).succeeds().stdout;
    let subjects = printed.lines().map(|line| {
        let receipt: Receipt = serde_json::from_str(line).unwrap();
        receipt.verify(console.vkey()).unwrap().entry.body().subject.to_string()
    });
    assert_eq!(subjects.collect::<Vec<_>>(), ["source:deploy", "source:ca"]);
}

#[test]
fn a_file_with_a_bad_line_records_nothing_and_names_the_line() {
    let console = Console::start();
    let with_data = |data: &str| format!(r#"{{"source":"s","name":"n","data":{data}}}"#);
    for (bad, cause) in [
        (with_data(r#"{"a":1,"a":2}"#), "duplicate"),
        (with_data("9007199254740993"), "2^53"),
        (with_data("12345678901234.5678"), "must be sent as a string"),
        (with_data(r#""\ud800""#), "surrogate"),
        (with_data(&format!("{:?}", "x".repeat(66_000))), "does not fit"),
        (with_data(&format!("{}{}", "[".repeat(63), "]".repeat(63))), "nested"),
        ("x".repeat(300_000), "longer than 256 KiB"),
        (r#"{"name":"n","data":1}"#.into(), "--source"),
        (r#"{"source":"s","name":"n","dat":1}"#.into(), "unknown field `dat`"),
        (r#"{"source":"s","#.into(), "invalid JSON"),
        (format!("[{GOOD}]"), "array"),
    ] {
        let failed = record(&console, format!("{GOOD}\n\n{bad}\n{GOOD}\n"), &[]);
        failed.fails_with(cause).fails_with("0 events recorded: line 3");
    }
    record(&console, b"\n{\"name\":\"caf\xe9\"}", &[]).fails_with("line 2 is not UTF-8");
    let spread = with_data("\n12345678901234.5678\n");
    record(&console, spread, &[]).fails_with("must be sent as a string");
    record(&console, " \n", &[]).fails_with("holds no event");
    assert_eq!(recorded(&console).len(), 0);
}

#[test]
fn a_pipe_is_recorded_as_it_comes_and_a_bad_line_says_how_far_it_got() {
    let console = Console::start();
    let mut child = piped(&console, &[]);
    let mut input = child.stdin.take().unwrap();
    for count in 1..=2 {
        writeln!(input, "{GOOD}").unwrap();
        wait_until("the line to be recorded", || recorded(&console).len() == count);
    }
    input.write_all(format!("oops\n{GOOD}\n").as_bytes()).unwrap();
    let said = failure(child);
    assert!(said.contains("2 events recorded: line 3"), "{said}");
    assert_eq!(recorded(&console).len(), 2);
}

#[test]
fn a_closed_standard_output_does_not_pass_for_success() {
    let console = Console::start();
    let mut child = piped(&console, &["--json"]);
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(format!("{GOOD}\n{GOOD}\n").as_bytes()).unwrap();
    let said = failure(child);
    assert!(said.contains("1 event recorded"), "{said}");
}

#[test]
fn a_rerun_under_the_same_key_records_only_what_is_missing() {
    let console = Console::start();
    let flags = ["--idempotency-key", "build-1"];
    record(&console, format!("{GOOD}\n{GOOD}\n"), &flags).succeeds();
    record(&console, format!("\r\n{GOOD}\r\n{GOOD}\r\n{GOOD}"), &flags).succeeds();
    assert_eq!(recorded(&console).len(), 3);

    let changed = format!("{GOOD}\n{}", GOOD.replace("released", "withdrawn"));
    let refused = record(&console, changed, &[&flags[..], &["--json"]].concat());
    let problem: Value = refused.fails_with("1 event recorded: line 2").stderr.parse().unwrap();
    assert_eq!(problem["code"], "idempotency_key_reused");
    assert_eq!(recorded(&console).len(), 3);
}

#[test]
fn a_key_for_one_source_records_no_other() {
    let console = Console::start();
    let key = console.cli(&["api-key", "create", "ci", "--source", "deploy"]).succeeds().stdout;
    fs::write(console.scratch().join("ci.key"), key).unwrap();
    let file = format!("{GOOD}\n{}", GOOD.replace("deploy", "ca"));
    record(&console, file, &["--api-key-file", "ci.key"]).fails_with("1 event recorded: line 2");
    assert_eq!(recorded(&console).len(), 1);
}

fn record(console: &Console, file: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    fs::write(console.scratch().join("events.jsonl"), file).unwrap();
    console.cli(&[&["log", "record", "events.jsonl"], flags].concat())
}

fn recorded(console: &Console) -> Vec<Value> {
    console.entries("event.recorded").iter().map(|entry| entry.body().data.0.clone()).collect()
}

/// Starts `log record` on a pipe. The process ends when its input is dropped, if not before.
fn piped(console: &Console, flags: &[&str]) -> Child {
    let mut command = console.command(&[&["log", "record"], flags].concat());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn failure(mut child: Child) -> String {
    wait_until("log record to end", || child.try_wait().unwrap().is_some());
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}
