//! Extracts and receipts from a real console.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_tests::{Console, Sensor, problem, wait_for};

fn exported(console: &Console, out: &str, flags: &[&str]) -> Value {
    console.cli(&[&["export", "--out", out], flags].concat()).succeeds();
    let path = console.scratch().join(out);
    assert_eq!(console.verify(&path, &[]).fails_with("--partial").code, Some(2));
    let report = console.verify(&path, &["--partial", "--output", "json"]).succeeds().json();
    assert_eq!(report["verdict"], "valid_extract");
    report
}

#[test]
fn a_subjects_extract_ends_with_its_own_record_and_spans_a_rotation() {
    let console = Console::start();
    let id = Sensor::enrolled_with(&console, &["--name", "web-1"]).id();
    let _: Receipt = console.api().append("/api/v1/ledger-keys", &json!({}), None).unwrap();
    console.decide(&id, "revoke", Some("lost"));
    for out in ["web.zip", "web"] {
        let report = exported(&console, out, &["--subject", "web-1"]);
        let extract = &report["extract"];
        assert_eq!(extract["of"]["subject"], format!("sensor:{id}"));
        assert_eq!(extract["last"], report["size"].as_u64().unwrap() - 2);
        assert_eq!(extract["entries"], console.history(&id).len() + 3);
        assert_eq!((&extract["recorded"], &report["state"]), (&json!(true), &Value::Null));
    }
    let checkpoint = console.scratch().join("web/checkpoint");
    console.verify(console.export(), &["--since", checkpoint.to_str().unwrap()]).succeeds();
}

#[test]
fn a_periods_extract_has_the_entry_on_each_side() {
    let console = Console::start();
    let mut dated: Vec<(u64, String)> = Vec::new();
    wait_for("five entries of different times", || {
        let Receipt { index, entry, .. } = console.record("tick");
        let at = entry.parse::<Value>().unwrap()["body"]["at"].as_str().unwrap().to_owned();
        dated.extend(dated.last().is_none_or(|(_, last)| *last != at).then_some((index, at)));
        (dated.len() == 5).then_some(())
    });
    let report = exported(&console, "period.zip", &["--from", &dated[2].1, "--to", &dated[2].1]);
    let extract = &report["extract"];
    assert_eq!((&extract["first"], &extract["last"]), (&json!(dated[2].0 - 1), &json!(dated[3].0)));
    let report = exported(&console, "before", &["--from", "2001-01", "--to", "2001-02"]);
    assert_eq!(report["extract"]["entries"], 2);
}

#[test]
fn an_extract_that_cannot_be_made_is_refused_and_not_recorded() {
    let console = Console::start();
    let twins = [(); 2].map(|()| console.cli(&["token", "create", "--name", "twin", "--json"]));
    let size = console.size();
    let export = |flags: &[&str]| console.cli(&[&["export", "--out", "x"], flags].concat());
    let id = twins.map(|twin| twin.succeeds().json()["id"].as_str().unwrap().to_owned());
    export(&["--subject", "twin"]).fails_with(&id[0]).fails_with(&id[1]);
    export(&["--subject", "absent"]).fails_with("No subject has the id or name");
    export(&["--from", "2026-02-01", "--to", "2026-01-01"]).fails_with("--to is before --from");
    export(&["--from", "01/02/2026", "--to", "2026-12-01"]).fails_with("ambiguous");
    let both = json!({"subject": "admin", "since": "2026-01-01T00:00:00.000Z"});
    assert_eq!(
        problem::<Receipt>(console.api().append("/api/v1/exports", &both, None)).code,
        "json_invalid"
    );
    assert_eq!(console.size(), size);
}

#[test]
fn the_receipts_that_the_console_gives_verify_with_it_stopped() {
    let mut console = Console::start();
    let shown = console.cli(&["log", "show", "1", "--json", "--save", "saved"]).succeeds();
    fs::write(console.scratch().join("receipt.json"), shown.stdout).unwrap();
    console.stop();
    for file in ["receipt.json", "saved/1.entry", "saved/1.tlog-proof"] {
        let path = console.scratch().join(file);
        assert_eq!(console.verify(&path, &[]).fails_with("--partial").code, Some(2));
        let told = console.verify(&path, &["--partial"]).succeeds().stdout;
        assert!(told.contains("since a receipt holds none"), "{told}");
        assert!(told.contains("VALID RECEIPT"), "{told}");
    }
}
