//! The verifier gives no answer for a period that the evidence does not cover, and each answer
//! states its period.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::Timestamp;
use sigledger_verify::Wanted;
use tempfile::TempDir;

use crate::builder::{DAY, Ledger, OPERATOR};
use crate::extracts::cut_from;
use crate::queries::ask;

const START: &str = "2026-01-01T00:00:00.000Z";
const END: &str = "2026-10-03T00:00:00.000Z";
const OCTOBER: &str = "2026-10-01T00:00:00.000Z";
const COMMANDS: [&str; 4] = [
    "export . --format csv --type sensor.revoked --out out",
    "report . --out out",
    "extract . --out out",
    "export . --format jsonl",
];

/// Returns a ledger that starts on 1 January and ends on 3 October, with events on 30 September and
/// on 1 and 2 October.
fn ledger() -> Ledger {
    let mut ledger = Ledger::with_fleet();
    ledger.wait(271 * DAY);
    for _ in 0..4 {
        ledger.wait(DAY).record(OPERATOR, "source:ci");
    }
    assert_eq!(ledger.now.to_string(), END);
    ledger
}

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

#[track_caller]
fn exported(folder: &TempDir, ledger: &Ledger, words: &str) -> Value {
    let (code, text) = ask(folder, ledger, &format!("{words} --output json"));
    assert_eq!(code, 0, "{words}: {text}");
    text.parse::<Value>().unwrap()["exported"].take()
}

#[test]
fn a_period_that_goes_past_the_evidence_is_refused_with_what_is_covered() {
    let ledger = ledger();
    let folder = ledger.bundle().folder();
    let covered = format!("covers only the time from the ledger's start at {START} until {END}");
    for command in COMMANDS {
        for period in [
            "--from 2026-10 --to 2026-12",
            "--to 2026-10-03",
            // The next entry could have the same time as the last.
            &format!("--to {END}"),
            "--from 2026-11",
            "--from 2026-11 --to 2026-12",
        ] {
            let (code, text) = ask(&folder, &ledger, &format!("{command} {period}"));
            assert!(code == 2 && text.contains(&covered), "{command} {period}: {text}");
            assert!(!text.contains("leaf_hash") && !folder.path().join("out").exists());
        }
    }
    for question in ["state .", "explain web ."] {
        let (code, text) = ask(&folder, &ledger, &format!("{question} --at 2026-10"));
        assert!(code == 2 && text.contains(&format!("The evidence ends at {END}")), "{text}");
    }
}

#[test]
fn every_export_report_and_extract_states_its_real_period_and_row_count() {
    let ledger = ledger();
    let (all, early) = (ledger.size(), "2025-06-01T00:00:00.000Z");
    // An extract also has entry 0, and the entry on each side of its period.
    for (period, from, until, rows, in_extract) in [
        ("--from 2026-10", OCTOBER, END, 3, 5),
        ("--from 2026-10 --to 2026-10-02", OCTOBER, END, 2, 5),
        ("--to 2026-09", START, OCTOBER, all - 3, all - 2),
        ("--from 2025-06", early, END, all, all),
    ] {
        for (command, rows) in
            [("export . --format csv", rows), ("report .", rows), ("extract .", in_extract)]
        {
            let words = format!("{command} --out out {period}");
            let stated = exported(&ledger.bundle().folder(), &ledger, &words);
            assert_eq!(stated, json!({"from": from, "until": until, "rows": rows}), "{words}");
        }
    }

    let folder = ledger.bundle().folder();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    exported(&folder, &ledger, "report . --out r.json --from 2026-10");
    assert_eq!(
        read("r.json").parse::<Value>().unwrap()["period"],
        json!({"from": OCTOBER, "until": END})
    );
    let (_, said) = ask(&folder, &ledger, "report . --out r.html --from 2026-10");
    assert!(said.contains(&format!("Exported 3 rows, from {OCTOBER} until {END}.")), "{said}");
    assert!(read("r.html").contains("until 2026-10-03 00:00:00"));
}

#[test]
fn an_export_to_standard_output_states_its_period_on_standard_error() {
    let ledger = ledger();
    let (folder, key) = (ledger.bundle().folder(), ledger.key.vkey().to_string());
    let mut export = std::process::Command::new(env!("CARGO_BIN_EXE_sigledger-verify"));
    export.args("export . --format csv --type sensor.revoked --from 2026-10 --key".split(' '));
    let output = export.arg(key).current_dir(&folder).output().unwrap();
    let [rows, said] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert_eq!((output.status.code(), rows.lines().count()), (Some(0), 1));
    assert_eq!(said, format!("Exported 0 rows, from {OCTOBER} until {END}.\n"));
}

#[test]
fn an_extract_covers_its_own_period_and_no_more() {
    let ledger = ledger();
    let second = "2026-10-02T00:00:00.000Z";
    let extract = cut_from(&ledger.bundle(), &Wanted::Period(time(OCTOBER), time(second)), false);
    let export = "export . --partial --format jsonl --out out";
    // The extract also holds entry 0 and an entry on each side, which are not of its period.
    for period in [" --from 2026-10 --to 2026-10-01", " --from 2026-10", " --to 2026-10-01", ""] {
        let folder = extract.folder();
        let stated = exported(&folder, &ledger, &format!("{export}{period}"));
        assert_eq!(stated, json!({"from": OCTOBER, "until": second, "rows": 1}), "{period}");
        let row: Value = fs::read_to_string(folder.path().join("out")).unwrap().parse().unwrap();
        assert_eq!(row["index"], ledger.size() - 3, "{period}");
    }
    let folder = extract.folder();
    for period in ["--from 2026-09", "--to 2026-10-02", "--to 2026-08"] {
        let (code, text) = ask(&folder, &ledger, &format!("{export} {period}"));
        let covered = format!("covers only the time from {OCTOBER} until {second}");
        assert!(code == 2 && text.contains(&covered), "{period}: {text}");
    }
    let to_the_end = cut_from(&ledger.bundle(), &Wanted::Since(time(OCTOBER)), false);
    let partial = to_the_end.verify().extract.unwrap();
    assert_eq!((partial.scope.last + 1, partial.covers.until), (ledger.size(), time(END)));
    let stated = exported(&to_the_end.folder(), &ledger, export);
    assert_eq!(stated, json!({"from": OCTOBER, "until": END, "rows": 3}));
}

#[test]
fn a_clock_that_was_set_back_covers_only_the_time_that_it_has_reached_again() {
    let mut ledger = ledger();
    let folder = ledger.turn_back(2 * DAY).bundle().folder();
    let (code, text) = ask(&folder, &ledger, "export . --format csv --to 2026-10-01");
    assert!(code == 2 && text.contains(&format!("until {OCTOBER}. Give an earlier end")), "{text}");
}
