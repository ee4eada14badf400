//! `--without-personal`.

use std::fs;

use sigledger_tests::{Console, Process, ScriptedSensor, command, files_under};

const PERSONAL: [&str; 3] = ["Erika", "erika@example.com", "127.0.0.1"];

/// Returns the personal details that an exported file or folder contains.
fn details(console: &Console, out: &str) -> Vec<&'static str> {
    let path = console.scratch().join(out);
    let files = if path.is_dir() { files_under(&path) } else { vec![path] };
    let read = |file| String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned();
    let text: String = files.iter().map(read).collect();
    PERSONAL.into_iter().filter(|detail| text.contains(detail)).collect()
}

#[test]
fn every_form_of_export_leaves_out_personal_data_when_asked_and_still_verifies() {
    let console = Console::start();
    ScriptedSensor::enrolled(&console, "web-1");
    console.cli(&["operator", "create", "Erika", "--role", "viewer"]).succeeds();
    // The invitation replaces her profile, so the ledger names an earlier profile too.
    console.cli(&["operator", "invite", "Erika", "--email", "erika@example.com"]).succeeds();
    console.cli(&["export", "--out", "whole"]).succeeds();
    assert_eq!(details(&console, "whole"), PERSONAL);

    let key = console.vkey().to_string();
    let run = |words: &str| match words.split(' ').collect::<Vec<_>>() {
        words if words[1] == "whole" => {
            let mut verify = command("sigledger-verify");
            verify.args(words).args(["--key", &key]).current_dir(console.scratch());
            Process::start(&mut verify).wait().succeeds()
        }
        words => console.cli(&words).succeeds(),
    };
    for (number, words) in [
        "export --from 2020-01",
        "export --subject web-1",
        &format!("export --size {}", console.size()),
        "report --format csv",
        "extract whole --from 2020-01",
        "export whole --format ocsf",
    ]
    .into_iter()
    .enumerate()
    {
        let (with, without) = (format!("with-{number}"), format!("without-{number}"));
        run(&format!("{words} --out {with}"));
        run(&format!("{words} --out {without} --without-personal"));
        assert!(!details(&console, &with).is_empty(), "{words}");
        assert_eq!(details(&console, &without), [""; 0], "{words}");
        let out = console.scratch().join(without);
        if out.is_dir() {
            let flags: &[&str] = if words.contains("--size") { &[] } else { &["--partial"] };
            console.verify(out, flags).succeeds();
        }
    }
    console.verify(console.scratch().join("without-2"), &["--strict"]).succeeds();
    let both = ["export", "--out", "x", "--without-personal", "--with-output"];
    console.cli(&both).fails_with("cannot be used with");
}

#[test]
fn the_verifiers_audit_report_names_no_operator_when_asked() {
    let console = Console::start();
    console.cli(&["operator", "create", "Erika", "--role", "admin"]).succeeds();
    let made = console.cli(&["api-key", "create", "laptop", "--operator", "Erika", "--json"]);
    let erika = console.client(made.succeeds().json()["api_key"].as_str().unwrap());
    let id = ScriptedSensor::enrolled(&console, "web-1").id();
    erika
        .post::<serde_json::Value>(&format!("/api/v1/sensors/{id}/revoke"), &serde_json::json!({}))
        .unwrap();
    let (bundle, key) = (console.export(), console.vkey().to_string());
    for (flag, expected) in [(None, &["Erika"][..]), (Some("--without-personal"), &[])] {
        let mut verify = command("sigledger-verify");
        verify.arg("report").arg(&bundle).args(["--key", &key, "--out", "report.html"]).args(flag);
        Process::start(verify.current_dir(console.scratch())).wait().succeeds();
        assert_eq!(details(&console, "report.html"), expected);
    }
}
