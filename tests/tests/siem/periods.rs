//! The console answers only for a period that its ledger covers, and says which period that was.

use std::fs;

use serde_json::{Value, json};
use sigledger_api::log::{EXTENT_HEADERS, ViewQuery};
use sigledger_core::{Receipt, Timestamp};
use sigledger_tests::{Console, problem, wait_for};

const COVERED: &str = "covers only the time from the ledger's start at";

fn time_of(receipt: &Receipt) -> String {
    receipt.entry.parse::<Value>().unwrap()["body"]["at"].as_str().unwrap().to_owned()
}

/// Records an event that is dated later than every entry before it.
fn record_later(console: &Console) -> Receipt {
    let before = time_of(&console.record("tick"));
    wait_for("the clock to move", || {
        Some(console.record("tick")).filter(|new| time_of(new) > before)
    })
}

#[test]
fn a_period_that_has_not_passed_is_refused_and_leaves_no_entry_and_no_file() {
    let console = Console::start();
    let size = console.size();
    for command in ["export --out out.zip", "report --out out.csv", "report --out out.html"] {
        for period in ["--from 2020-01 --to 2099-12", "--to 2099-12", "--from 2099-01"] {
            let words = format!("{command} {period}");
            console.cli(&words.split(' ').collect::<Vec<_>>()).fails_with(COVERED);
            assert!(!console.scratch().join(command.rsplit(' ').next().unwrap()).exists());
        }
    }
    for flag in ["--since", "--until"] {
        console.cli(&["log", "list", flag, "2099-01-01"]).fails_with(COVERED);
    }
    let future = json!({"until": "2099-01-01T00:00:00.000Z"});
    let refused = problem::<Receipt>(console.api().append("/api/v1/exports", &future, None));
    assert_eq!((refused.status, &*refused.code), (400, "period_not_covered"));
    assert_eq!(console.size(), size);
}

#[test]
fn a_view_that_would_be_refused_for_another_reason_leaves_no_entry_either() {
    let console = Console::start();
    let size = console.size();
    console.cli(&["report", "--out", "a.csv", "--subject", "wbe-1"]).fails_with("\"wbe-1\"");
    console.cli(&["report", "--out", "a.html", "--to", "2001-01"]).fails_with("nothing to report");
    let by_name = ["report", "--out", "a.csv", "--subject", "admin", "--without-personal"];
    console.cli(&by_name).fails_with("no entry is about");
    for body in [json!({"view": {"format": "xlsx"}}), json!({"size": 0, "view": {"format": "csv"}})]
    {
        assert!(console.api().append::<Receipt>("/api/v1/exports", &body, None).is_err());
    }
    assert_eq!(console.size(), size);
}

#[test]
fn a_recorded_export_covers_the_time_until_its_last_entry_and_each_download_says_so() {
    let console = Console::start();
    let start = console.entries("ledger.created")[0].body().at.to_string();
    let (last, later) = (record_later(&console), record_later(&console));
    let body = json!({"size": last.index + 1});
    let export: Receipt = console.api().append("/api/v1/exports", &body, None).unwrap();
    let download = |form: &str, query: &ViewQuery| {
        console.api().download_when_ready(&format!("/api/v1/exports/{}{form}", export.index), query)
    };
    let stated = |form, query| {
        let answer = download(form, &query).unwrap();
        let header = |name| answer.headers()[name].to_str().unwrap().to_owned();
        (EXTENT_HEADERS.map(header), header("content-disposition"))
    };
    let (end, size) = (time_of(&last), (last.index + 1).to_string());
    for form in ["", "/csv", "/syslog", "/html"] {
        assert_eq!(stated(form, ViewQuery::default()).0, [&*start, &end, &size], "{form}");
    }
    let (extent, name) =
        stated("/csv", ViewQuery { from: Some(end.clone()), ..ViewQuery::default() });
    assert_eq!(extent, [&*end, &end, "1"]);
    assert!(name.contains("Z-to-") && name.ends_with("Z-1-rows.csv\""), "{name}");
    for form in ["/csv", "/html"] {
        let query = ViewQuery { to: Some(time_of(&later)), ..ViewQuery::default() };
        let refused = problem(download(form, &query));
        assert!(
            refused.code == "period_not_covered" && refused.detail.contains(&end),
            "{refused:?}"
        );
    }
}

#[test]
fn a_period_with_only_a_start_runs_to_the_end_of_the_ledger() {
    let console = Console::start();
    let first = record_later(&console);
    let (from, last) = (time_of(&first), console.record("last"));
    let run =
        |command, out| console.cli(&[command, "--out", out, "--from", &from]).succeeds().stdout;
    let said = run("report", "rest.jsonl");
    assert!(said.contains(&format!("It has 3 rows, from {from} until ")), "{said}");
    assert_eq!(
        fs::read_to_string(console.scratch().join("rest.jsonl")).unwrap().lines().count(),
        3
    );

    let said = run("export", "rest");
    let report = console.verify(console.scratch().join("rest"), &["--partial", "--output", "json"]);
    let extract = report.succeeds().json()["extract"].take();
    assert!(
        said.contains(&format!("It has {} rows, from {from} until ", extract["entries"])),
        "{said}"
    );
    assert_eq!(
        (&extract["first"], &extract["last"]),
        (&json!(first.index - 1), &json!(last.index + 2))
    );
    let until: Timestamp = extract["covers"]["until"].as_str().unwrap().parse().unwrap();
    assert!(until.to_string() >= time_of(&last));
}
