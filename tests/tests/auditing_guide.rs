//! Runs every command in the auditor's guide on the demo's evidence.

use std::path::Path;
use std::process::Command;
use std::{env, fs, iter};

use serde_json::Value;
use sigledger_tests::{Process, command};

/// Runs each `$ ` line of a `console` block. The lines under it must be in its output, where `...`
/// stands for any text. The command must succeed, unless the guide shows `INVALID`.
#[test]
fn every_command_in_the_guide_prints_what_the_guide_shows() {
    let dir = tempfile::tempdir().unwrap();
    let mut demo = command("sigledger");
    Process::start(demo.args(["demo", "--dir"]).arg(dir.path())).wait().succeeds();
    let built = Path::new(demo.get_program()).parent().unwrap().to_owned();
    let path = env::var_os("PATH").unwrap();
    let path = env::join_paths(iter::once(built).chain(env::split_paths(&path))).unwrap();

    // The guide's example date is replaced with the date on which the demo ended.
    let entries = fs::read_to_string(dir.path().join("evidence/entries.jsonl")).unwrap();
    let last: Value = entries.lines().last().unwrap().parse().unwrap();
    let day = &last["body"]["at"].as_str().unwrap()[..10];
    let guide = include_str!("../../docs/guides/auditor/audit.md").replace("2026-12-21", day);
    let blocks = guide.split("```").skip(1).step_by(2);
    let steps =
        blocks.flat_map(|block| block.strip_prefix("console").unwrap().split("\n$ ").skip(1));
    let mut ran = 0;
    for step in steps {
        let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).env("PATH", &path).current_dir(dir.path());
        let output = Process::start(&mut shell).wait();
        let told = words(&(output.stdout + &output.stderr));
        assert_eq!(output.code, Some(shown.contains("INVALID").into()), "{line}\n{told}");
        for piece in shown.lines().flat_map(|line| line.split("...")).map(words) {
            assert!(told.contains(&piece), "{line}\nhas no {piece:?} in:\n{told}");
        }
        ran += 1;
    }
    assert!(ran > 10, "only {ran} commands were found");
}

fn words(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
