//! The reference pages list exactly what the code knows.

use std::collections::BTreeSet;

use sigledger_core::rules;

use crate::builder::{CONSOLE, Ledger};

const CHECKS: &str = include_str!("../../../docs/reference/checks.md");

#[test]
fn the_format_and_events_pages_say_when_each_rule_applies() {
    let pages = [
        include_str!("../../../docs/reference/format.md"),
        CHECKS,
        include_str!("../../../docs/reference/events.md"),
    ];
    for rule in rules::all() {
        let name = format!("`{}`", rule.name);
        assert!(pages.iter().any(|page| page.contains(&name)), "{name}");
    }
}

#[test]
fn the_events_page_lists_the_types_that_the_console_writes() {
    let table = CHECKS.split("\n#").find(|part| part.contains("console writes by itself")).unwrap();
    let cells = table.lines().filter_map(|row| row.split('|').nth(1));
    let listed = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    let by_console =
        Ledger::story().bodies().filter(|body| body["actor"] == CONSOLE).collect::<Vec<_>>();
    let written = by_console.iter().map(|body| body["type"].as_str().unwrap());
    // The story's vendor key is not embedded.
    assert_eq!(listed.collect::<BTreeSet<_>>(), written.chain(["license_key.pinned"]).collect());
}
