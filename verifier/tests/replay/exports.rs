//! Each export format is read back by a parser that this project did not write.

use std::collections::BTreeSet;
use std::fs;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use sigledger_core::{Digest, Event, Timestamp};
use tempfile::TempDir;

use crate::builder::{DAY, Ledger, OPERATOR, sensor};
use crate::command::run;

const FORMATS: [&str; 5] = ["jsonl", "csv", "ocsf", "cef", "syslog"];
/// Reasons that are hard to escape. Every format except CSV must return them unchanged.
const AWKWARD: [&str; 8] = [
    "one, \"two\"\nthree\r\nfour",
    "=HYPERLINK(\"http://example.com\",\"x\")",
    "a=b | c\\d ] e\\n f\\=g reason=forged \\",
    " +1;=2+2;\"@x\n-3 ",
    "0012",
    "Dec 1",
    "'quoted",
    "caf\u{e9} \u{1f680}",
];

/// Writes the ledger's bundle, with its key in `vkey`.
pub(crate) fn folder(ledger: &Ledger) -> TempDir {
    ledger.bundle().set("vkey", ledger.key.vkey().to_string()).folder()
}

/// Runs an export. Returns the exit code, and what was printed before the line that states the
/// export's period.
pub(crate) fn export(folder: &TempDir, format: &str, flags: &[&str]) -> (i32, String) {
    let (code, mut text) =
        run(folder, &[&["export", ".", "--key", "vkey", "--format", format], flags].concat());
    if code == 0 {
        text.truncate(text.rfind("Exported ").unwrap());
    }
    (code, text)
}

