//! `sigledger log list`, `show`, `tail` and `checkpoint`.

use std::{fs, io};

use sigledger_api::log::Found;
use sigledger_core::Receipt;
use sigledger_tests::{Console, Process, ScriptedSensor};

#[test]
fn a_list_filters_and_goes_on_from_its_cursor() {
    let console = Console::start();
    ScriptedSensor::enrolled(&console, "web-1");
    let events = ["a", "b", "c"].map(|name| console.record(name).index);
    let list = |flags: &[&str]| {
        let page = console.cli(&[&["log", "list", "--json"], flags].concat()).succeeds().json();
        let items = page["items"].as_array().unwrap().iter();
        let indexes: Vec<_> = items.map(|item| item["index"].as_u64().unwrap()).collect();
        (indexes, page["next"].as_str().map(str::to_owned))
    };

    let (first, next) = list(&["--type", "event.recorded", "--limit", "2"]);
    assert_eq!(first, events[..2]);
    assert_eq!(list(&["--type", "event.recorded", "--cursor", &next.unwrap()]).0, events[2..]);
    assert_eq!(list(&["--reverse", "--limit", "1"]).0, events[2..]);
    assert_eq!(list(&["--subject", "web-1"]).0, [events[0] - 2, events[0] - 1]);
    assert_eq!(list(&["--since", "1 Jan 2001"]).0.len() as u64, console.size());
    assert_eq!(list(&["--until", "2001-01-01"]), (vec![], None));
    console
        .cli(&["log", "list", "--since", "01/02/2026"])
        .fails_with("write 2026-02-01 or 2026-01-02");
    assert!(console.cli(&["log", "list", "--limit", "1"]).stderr.contains("--cursor 0"));
}

#[test]
fn a_saved_receipt_verifies() {
    let console = Console::start();
    let index = console.record("deployed").index;
    let shown = console.cli(&["log", "show", &index.to_string(), "--save", "kept"]).succeeds();
    assert!(shown.stdout.contains("source:tests") && shown.stdout.contains("deployed"));

    let file = |kind| fs::read_to_string(console.scratch().join(format!("kept/{index}.{kind}")));
    let saved =
        Receipt { index, entry: file("entry").unwrap(), proof: file("tlog-proof").unwrap() };
    saved.verify(console.vkey()).unwrap();
    let printed = console.cli(&["log", "show", &index.to_string(), "--json"]).succeeds().json();
    assert_eq!(serde_json::from_value::<Receipt>(printed).unwrap(), saved);
}

#[test]
fn a_saved_checkpoint_anchors_a_later_export() {
    let console = Console::start();
    let saved = console.scratch().join("checkpoint.txt");
    fs::write(&saved, console.cli(&["log", "checkpoint"]).succeeds().stdout).unwrap();
    let printed = console.cli(&["log", "checkpoint", "--json"]).succeeds().json();
    assert_eq!(printed["size"], console.size());
    console.verify(console.export(), &["--since", saved.to_str().unwrap()]).succeeds();
}

#[test]
fn a_followed_tail_shows_each_entry_once_across_a_restart() {
    let mut console = Console::start();
    let old = console.record("old").index;
    let follow = ["log", "tail", "-n", "1", "--follow", "--json"];
    let mut tail = Process::start(&mut console.command(&follow));
    tail.wait_for_text("old");
    console.record("before-restart");
    tail.wait_for_text("before-restart");
    console.stop();
    tail.wait_for_text("waiting for it");
    console.serve(&[]);
    let newest = console.record("after-restart").index;
    tail.wait_for_text("after-restart");

    let printed = tail.terminate().stdout;
    let indexes = printed.lines().map(|line| serde_json::from_str::<Found>(line).unwrap().index);
    assert!(indexes.eq(old..=newest), "{printed}");
}

#[test]
fn a_closed_standard_output_ends_a_list_quietly() {
    let console = Console::start();
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let output = console.command(&["log", "list"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}
