//! What the pages for time travel and exports say, and the files that they hand out.

use std::fs;

use reqwest::blocking::Response;
use sigledger_tests::{Process, Sensor, command, wait_until};

use crate::sign_in::site::{Browser, Site};

const DAY: i64 = 24 * 60 * 60;

fn get(browser: &Browser<'_>, path: &str) -> Response {
    browser.bare("GET", path).send().unwrap()
}

#[track_caller]
fn page(browser: &Browser<'_>, path: &str) -> String {
    let answer = get(browser, path);
    assert_eq!(answer.status(), 200, "{}", answer.text().unwrap());
    answer.text().unwrap().replace("&#38;", "&").replace("&#39;", "'")
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = text.split_once(start).unwrap_or_else(|| panic!("no {start} in {text}"));
    rest.split_once(end).unwrap().0
}

/// Sends the form for a new export. Returns the address of the export, or else the refusal's page.
fn export(browser: &Browser<'_>, fields: &str) -> Result<String, String> {
    let seen = browser.submit("/exports", &format!("_from=/exports&of=all&{fields}"));
    seen.location.ok_or(seen.html)
}

/// Follows the link with this label, and returns the file's name and contents.
#[track_caller]
fn download(browser: &Browser<'_>, html: &str, label: &str) -> (String, Vec<u8>) {
    let (before, _) = html.split_once(&format!("{label}</a>")).unwrap();
    let path = before.rsplit_once("href=\"").unwrap().1.split('"').next().unwrap();
    let answer = get(browser, path);
    assert_eq!(answer.status(), 200, "{}", answer.text().unwrap());
    let name = between(answer.headers()["content-disposition"].to_str().unwrap(), "\"", "\"");
    (name.to_owned(), answer.bytes().unwrap().to_vec())
}

#[test]
fn time_travel_shows_operator_only_approval_and_takes_a_day_that_is_still_running() {
    let site = Site::start();
    let (console, viewer) = (&site.console, site.waived("viewer", "viewer"));
    let sensor = Sensor::enrolled(console);
    Process::start(&mut sensor.command(&["operator-only", "on"])).wait().succeeds();
    let _running = sensor.run();
    wait_until("the host's decision", || !console.entries("approver.quorum_set").is_empty());
    let decided = console.entries("approver.quorum_set").remove(0);
    let (index, today) = (decided.body().index, &decided.body().at.to_string()[..10]);

    let compared =
        page(&viewer, &format!("/time-travel/changes?from_entry={}&to_entry={index}", index - 1));
    assert!(compared.contains("Operator-only approval: </span>off → on"), "{compared}");
    assert!(!compared.contains("Nothing differs"));
    assert!(page(&viewer, &format!("/time-travel?at={today}")).contains("Operator-only approval"));
    let whole_day = page(&viewer, &format!("/time-travel/changes?from={today}&to={today}"));
    assert!(between(&whole_day, "The ledger gained", ".").contains("1 sensor"), "{whole_day}");
    let same = page(&viewer, &format!("/time-travel/changes?from_entry={index}&to=entry+{index}"));
    assert!(same.contains("Nothing differs"));

    // A comparison from a minute includes all of that minute, and a time alone is today's.
    site.pass(120);
    let viewer = site.password("viewer");
    console.cli(&["settings", "set", "--requests-per-address", "41"]).succeeds();
    let changed = console.entries("settings.changed").pop().unwrap().body().at.to_string();
    for from in [&changed[..16], &changed[11..16]] {
        let compared = page(&viewer, &format!("/time-travel/changes?from={from}"));
        assert!(compared.contains("had changes to the rate limits."), "{compared}");
    }
}

#[test]
fn an_export_covers_its_period_and_names_a_key_that_verifies_it_after_two_rotations() {
    let site = Site::start();
    let (console, viewer) = (&site.console, site.waived("viewer", "viewer"));
    let began = console.entries("ledger.created")[0].body().at.to_string();
    let (month, today) = (&began[..7], &began[..10]);
    let size = console.size();
    assert!(export(&viewer, "period=month").unwrap_err().contains("ended before the ledger began"));
    assert!(
        export(&viewer, "period=days&from=2999-01-01").unwrap_err().contains("Days are in UTC")
    );
    assert_eq!(console.size(), size);

    let address = export(&viewer, &format!("period=days&from={today}&to=2999-01-01")).unwrap();
    let running = page(&viewer, &address);
    assert!(running.contains("where the export ends") && running.contains("--key ledger.vkey"));
    let (name, csv) = download(&viewer, &running, "Download CSV");
    assert!(name.contains(&format!("-{today}-to-")), "{name}");
    assert!(name.ends_with(&format!("Z-{}-rows.csv", size + 1)), "{name}");
    assert!(String::from_utf8(csv).unwrap().contains("ledger.created"));

    for _ in 0..2 {
        console.cli(&["key", "rotate", "--overlap", "0"]).succeeds();
    }
    let old = page(&viewer, &address);
    let (name, zip) = download(&viewer, &old, "Download evidence");
    fs::write(console.scratch().join(name), zip).unwrap();
    let words = between(&old, "<pre>sigledger-verify ", "</pre>").split(' ');
    let mut verify = command("sigledger-verify");
    verify.current_dir(console.scratch()).args(words.map(|word| word.trim_matches('\'')));
    Process::start(&mut verify).wait().succeeds();

    // Whatever today is, this reaches the next month and no further.
    site.pass((32 - today[8..].parse::<i64>().unwrap()) * DAY);
    let viewer = site.password("viewer");
    let last_month = page(&viewer, &export(&viewer, "period=month").unwrap());
    assert!(!last_month.contains("where the export ends"));
    for file in ["Download evidence", "Download CSV", "Download report"] {
        let (name, _) = download(&viewer, &last_month, file);
        assert!(name.contains(&format!("-{month}-01-to-{month}-")), "{name}");
    }
}
