//! The audit report. Each control passes on a well-run ledger, and fails on some ledger that is
//! still valid.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};
use sigledger_core::Digest;
use sigledger_verify::Source;
use sigledger_views::{Window, assess};

use crate::builder::{ADMIN, CONSOLE, DAY, Ledger, OPERATOR, sensor};
use crate::command::run;
use crate::evidence::Evidence;
use crate::exports::{folder, giving};

const CONTROLS: &str = "A.5.17 A.5.18 A.8.15 A.8.20 A.8.24 A.8.32 CC6.1 CC7.2 CC8.1 AU-9 AU-10 10.3 \
                        (2)(b) (2)(d) (2)(e) (2)(f) (2)(l)";

/// The controls about approvals and access, which are at best partial until signing is on.
const NEED_SIGNING: &str = "A.5.17 A.5.18 A.8.32 CC6.1 CC8.1 AU-10 (2)(b) (2)(d) (2)(f)";

type Story = fn(&mut Ledger) -> &mut Ledger;

/// Each row has a report test, a history that fails it, and the controls that must then fail.
const FAULTS: [(&str, Story, &str); 13] = [
    ("claims-complete", |l| l.applied("web", 90, json!({})), "A.8.15 CC7.2 AU-9 AU-10 10.3 (2)(l)"),
    (
        "tokens-short-lived",
        |l| l.token(OPERATOR, "long", json!({"expires_at": l.after(91 * DAY)})),
        "A.5.17 (2)(b)",
    ),
    ("api-keys-replaced", |l| later(l.api_key("old", "admin", json!({})), 366), "A.5.17 CC6.1"),
    ("rights-in-use", |l| later(l, 366), "A.5.18 CC6.1"),
    ("certificates-valid", |l| later(l, 2), "A.8.20 A.8.24 CC6.1 (2)(d) (2)(e)"),
    ("certificates-valid", |l| l.rotate_by_force(), "A.8.20"),
    ("ledger-key-fresh", |l| later(l, 1096), "A.8.24"),
    ("policy-signed", |l| l.unpin("author", true), "A.8.24 A.8.32 CC8.1 AU-10 (2)(f)"),
    (
        "policy-signed",
        |l| l.applied("web", 90, json!({"unsigned": Digest::of(b"")})),
        "A.8.32 (2)(b)",
    ),
    ("commands-approved", |l| by_operator(l), "A.8.32 CC8.1 AU-10 (2)(f)"),
    (
        "output-released",
        |l| by_operator(l).execute("x").word("output.released", "x").deliver("x", "operator"),
        "(2)(e)",
    ),
    ("safeguards-on", |l| l.quorum(1, true), "(2)(b)"),
    ("incidents-handled", |l| later(l.quarantine(), 31), "CC7.2 (2)(d) (2)(l)"),
];

/// Each row has a report test, and a history that makes its result partial.
const LAPSES: [(&str, Story); 12] = [
    ("clock-steady", |l| later(l, 1).turn_back(DAY)),
    ("tokens-short-lived", |l| l.token(OPERATOR, "long", json!({"expires_at": l.after(8 * DAY)}))),
    ("api-keys-replaced", |l| l.api_key("old", "admin", json!({}))),
    ("enrollment-approved", |l| l.replaced()),
    ("rights-in-use", |l| later(l, 91)),
    ("certificates-valid", |l| l.wait(DAY - 60).record(OPERATOR, "source:ci")),
    ("certificates-valid", |l| l.wait(2 * DAY).recover(90, "second").activate("web", "second")),
    ("mutual-tls", |l| l.auth("token")),
    ("ledger-key-fresh", |l| later(l, 731)),
    ("policy-signed", |l| {
        l.pin("held", "console", Some("author"))
            .publish("held", 2)
            .amend(|body| body["actor"] = json!(ADMIN))
    }),
    ("policy-applied", |l| l.publish("author", 2).assign(2, &sensor("web"))),
    ("incidents-handled", |l| l.quarantine()),
];