fn parsed(ledger: &Ledger, format: &str, reader: &str, flags: &[&str]) -> Vec<Value> {
    let folder = folder(ledger);
    let (code, said) = export(&folder, format, &[flags, &["--out", "out"]].concat());
    assert_eq!(code, 0, "{said}");
    let printed = |command: &mut Command| {
        let output = command.stderr(Stdio::inherit()).output().unwrap();
        assert!(output.status.success(), "{command:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let python =
        printed(&mut Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/oracles.sh")));
    let arguments = ["-c", include_str!("oracles.py"), reader, "out"];
    serde_json::from_str(&printed(Command::new(python.trim()).args(arguments).current_dir(&folder)))
        .unwrap()
}

/// Returns a ledger with one quarantine for each reason.
pub(crate) fn giving(reasons: &[&str]) -> Ledger {
    let mut ledger = Ledger::with_fleet();
    for reason in reasons {
        ledger
            .add(OPERATOR, "sensor.quarantined", &sensor("web"), json!({"reason": reason}))
            .lift();
    }
    ledger
}

fn with_large_event(mut ledger: Ledger) -> Ledger {
    let data = json!({"name": "=1", "data": "\u{1f680};\"".repeat(9000)});
    ledger.add(OPERATOR, "event.recorded", "source:ci", data);
    ledger
}

fn leaf(line: &str) -> String {
    Digest::of(&[b"\0", line.as_bytes()].concat()).to_string()
}

fn cells(row: &Value) -> Vec<&str> {
    row.as_array().unwrap().iter().map(|cell| cell.as_str().unwrap()).collect()
}

#[test]
fn every_csv_row_has_every_column_and_no_cell_runs_as_a_formula() {
    for ledger in [Ledger::story(), with_large_event(giving(&AWKWARD))] {
        let rows = parsed(&ledger, "csv", "csv", &[]);
        assert_eq!(rows.len(), ledger.lines.len() + 1);
        assert!(rows.iter().all(|row| cells(row).len() == 16));
        let by_semicolons = parsed(&ledger, "csv", "csv_by_semicolons", &[]);
        for cell in rows.iter().chain(&by_semicolons).flat_map(cells) {
            assert!(!cell.starts_with(['=', '+', '-', '@', '\t', '\r']), "{cell}");
        }
        assert!(rows.iter().flat_map(cells).all(|cell| cell.encode_utf16().count() <= 32_767));
        let (_, text) = export(&folder(&ledger), "csv", &[]);
        assert!(text.starts_with("\u{feff}index,") && text.ends_with("\"\r\n"));
    }
}

#[test]
fn a_csv_cell_keeps_its_words_and_gains_an_apostrophe_where_excel_would_convert_it() {
    let rows = parsed(&giving(&AWKWARD), "csv", "csv", &["--type", "sensor.quarantined"]);
    let guarded = |at: usize| format!("'{}", AWKWARD[at]);
    let split = "' +1;'=2+2;\"'@x\n'-3 ";
    let expected = [
        AWKWARD[0],
        &guarded(1),
        AWKWARD[2],
        split,
        &guarded(4),
        &guarded(5),
        &guarded(6),
        AWKWARD[7],
    ];
    assert_eq!((cells(&rows[0])[8], cells(&rows[0])[9]), ("reason", "data"));
    for ((row, expected), exact) in rows[1..].iter().zip(expected).zip(AWKWARD) {
        assert_eq!(cells(row)[8], expected);
        assert_eq!(cells(row)[9].parse::<Value>().unwrap(), json!({"reason": exact}));
    }
    assert_eq!(rows.len(), AWKWARD.len() + 1);
}

#[test]
fn a_cef_parser_reads_every_reason_back_unchanged() {
    let events = parsed(&giving(&AWKWARD), "cef", "cef", &["--type", "sensor.quarantined"]);
    let reasons: Vec<_> = events.iter().map(|event| &event["extension"]["reason"]).collect();
    assert_eq!(json!(reasons), json!(AWKWARD));

    let ledger = Ledger::story();
    let events = parsed(&ledger, "cef", "cef", &[]);
    assert_eq!(events.len(), ledger.lines.len());
    for ((event, body), line) in events.iter().zip(ledger.bodies()).zip(&ledger.lines) {
        let found = &event["extension"];
        assert_eq!(event["device"]["event_class_id"], body["type"]);
        assert_eq!(found["externalId"], body["index"].to_string());
        assert_eq!((&found["cs1"], &found["cs3"]), (&body["subject"], &json!(leaf(line))));
    }
}

#[test]
fn an_entry_of_every_type_is_valid_ocsf() {
    let ledger = with_large_event(Ledger::story());
    let events = parsed(&ledger, "ocsf", "ocsf", &[]);
    let types = events.iter().map(|event| event["metadata"]["event_code"].as_str().unwrap());
    assert_eq!(types.collect::<BTreeSet<_>>(), Event::names().collect());
    for ((event, body), line) in events.iter().zip(ledger.bodies()).zip(&ledger.lines) {
        let number = |key: &str| event[key].as_u64().unwrap();
        let at: Timestamp = body["at"].as_str().unwrap().parse().unwrap();
        assert_eq!(number("time"), at.millis());
        assert_eq!(number("type_uid"), number("class_uid") * 100 + number("activity_id"));
        assert_eq!(event["metadata"]["sequence"], body["index"]);
        assert_eq!(event["metadata"]["uid"], leaf(line));
    }
    assert_eq!(events[0]["time"], 1_767_225_600_000_u64);
}

#[test]
fn every_line_format_has_one_line_an_entry_whatever_a_reason_holds() {
    let long = ["\u{202e}".repeat(666), "]".repeat(2000)];
    let hidden = "\0\u{1b}[2J\u{b}\u{85}\u{2028}\u{2029}\r\n<13>1 forged";
    let ledger = with_large_event(giving(&[hidden, &long[0], &long[1]]));
    let folder = folder(&ledger);
    for format in ["jsonl", "ocsf", "cef", "syslog"] {
        let (_, text) = export(&folder, format, &[]);
        let breaks = text.matches(|c: char| c.is_control() || "\u{2028}\u{2029}".contains(c));
        assert_eq!(breaks.count(), ledger.lines.len(), "{format}");
        assert!(format != "syslog" || text.lines().all(|line| line.len() <= 8000));
    }
    let (_, text) = export(&folder, "jsonl", &[]);
    for (line, body) in text.lines().zip(ledger.bodies()) {
        assert_eq!(line.parse::<Value>().unwrap()["data"], body["data"]);
    }
}

#[test]
fn the_same_evidence_gives_the_same_bytes_as_a_bundle_and_as_tiles() {
    let ledger = Ledger::story().grown_to(300);
    let tiles = ledger.tiles().set("vkey", ledger.key.vkey().to_string()).folder();
    for format in FORMATS {
        let bundle = folder(&ledger);
        assert_eq!(export(&bundle, format, &["--out", "out"]).0, 0);
        let saved = fs::read_to_string(bundle.path().join("out")).unwrap();
        assert_eq!(export(&tiles, format, &[]), (0, saved));
    }
}

#[test]
fn filters_narrow_by_period_type_and_subject() {
    let mut ledger = Ledger::with_fleet();
    let start = ledger.with_db().wait(DAY - 1).size();
    ledger.quarantine().wait(1).lift().revoke("db").wait(DAY).record(OPERATOR, "source:ci");
    let folder = folder(&ledger);
    let taken = |flags: &[&str]| -> Vec<u64> {
        let (code, text) = export(&folder, "jsonl", flags);
        assert_eq!(code, 0, "{text}");
        let index = |line: &str| line.parse::<Value>().unwrap()["index"].as_u64().unwrap();
        text.lines().filter_map(|line| index(line).checked_sub(start)).collect()
    };
    assert_eq!(taken(&["--to", "2026-01-01"]), [0]);
    assert_eq!(taken(&["--from", "2 Jan 2026", "--to", "2026-01-02"]), [1, 2]);
    assert_eq!(taken(&["--type", "sensor.*"]), [0, 1, 2]);
    assert_eq!(taken(&["--type", "sensor.revoked", "--type", "event.recorded"]), [2, 3]);
    assert_eq!(taken(&["--subject", "web", "--subject", "source:ci"]), [0, 1, 3]);
    assert_eq!(taken(&["--subject", &sensor("web"), "--from", "2026-01-02"]), [1]);
    assert_eq!(taken(&["--to", "2025-12"]), [0; 0]);
    for (flags, cause) in [
        (&["--type", "sensor.revoke"][..], "\"sensor.revoke\""),
        (&["--from", "2027-01"], "the period is not covered"),
        (&["--subject", "wbe"], "\"wbe\""),
        (&["--from", "01/02/2026"], "ambiguous"),
        (&["--from", "2026-02", "--to", "2026-01"], "would start"),
        (&["--out", "entries.jsonl"], "part of the evidence"),
        (&["--out", "nowhere/out"], "nowhere/out: there is no folder nowhere"),
    ] {
        let (code, text) = export(&folder, "jsonl", flags);
        assert!(code == 2 && text.contains(cause) && !text.contains("leaf_hash"), "{text}");
    }
}

#[test]
fn nothing_is_handed_over_from_invalid_evidence() {
    // Every entry that is present is valid, so all of them have been spooled when the failure is
    // found.
    let ledger = Ledger::story();
    let mut evidence = ledger.bundle();
    evidence.set_lines(&ledger.lines[..ledger.lines.len() - 1]);
    let elsewhere = TempDir::new().unwrap();
    let old = elsewhere.path().join("old");
    fs::write(&old, "kept").unwrap();
    let folder = evidence.set("vkey", ledger.key.vkey().to_string()).folder();
    let listing = || fs::read_dir(&folder).unwrap().count();
    let before = listing();
    for format in FORMATS {
        assert_eq!(export(&folder, format, &["--out", "new"]).0, 1);
        assert_eq!(export(&folder, format, &["--out", old.to_str().unwrap()]).0, 1);
    }
    assert_eq!((listing(), fs::read(old).unwrap()), (before, b"kept".into()));
    let mut piped = Command::new(env!("CARGO_BIN_EXE_sigledger-verify"));
    piped.args(["export", ".", "--key", "vkey", "--format", "csv"]).current_dir(&folder);
    let output = piped.output().unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
    assert!(String::from_utf8(output.stderr).unwrap().contains("INVALID: truncation"));
}
