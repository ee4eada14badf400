//! The reference pages list exactly what the code knows.

use std::collections::BTreeSet;

use sigledger_core::rules;

use crate::builder::{CONSOLE, Ledger};

const EVENTS: &str = include_str!("../../../docs/reference/events.md");

#[test]
fn the_format_and_events_pages_say_when_each_rule_applies() {
    let pages = [include_str!("../../../docs/reference/format.md"), EVENTS];
    for rule in rules::all() {
        let name = format!("`{}`", rule.name);
        assert!(pages.iter().any(|page| page.contains(&name)), "{name}");
    }
}

#[test]
fn the_events_page_lists_the_types_that_the_console_writes() {
    let listed = EVENTS.split("\n### `").skip(1).filter_map(|section| {
        let (name, text) = section.split_once('`').unwrap();
        let text = Vec::from_iter(text.split_whitespace()).join(" ");
        text.contains("The console writes this entry").then_some(name)
    });
    let by_console =
        Ledger::story().bodies().filter(|body| body["actor"] == CONSOLE).collect::<Vec<_>>();
    let written = by_console.iter().map(|body| body["type"].as_str().unwrap());
    // The story's vendor key is not embedded.
    assert_eq!(listed.collect::<BTreeSet<_>>(), written.chain(["license_key.pinned"]).collect());
}