fn later(ledger: &mut Ledger, days: u64) -> &mut Ledger {
    ledger.wait(days * DAY).record(OPERATOR, "source:ci")
}

fn by_operator(ledger: &mut Ledger) -> &mut Ledger {
    ledger.quorum(1, true).command("x").word("command.approved", "x").dispatch("x", "operator")
}

fn well_run() -> Ledger {
    let mut ledger = Ledger::with_fleet();
    let expiry = json!({"expires_at": ledger.after(30 * DAY)});
    ledger.running().delivered().api_key("ci", "admin", expiry).refusals(json!({"token_spent": 1}));
    ledger
}

pub(crate) fn assessed(evidence: &Evidence, from: Option<&str>, to: Option<&str>) -> Value {
    let (folder, period) = (evidence.folder(), Window::read(from, to).unwrap());
    json!(assess(&Source::path(folder.path()), &evidence.options, period, |_, _| {}).unwrap())
}

/// Returns the report on a valid ledger whose entries are all anchored.
fn anchored(ledger: &Ledger) -> Value {
    let report = assessed(ledger.bundle().since(ledger), None, None);
    assert_eq!(report["verification"]["verdict"], "valid", "{}", report["verification"]["failure"]);
    report
}

fn controls<'a>(report: &'a Value, result: &str) -> BTreeSet<&'a str> {
    let all = report["controls"].as_array().unwrap().iter();
    all.filter(|control| control["result"] == result)
        .map(|control| control["id"].as_str().unwrap())
        .collect()
}

pub(crate) fn test<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["tests"].as_array().unwrap().iter().find(|test| test["name"] == name).unwrap()
}

fn ids(list: &str) -> BTreeSet<&str> {
    list.split(' ').collect()
}

#[test]
fn every_control_passes_on_a_well_run_ledger_once_its_grants_are_signed() {
    let mut ledger = well_run();
    let report = anchored(&ledger);
    assert_eq!(controls(&report, "partial"), ids(NEED_SIGNING), "{:#}", report["tests"]);
    let tests = report["tests"].as_array().unwrap().iter();
    let lapses = Vec::from_iter(tests.filter(|test| test["result"] != "pass"));
    assert_eq!(lapses, [test(&report, "grants-signed")]);
    assert!(lapses[0]["findings"].to_string().contains("granted on the console's word"));
    assert!(
        report["controls"].as_array().unwrap().iter().all(|control| control["entries"][0].is_u64())
    );

    // Turning signing on does not vouch for the grants before it.
    let assignment = ledger.bodies().position(|body| body["type"] == "policy.assigned").unwrap();
    ledger.signing_on().wait(3600).signed_action(&["admin"], |l| l.token(ADMIN, "t", json!({})));
    ledger.applied("web", 5, json!({"assignment": assignment})).refusals(json!({"token_spent": 1}));
    assert_eq!(controls(&anchored(&ledger), "partial"), ids(NEED_SIGNING));
    let report = assessed(ledger.bundle().since(&ledger), Some("2026-01-01 00:30"), None);
    assert_eq!(controls(&report, "pass"), ids(CONTROLS), "{:#}", report["tests"]);

    let page = include_str!("../../../docs/reference/export-formats.md");
    for control in report["controls"].as_array().unwrap() {
        let tests = control["tests"].as_array().unwrap()[1..].iter();
        let tests: Vec<_> =
            tests.map(|test| format!("`{}`", test["name"].as_str().unwrap())).collect();
        let row = format!("| {} | {} |", control["id"].as_str().unwrap(), tests.join(", "));
        assert!(page.contains(&row), "docs/reference/export-formats.md lacks {row}");
    }
}

