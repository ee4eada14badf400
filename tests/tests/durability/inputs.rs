//! No command writes over a file that it was given to read.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use sigledger_tests::{Console, Process, command, files_under};

/// Asserts that the command is refused, and that the file `input` is unchanged.
#[track_caller]
fn assert_spares(console: &Console, command: &mut Command, input: &str) {
    let read = || fs::read(console.scratch().join(input)).unwrap();
    let before = read();
    let output = Process::start(command.current_dir(console.scratch())).wait();
    assert!(read() == before, "{command:?} changed {input}");
    output.fails_with("input that this command reads");
}

#[test]
fn the_verifier_overwrites_no_input_under_any_name() {
    let console = Console::start();
    let path = |name: &str| console.scratch().join(name);
    console.cli(&["export", "--out", "evidence"]).succeeds();
    fs::write(path("key"), console.vkey().to_string()).unwrap();
    fs::copy(path("evidence/checkpoint"), path("since")).unwrap();
    fs::write(path("settings.toml"), "key = 'key'").unwrap();
    // One file of the evidence is kept outside its folder.
    fs::rename(path("evidence/entries.jsonl"), path("entries")).unwrap();
    symlink("../entries", path("evidence/entries.jsonl")).unwrap();
    let blob = files_under(&path("evidence/blobs")).remove(0);
    let verifier = |action: &[&str], out: &str| {
        let mut verifier = command("sigledger-verify");
        verifier.args(action).args(["evidence", "--since", "since", "--out", out]);
        verifier.env("SIGLEDGER_CONFIG", "settings.toml").current_dir(console.scratch());
        verifier
    };

    for input in ["key", "since", "settings.toml", "entries", blob.to_str().unwrap()] {
        symlink(path(input), path("soft")).unwrap();
        fs::hard_link(path(input), path("hard")).unwrap();
        let roundabout = path("evidence/..").join(input);
        for out in [input, "soft", "hard", roundabout.to_str().unwrap()] {
            for action in [&["report"][..], &["export", "--format", "csv"]] {
                assert_spares(&console, &mut verifier(action, out), input);
            }
        }
        ["soft", "hard"].iter().for_each(|link| fs::remove_file(path(link)).unwrap());
    }
    fs::write(path("report.html"), "an earlier report").unwrap();
    Process::start(&mut verifier(&["report"], "report.html")).wait().succeeds();
    assert!(fs::read_to_string(path("report.html")).unwrap().contains("<html"));
}

#[test]
fn the_verifier_overwrites_neither_file_of_a_receipt() {
    let console = Console::start();
    console.cli(&["log", "show", "1", "--save", "."]).succeeds();
    for (given, other) in [("1.entry", "1.tlog-proof"), ("1.tlog-proof", "1.entry")] {
        let mut export = command("sigledger-verify");
        export.args(["export", given, "--key", "data/ledger.vkey", "--format", "csv"]);
        assert_spares(&console, export.args(["--out", other]), other);
    }
}

#[test]
fn a_file_that_a_command_names_for_itself_is_never_one_of_its_inputs() {
    let console = Console::start();
    let path = |name: &str| console.scratch().join(name);
    fs::write(path("1.tlog-proof"), console.api_key()).unwrap();
    let show = ["log", "show", "1", "--save", ".", "--api-key-file", "1.tlog-proof"];
    assert_spares(&console, &mut console.command(&show), "1.tlog-proof");

    fs::create_dir(path("rules")).unwrap();
    fs::write(path("rules/a.yaml"), "a: 1\n").unwrap();
    console.cli(&["policy", "keygen", "--out", "rules/a.yaml.sig"]).succeeds();
    let mut sign = console.command(&["policy", "sign", "rules", "--key", "rules/a.yaml.sig"]);
    sign.args(["--yes", "--name", "base", "--version", "1", "--vkey", "data/ledger.vkey"]);
    assert_spares(&console, &mut sign, "rules/a.yaml.sig");
}

#[test]
fn a_backup_overwrites_no_file_of_the_data_folder() {
    let console = Console::start();
    let backup = ["backup", "--dir", "data", "--out", "data/ledger.vkey"];
    assert_spares(&console, &mut console.command(&backup), "data/ledger.vkey");
}
