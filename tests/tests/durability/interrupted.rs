//! A command that is stopped while it writes leaves nothing behind.

use std::fs;
use std::path::Path;
use std::process::Command;

use rustix::fs::{CWD, Mode, mkfifoat};
use sigledger_tests::{Console, Output, Process, command, wait_until};

/// The programs handle no signal while they write, so SIGTERM ends them just as Ctrl-C does. A test
/// may inherit an ignored SIGINT.
const ENDINGS: [fn(Process) -> Output; 2] = [Process::terminate, Process::kill];

/// Starts a command that cannot finish, stops it once it has a file open in the folder, and asserts
/// that nothing is left there.
fn assert_leaves_nothing(command: &mut Command, folder: &Path) {
    let folder = folder.canonicalize().unwrap();
    let names = || {
        let items = fs::read_dir(&folder).unwrap();
        items.map(|item| item.unwrap().file_name()).collect::<std::collections::BTreeSet<_>>()
    };
    let before = names();
    for end in ENDINGS {
        let process = Process::start(command);
        wait_until("the command to start its file", || {
            let open = fs::read_dir(format!("/proc/{}/fd", process.pid().as_raw_pid())).unwrap();
            let mut files = open.flatten().filter_map(|item| fs::read_link(item.path()).ok());
            files.any(|file| {
                let name = file.strip_prefix(&folder).ok().and_then(|rest| rest.iter().next());
                name.is_some_and(|name| !before.contains(name))
            })
        });
        assert_eq!(end(process).code, None, "{command:?}");
        wait_until(&format!("{command:?} to leave nothing"), || names() == before);
    }
}

#[test]
fn an_interrupted_export_report_extract_or_backup_leaves_nothing() {
    let console = Console::start();
    let folder = console.scratch().join("out");
    fs::create_dir(&folder).unwrap();
    console.pause(true);
    for args in [
        &["export", "--out", "out/evidence.zip"][..],
        &["export", "--out", "out/evidence"],
        &["report", "--out", "out/report.html"],
        &["backup", "--dir", "data", "--out", "out/backup.zip"],
    ] {
        assert_leaves_nothing(&mut console.command(args), &folder);
    }
    for args in [&["export", "--format", "csv"][..], &["report"], &["extract", "--subject", "a"]] {
        let mut verifier = command("sigledger-verify");
        verifier.args(args).args([console.url(), "--key", "data/ledger.vkey", "--out", "out/new"]);
        verifier.current_dir(console.scratch()).env("SIGLEDGER_API_KEY", console.api_key());
        assert_leaves_nothing(&mut verifier, &folder);
    }
}

#[test]
fn an_interrupted_restore_leaves_nothing() {
    let mut console = Console::start();
    let backup = console.backup();
    console.stop();
    // Nothing writes to this pipe, so the restore waits for its checkpoint.
    mkfifoat(CWD, console.scratch().join("pipe"), Mode::RWXU).unwrap();
    let mut restore = console.command(&["restore", "--dir", "data", "--checkpoint", "pipe"]);
    assert_leaves_nothing(restore.arg(backup), &console.dir());
}