#[test]
fn every_control_fails_on_some_ledger_that_verifies() {
    let mut failed = BTreeSet::new();
    for (name, fault, expected) in FAULTS {
        let report = anchored(fault(&mut well_run()));
        assert_eq!(test(&report, name)["findings"][0]["result"], "fail", "{name}");
        assert!(controls(&report, "fail").is_superset(&ids(expected)), "{name}");
        failed.extend(ids(expected));
    }
    assert_eq!(failed, ids(CONTROLS));
}

#[test]
fn a_failed_control_cites_the_entry_at_fault() {
    let mut ledger = well_run();
    let report = anchored(by_operator(&mut ledger));
    let control =
        report["controls"].as_array().unwrap().iter().find(|control| control["id"] == "CC8.1");
    assert_eq!(control.unwrap()["entries"], json!([ledger.size() - 1]));
}

#[test]
fn a_minor_lapse_makes_a_control_partial() {
    for (name, lapse) in LAPSES {
        assert_eq!(test(&anchored(lapse(&mut well_run())), name)["result"], "partial", "{name}");
    }
    let ledger = well_run();
    for evidence in [&ledger.bundle(), ledger.bundle().since(&ledger.prefix(ledger.size() - 1))] {
        let expected = &ids("A.8.15 AU-9 10.3") | &ids(NEED_SIGNING);
        assert_eq!(controls(&assessed(evidence, None, None), "partial"), expected);
    }
    let mut quick = ledger.bundle();
    quick.options.quick = true;
    assert_eq!(controls(&assessed(&quick, None, None), "partial"), ids(CONTROLS));
}

#[test]
fn a_control_with_nothing_to_show_does_not_pass() {
    let report = anchored(&Ledger::staffed());
    assert_eq!(test(&report, "commands-approved")["result"], "untested");
    assert!(controls(&report, "partial").is_superset(&ids("A.8.20 A.8.32 CC8.1 AU-10 (2)(e)")));
}

#[test]
fn a_period_is_judged_by_its_own_entries_and_by_the_state_at_its_end() {
    let mut ledger = well_run();
    by_operator(ledger.wait(3600)).wait(3600).quorum(1, false);
    let evidence = later(&mut ledger, 5).bundle();
    let results = |from, to| {
        let report = assessed(&evidence, from, to);
        ["commands-approved", "safeguards-on", "certificates-valid"]
            .map(|name| test(&report, name)["result"].as_str().unwrap().to_owned())
    };
    assert_eq!(results(None, Some("2026-01-01 00:59")), ["pass", "pass", "pass"]);
    assert_eq!(results(None, Some("2026-01-01 01:00")), ["fail", "fail", "pass"]);
    // No entry records that the certificate ran out.
    assert_eq!(results(Some("2026-01-03"), Some("2026-01-03")), ["untested", "pass", "fail"]);
    for period in [["--from", "2027-01"], ["--to", "2025-12"]] {
        let flags = [&["report", ".", "--key", "vkey", "--out", "r"][..], &period].concat();
        let (code, text) = run(&folder(&ledger), &flags);
        assert!(code == 2 && text.contains("the period is"), "{text}");
    }
}

#[test]
fn the_fleets_counts_follow_entries_and_expiries_in_a_bounded_number_of_points() {
    let mut ledger = Ledger::with_fleet();
    ledger.wait(60).approved("db").wait(60).enroll("db").wait(60).quarantine().wait(60).lift();
    later(ledger.wait(60).revoke("db"), 2);
    let counts = |point: &Value| {
        ["trusted", "expired", "quarantined", "waiting", "revoked"]
            .map(|field| point[field].to_string())
            .concat()
    };
    let points = anchored(&ledger)["fleet"].as_array().unwrap().clone();
    let expected = ["10000", "10010", "20000", "10100", "20000", "10001", "01001", "01001"];
    assert_eq!(points.iter().map(counts).collect::<Vec<_>>(), expected);
    assert_eq!(points[6]["at"], "2026-01-02T00:00:00.001Z");

    for _ in 0..300 {
        ledger.wait(7).quarantine().wait(5).lift();
    }
    let report = anchored(&ledger);
    assert!((100..=401).contains(&report["fleet"].as_array().unwrap().len()));
    let incidents = test(&report, "incidents-handled");
    assert_eq!(
        (&incidents["passed"], incidents["findings"].as_array().unwrap().len()),
        (&json!(603), 5)
    );
}

