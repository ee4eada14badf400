//! Generates the reference pages in `docs/reference` from the code, and checks the manual's links.
//!
//! A test fails when its committed page is out of date. Run it with `UPDATE_DOCS=1` to rewrite the
//! page.

mod api;
mod events;
mod files;
mod links;
mod macros;
mod markdown;
mod source;

use std::collections::BTreeMap;
use std::{env, fs};

use sigledger_core::rules;
use sigledger_tests::Console;

use self::files::repository;
use self::markdown::{anchor, table};

#[test]
fn the_command_references_match_each_programs_help() {
    for (page, program) in [
        ("cli.md", "sigledger"),
        ("cli-sensor.md", "sigledger-sensor"),
        ("cli-verify.md", "sigledger-verify"),
    ] {
        let pages = crate::help::pages(program);
        let top_level = pages.keys().filter_map(|command| {
            let name = command.split_once(' ')?.1;
            (!name.contains(' ')).then(|| format!("[{name}](#{})", anchor(command)))
        });
        let mut body = format!(
            "See also [settings and conventions](conventions.md).\n\nCommands: {}.\n",
            Vec::from_iter(top_level).join(", ")
        );
        for (command, help) in &pages {
            let lines = Vec::from_iter(help.trim_end().lines().map(str::trim_end));
            body += &format!("\n## {command}\n\n```text\n{}\n```\n", lines.join("\n"));
        }
        check_page(page, &format!("The `{program}` command"), "the program's `--help`", &body);
    }
}

#[test]
fn the_api_reference_matches_the_openapi_document() {
    let document = Console::start().api().get("/api/openapi.json", &()).unwrap();
    check_page("api.md", "The operators' API", "`/api/openapi.json`", &api::operators(&document));
}

#[test]
fn the_sensor_api_reference_matches_the_wire_types() {
    let body = api::sensors(&crate::promises::protocol::document());
    check_page("sensor-api.md", "The sensors' API", "the protocol's types", &body);
}

#[test]
fn the_event_reference_matches_the_event_types() {
    let body = events::render(&source::Source::read(&repository().join("ledger/core/src")));
    check_page("events.md", "Events", "the event types in `ledger/core`", &body);
}

#[test]
fn the_rule_reference_matches_the_rules_and_warnings() {
    fn sorted<'a>(header: [&str; 2], items: impl Iterator<Item = (&'a str, &'a str)>) -> String {
        let rows = BTreeMap::from_iter(items).into_iter();
        table(header, rows.map(|(name, text)| [format!("`{name}`"), text.to_owned()]))
    }
    let all_rules = rules::all().map(|rule| (rule.name, rule.text));
    let warnings = rules::WARNINGS.iter().chain(sigledger_replay::WITNESS_WARNINGS).copied();
    let body = format!(
        "The console applies these rules before it appends an entry, and the verifier applies \
         them as it replays.\nA refusal names its rule, and the names are stable. \
         [The format](format.md#replay) and [the events](events.md)\ngive the exact conditions \
         and their order.\n{}\n## Warnings\n\n\
         A warning marks something that the rules allow and that an auditor must know. \
         `sigledger-verify --strict`\nmakes each one a failure, unless you give `--allow NAME`. \
         The verifier adds two more\n\
         [about incomplete evidence](verifier.md#less-than-a-whole-ledger).\n{}",
        sorted(["Rule", "What it requires"], all_rules),
        sorted(["Warning", "What it means"], warnings),
    );
    check_page("rules.md", "Rules", "the rules in the code", &body);
}

/// Fails unless the committed page has this text. With `UPDATE_DOCS` set, writes the page first.
#[track_caller]
fn check_page(name: &str, title: &str, source: &str, body: &str) {
    let path = repository().join("docs/reference").join(name);
    let expected = format!(
        "# {title}\n\nThis page is generated from {source}. To change it, change the code and\n\
         [regenerate it](../design/building.md#the-manual).\n\n{body}"
    );
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &expected).unwrap();
    }
    assert!(
        fs::read_to_string(&path).is_ok_and(|committed| committed == expected),
        "docs/reference/{name} is out of date; run this test with UPDATE_DOCS=1"
    );
}
