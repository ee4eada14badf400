//! Later versions lose none of the routes, command lines and JSON fields that the user docs show.
//! The files in `tests/promises` list them as they were last frozen.
//!
//! After an addition, run these tests with `FREEZE=1` to update the files. That run still fails on a loss.

mod codes;
mod flags;
mod openapi;
mod outputs;
pub(crate) mod protocol;

use std::path::Path;
use std::{env, fs};

use serde_json::Value;
use sigledger_core::{Event, rules};
use sigledger_tests::{Console, Process, command};

/// Compares `now` with the frozen file `name`. `losses` lists what the frozen text has and `now` lacks.
#[track_caller]
fn assert_kept(name: &str, now: &str, losses: impl Fn(&str) -> Vec<String>) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("promises").join(name);
    let lost = losses(&fs::read_to_string(&path).unwrap());
    assert!(lost.is_empty(), "programs that rely on these would break:\n{}", lost.join("\n"));
    if env::var_os("FREEZE").is_some() {
        fs::write(&path, now).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == now,
        "{name} has grown; run this test with FREEZE=1"
    );
}

#[test]
fn no_program_loses_a_command_a_flag_a_value_or_a_variable() {
    for program in ["sigledger", "sigledger-sensor", "sigledger-verify"] {
        let now =
            Process::start(command(program).args(["--generate", "flags"])).wait().succeeds().stdout;
        assert_kept(&format!("{program}.txt"), &now, |frozen| flags::losses(frozen, &now));
    }
}

#[test]
fn the_openapi_document_loses_no_route_field_or_value() {
    assert_document_kept(
        "openapi.json",
        Console::start().api().get("/api/openapi.json", &()).unwrap(),
    );
}

#[test]
fn the_sensor_protocol_loses_no_route_field_or_value() {
    assert_document_kept("sensor-protocol.json", protocol::document());
}

#[test]
fn the_verifier_and_the_sensor_print_every_field_that_they_did() {
    let now = outputs::fields();
    assert_kept("outputs.txt", &now, |frozen| outputs::losses(frozen, &now));
}

#[test]
fn no_error_code_is_lost() {
    let now = codes::documented();
    assert_kept("codes.txt", &now, |frozen| outputs::losses(frozen, &now));
}

#[test]
fn no_rule_warning_or_type_loses_its_name() {
    let names = (rules::all().map(|rule| ("rule", rule.name)))
        .chain(rules::WARNINGS.iter().map(|(name, _)| ("warning", *name)))
        .chain(Event::names().map(|name| ("type", name)));
    let now = String::from_iter(names.map(|(kind, name)| format!("{kind} {name}\n")));
    assert_kept("names.txt", &now, |frozen| outputs::losses(frozen, &now));
}

#[track_caller]
fn assert_document_kept(name: &str, mut now: Value) {
    openapi::strip(&mut now);
    assert_kept(name, &format!("{now:#}\n"), |frozen| {
        openapi::losses(&frozen.parse().unwrap(), &now)
    });
}