pub(crate) fn page(evidence: &Evidence, flags: &[&str]) -> (i32, String) {
    let folder = evidence.clone().set("vkey", evidence.options.key.to_string()).folder();
    let (code, said) =
        run(&folder, &[&["report", ".", "--key", "vkey", "--out", "r"], flags].concat());
    (code, fs::read_to_string(folder.path().join("r")).unwrap_or(said))
}

#[test]
fn the_page_stands_alone_and_markup_in_it_stays_text() {
    let markup = "</td><script>alert(1)</script><img src=x onerror=\"y\">";
    let mut ledger = giving(&[markup]);
    ledger.api_key("k", "admin", json!({"name": markup})).rotate_key("next");
    let (code, html) = page(&ledger.bundle(), &[]);
    assert_eq!((code, &html), (0, &page(&ledger.bundle(), &[]).1));
    assert_eq!(html.matches("&#60;script&#62;").count(), 5, "{html}");
    for banned in ["<script", "<img", "<link", "url(", "@import", "http:", "https:", "compliant"] {
        assert!(!html.contains(banned), "{banned}");
    }
    assert_eq!(html.matches("href=").count(), html.matches("href=\"#").count());
    let keys = [0, ledger.size()].map(|size| ledger.key_at(size).vkey().to_string());
    for part in ["The evidence holds", "No anchor covers any entry", "<path", &keys[0], &keys[1]] {
        assert!(html.contains(part), "{part}");
    }
}

#[test]
fn invalid_evidence_gets_a_report_in_which_no_control_passes() {
    let mut ledger = well_run();
    ledger.add(CONSOLE, "sensor.revoked", &sensor("web"), json!({}));
    let (code, html) = page(&ledger.bundle(), &[]);
    assert!(code == 1 && html.contains("The evidence does not hold"), "{html}");
    assert!(html.contains(">0 pass<") && !html.contains(">pass<") && !html.contains("<path"));
    let (code, json) = page(&ledger.bundle(), &["--output", "json"]);
    let report: Value = json.parse().unwrap();
    assert_eq!((code, controls(&report, "fail")), (1, ids(CONTROLS)));
    assert_eq!(report["controls"][0]["entries"], json!([ledger.size() - 1]));
}

#[test]
fn a_clock_correction_takes_no_entry_out_of_a_period() {
    let mut ledger = well_run();
    later(&mut ledger, 40).turn_back(20 * DAY);
    ledger.token(OPERATOR, "long", json!({"expires_at": ledger.after(458 * DAY)}));
    later(later(&mut ledger, 25), 20);
    let report = assessed(&ledger.bundle(), Some("2026-02"), Some("2026-02"));
    assert_eq!(test(&report, "clock-steady")["result"], "partial");
    assert_eq!(test(&report, "tokens-short-lived")["result"], "fail");
}

#[test]
fn a_pack_by_a_key_of_the_consoles_is_partial_in_every_period_in_which_it_runs() {
    let mut ledger = well_run();
    LAPSES.iter().find(|(name, _)| *name == "policy-signed").unwrap().1(&mut ledger);
    let assignment = ledger.bodies().count();
    ledger.assign(2, &sensor("web")).wait(3600).applied(
        "web",
        90,
        json!({"assignment": assignment}),
    );
    later(&mut ledger, 40);
    for from in ["2026-01-01 00:30", "2026-02"] {
        let report = assessed(&ledger.bundle(), Some(from), None);
        assert_eq!(test(&report, "policy-signed")["result"], "partial", "{from}");
    }
}
