//! `sigledger demo`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use sigledger_tests::{Process, command};
use tempfile::TempDir;

#[test]
fn the_demo_tells_the_whole_story_twice_and_leaves_evidence_that_verifies() {
    let dir = TempDir::with_prefix("a demo ").unwrap();
    let (evidence, key) = (dir.path().join("evidence"), dir.path().join("ledger.vkey"));
    fs::write(dir.path().join("notes"), "mine").unwrap();
    let keys = [(); 2].map(|()| {
        let mut demo = demo(dir.path());
        demo.env("SIGLEDGER_URL", "not a URL").env("SIGLEDGER_CA_FILE", "absent");
        let told = Process::start(&mut demo).wait().succeeds().stdout;
        assert!(told.contains("[OK]") && told.contains("[FAIL]"), "{told}");
        assert!(told.contains("nginx has 42 workers") && told.contains("--command"), "{told}");
        assert!(told.contains("for 1 more signature"), "{told}");
        let api_key = fs::read_to_string(dir.path().join("demo-run/admin.key")).unwrap();
        assert!(!told.contains(&api_key));
        assert_eq!(running_in(dir.path()), 0);
        fs::read_to_string(&key).unwrap()
    });
    assert_ne!(keys[0], keys[1]);
    assert_eq!(fs::read_to_string(dir.path().join("notes")).unwrap(), "mine");

    let mut verify = command("sigledger-verify");
    Process::start(verify.arg(&evidence).arg("--key").arg(key).arg("--strict")).wait().succeeds();
    let entries = fs::read_to_string(evidence.join("entries.jsonl")).unwrap();
    let mut rest = entries.lines();
    for kind in [
        "signing.enabled",
        "license_key.pinned",
        "license.imported",
        "token.created",
        "enrollment.requested",
        "enrollment.approved",
        "sensor.enrolled",
        "sensor.renewed",
        "signing.quorum_set",
        "sensor.quarantined",
        "proposal.signed",
        "proposal.signed",
        "sensor.released",
        "ca.created",
        "ca.activated",
        "sensor.renewed",
        "ca.retired",
        "policy_key.pinned",
        "policy.signed",
        "policy.assigned",
        "policy.applied",
        "enforcement.changed",
        "policy.applied",
        "approver.pinned",
        "command.requested",
        "command.approved",
        "command.executed",
        "output.released",
        "output.delivered",
        "command.requested",
        "command.rejected",
        "event.recorded",
        "sensor.revoked",
        "export.created",
    ] {
        // A body ends with its type and version, and a proposal names types before that.
        let own_type = format!("\"type\":\"{kind}\",\"v\":");
        assert!(rest.any(|entry| entry.contains(&own_type)), "{kind}");
    }
}

#[test]
fn the_demo_leaves_alone_what_it_did_not_make() {
    let dir = TempDir::new().unwrap();
    let mine = dir.path().join("evidence/mine");
    fs::create_dir_all(&mine).unwrap();
    Process::start(&mut demo(dir.path())).wait().fails_with("no demo made it");
    assert!(mine.is_dir());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn a_terminated_demo_leaves_nothing_running() {
    let dir = TempDir::new().unwrap();
    let mut running = Process::start(&mut demo(dir.path()));
    running.wait_for_text("$ sigledger-sensor enroll");
    assert!(running_in(dir.path()) > 0);
    running.terminate().fails_with("interrupted");
    assert_eq!(running_in(dir.path()), 0);
}

#[test]
fn a_missing_program_is_named_and_a_verifier_that_catches_nothing_fails_the_demo() {
    let console = command("sigledger");
    let built = Path::new(console.get_program());
    // A hard link, on the same file system, gives the program a folder to itself.
    let alone = TempDir::new_in(built.parent().unwrap()).unwrap();
    let link = |name| fs::hard_link(built.with_file_name(name), alone.path().join(name)).unwrap();
    let dir = TempDir::new().unwrap();
    let run = || {
        let mut demo = Command::new(alone.path().join("sigledger"));
        Process::start(demo.env("PATH", "").args(["demo", "--dir"]).arg(dir.path())).wait()
    };
    link("sigledger");
    run().fails_with("the demo needs sigledger-sensor");

    link("sigledger-sensor");
    let approves_all = alone.path().join("sigledger-verify");
    fs::write(&approves_all, "#!/bin/sh\n").unwrap();
    fs::set_permissions(approves_all, Permissions::from_mode(0o755)).unwrap();
    run().fails_with("sigledger-verify should end with exit status: 1");
    assert_eq!(running_in(dir.path()), 0);
}

fn demo(dir: &Path) -> Command {
    let mut demo = command("sigledger");
    demo.args(["demo", "--dir"]).arg(dir);
    demo
}

/// Counts the processes whose working directory is inside this folder, as it is for all of a demo's
/// children.
fn running_in(dir: &Path) -> usize {
    let dir = dir.canonicalize().unwrap();
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let folders = processes.filter_map(|process| fs::read_link(process.path().join("cwd")).ok());
    folders.filter(|folder| folder.starts_with(&dir)).count()
}
