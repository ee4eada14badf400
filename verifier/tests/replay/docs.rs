//! The reference pages list exactly what the code knows.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use sigledger_core::{Event, rules};

use crate::builder::{CONSOLE, Ledger};

/// Every page that the index of events links to, after the index itself.
fn event_pages() -> String {
    let index = include_str!("../../../docs/events.md");
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/events");
    let names = index.split("](events/").skip(1).map(|link| link.split_once(')').unwrap().0);
    let pages = names.filter(|name| !name.contains('#'));
    let pages = pages.map(|name| fs::read_to_string(folder.join(name)).unwrap());
    index.to_owned() + &pages.collect::<String>()
}

#[test]
fn the_rules_page_has_every_rule_and_warning_in_the_codes_words() {
    let page = include_str!("../../../docs/rules.md");
    let rows: BTreeSet<_> = page.lines().filter(|line| line.starts_with("| `")).collect();
    let warnings = rules::WARNINGS.iter().chain(sigledger_replay::WITNESS_WARNINGS).copied();
    let known = rules::all().map(|rule| (rule.name, rule.text)).chain(warnings);
    let known: Vec<_> = known.map(|(name, text)| format!("| `{name}` | {text} |")).collect();
    assert_eq!(rows, known.iter().map(String::as_str).collect());
}

#[test]
fn the_events_pages_have_a_section_for_every_type() {
    let page = event_pages();
    let sections = page.lines().filter_map(|line| line.strip_prefix("### `")?.strip_suffix('`'));
    assert_eq!(sections.collect::<BTreeSet<_>>(), Event::names().collect());
}

#[test]
fn the_format_and_events_pages_say_when_each_rule_applies() {
    let pages = [include_str!("../../../docs/format.md"), &event_pages()];
    for rule in rules::all() {
        let name = format!("`{}`", rule.name);
        assert!(pages.iter().any(|page| page.contains(&name)), "{name}");
    }
}

#[test]
fn the_events_page_lists_the_types_that_the_console_writes() {
    let page = event_pages();
    let table = page.split("\n#").find(|part| part.contains("console writes by itself")).unwrap();
    let cells = table.lines().filter_map(|row| row.split('|').nth(1));
    let listed = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    let by_console =
        Ledger::story().bodies().filter(|body| body["actor"] == CONSOLE).collect::<Vec<_>>();
    let written = by_console.iter().map(|body| body["type"].as_str().unwrap());
    // The story's vendor key is not embedded.
    assert_eq!(listed.collect::<BTreeSet<_>>(), written.chain(["license_key.pinned"]).collect());
}
