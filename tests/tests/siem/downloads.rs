//! The console's exports and report are the same as the verifier's.

use std::{fs, io};

use sigledger_tests::{Console, Process, ScriptedSensor, Witness, command, problem};

#[test]
fn the_console_gives_the_bytes_that_an_auditor_makes_from_the_bundle() {
    let console = Console::start();
    console.decide(&ScriptedSensor::enrolled(&console, "web-1").id(), "revoke", Some("=gone"));
    while console.size() < 260 {
        console.record("filler");
    }
    console.cli(&["key", "rotate"]).succeeds();
    let (bundle, index) = (console.export(), console.size() - 1);
    let key = fs::read_to_string(console.dir().join("ledger.vkey")).unwrap();
    for (route, flags) in [
        ("jsonl", "export --format jsonl"),
        ("csv?subject=web-1", "export --format csv --subject web-1"),
        (
            "ocsf?type=sensor.*,ledger.created",
            "export --format ocsf --type sensor.* --type ledger.created",
        ),
        ("cef?to=2020-01", "export --format cef --to 2020-01"),
        ("syslog?from=2020-01", "export --format syslog --from 2020-01"),
        ("html", "report"),
        ("json?from=2020-01", "report --output json --from 2020-01"),
    ] {
        let (mut verify, out) = (command("sigledger-verify"), console.scratch().join("out"));
        verify.args(flags.split(' ')).arg(&bundle).args(["--key", &key, "--out"]).arg(&out);
        Process::start(&mut verify).wait().succeeds();
        let served = console.api().download(&format!("/api/v1/exports/{index}/{route}")).unwrap();
        assert_eq!(
            io::read_to_string(served).unwrap(),
            fs::read_to_string(out).unwrap(),
            "{route}"
        );
    }
    for route in
        ["xlsx", "csv?from=01/02/2026", "csv?type=x", "csv?subject=x", "html?type=sensor.*"]
    {
        let refused = problem(console.api().download(&format!("/api/v1/exports/{index}/{route}")));
        assert_eq!((refused.status, &*refused.code), (400, "query_invalid"), "{route}");
    }
    assert_eq!(problem(console.api().download("/api/v1/exports/0/csv")).status, 404);
}

#[test]
fn the_report_command_records_its_export_unless_it_was_mistyped() {
    let console = Console::start();
    let read = |name: &str| fs::read_to_string(console.scratch().join(name)).unwrap();
    console.cli(&["report", "--out", "q4.html"]).succeeds();
    console.cli(&["report", "--out", "all.CSV", "--type", "export.created"]).succeeds();
    assert!(read("q4.html").contains("The evidence holds"));
    assert_eq!(read("all.CSV").matches(",export.created,").count(), 2);

    console.cli(&["report", "--out", "q4.html"]).fails_with("exists already");
    let unclear = console.cli(&["report", "--out", "a", "--from", "01/02/2026"]);
    assert_eq!(unclear.fails_with("ambiguous").code, Some(2));
    console.cli(&["report", "--out", "a", "--subject", "web-1"]).fails_with("give --format");
    console
        .cli(&["report", "--out", "nowhere/a"])
        .fails_with("nowhere/a: there is no folder nowhere");
    assert_eq!(console.entries("export.created").len(), 2);
}

#[test]
fn the_consoles_report_is_anchored_by_its_witnesses() {
    let mut console = Console::init();
    let witness = Witness::start("notary", &[console.vkey()]);
    let policy = console.scratch().join("policy");
    fs::write(&policy, witness.policy()).unwrap();
    console.serve(&["--witness-policy", policy.to_str().unwrap()]);
    console.cli(&["report", "--out", "report.html"]).succeeds();
    let page = fs::read_to_string(console.scratch().join("report.html")).unwrap();
    let anchored = format!("A quorum of witnesses anchors entries 0 to {},", console.size() - 1);
    assert!(page.contains(&anchored) && !page.contains("No anchor"), "{page}");
}

#[test]
fn cef_and_syslog_say_when_they_leave_out_data_and_how_much() {
    let console = Console::start();
    console.record("small");
    let event = serde_json::json!({ "source": "tests", "name": "large", "data": { "text": "x".repeat(9000) } });
    console.api().post::<serde_json::Value>("/api/v1/events", &event).unwrap();
    let bytes = console.entries("event.recorded")[1].body().data.0.to_string().len();
    for (format, mark) in [
        ("cef", format!(" cs6Label=data_omitted_bytes cs6={bytes} ")),
        ("syslog", format!(" data_omitted_bytes=\"{bytes}\" ")),
    ] {
        console
            .cli(&["report", "--format", format, "--type", "event.recorded", "--out", format])
            .succeeds();
        let text = fs::read_to_string(console.scratch().join(format)).unwrap();
        let lines: Vec<_> = text.lines().collect();
        assert!(!lines[0].contains("data_omitted") && lines[1].contains(&mark), "{text}");
    }
}
