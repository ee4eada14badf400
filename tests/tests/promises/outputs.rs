//! The fields that the verifier and the sensor print as JSON, for the fixtures of format 1.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::Value;
use sigledger_tests::{FakeClock, Process, Sensor, command, copy_folder};

/// Returns one line for each field, with its type.
pub(crate) fn fields() -> String {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1");
    let (mut found, scratch) = (BTreeSet::new(), tempfile::tempdir().unwrap());
    let (verify, extract) = (|| command("sigledger-verify"), scratch.path().join("extract"));
    let mut cut = verify();
    cut.args("extract evidence --key ledger.vkey --subject web-1 --out".split(' '));
    Process::start(cut.arg(&extract).current_dir(&fixture)).wait().succeeds();
    let entries = std::fs::read_to_string(fixture.join("evidence/entries.jsonl")).unwrap();
    let ran = entries.split(r#""subject":"command:"#).nth(1).unwrap().split('"').next().unwrap();
    for (name, words) in [
        ("verdict", "every-type --key every-type/ledger.vkey"),
        ("verdict", "evidence --key ledger.vkey --since evidence/checkpoint"),
        ("verdict", "evidence --key every-type/ledger.vkey"),
        ("verdict", &format!("evidence --key ledger.vkey --command {ran}")),
        ("verdict", "evidence --key ledger.vkey --witness-policy witnesses.policy"),
        ("verdict", "EXTRACT --key ledger.vkey --partial"),
        ("state", "state every-type --key every-type/ledger.vkey"),
        ("history", "history web-1 evidence --key ledger.vkey"),
        ("explain", "explain web-1 evidence --key ledger.vkey"),
    ] {
        let words =
            words.split(' ').map(|word| if word == "EXTRACT" { &extract } else { Path::new(word) });
        let mut verify = verify();
        verify.current_dir(&fixture).args(words).args(["--output", "json"]);
        let printed = Process::start(&mut verify).wait().json();
        assert_eq!(printed.get("evidence").is_none(), name == "verdict", "{printed}");
        walk(&printed, format!("sigledger-verify {name} "), &mut found);
    }
    let sensor = Sensor::default();
    copy_folder(&fixture.join("sensor"), &sensor.dir());
    // The fields of `status` depend on how long ago the sensor last ran.
    let (clock, mut status) =
        (FakeClock::after_freezing(&fixture, 3600), sensor.command(&["status"]));
    let printed = Process::start(clock.drive(status.arg("--json"))).wait().json();
    walk(&printed, "sigledger-sensor status ".into(), &mut found);
    found.into_iter().collect()
}

pub(crate) fn losses(frozen: &str, now: &str) -> Vec<String> {
    let gone = frozen.lines().filter(|line| !now.lines().any(|kept| kept == *line));
    gone.map(str::to_owned).collect()
}

fn walk(value: &Value, at: String, found: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(key, field)| walk(field, format!("{at}.{key}"), found));
        }
        Value::Array(items) => {
            return items.iter().for_each(|item| walk(item, format!("{at}[]"), found));
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    found.insert(format!("{at}: {kind}\n"));
}
