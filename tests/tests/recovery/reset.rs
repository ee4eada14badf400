//! What `reset` refuses, destroys, and leaves after a crash.

use std::fs::{self, File};

use sigledger_store::{RocksStore, read_secret, secret_names};
use sigledger_tests::{Author, Console, Output, Process, ScriptedSensor, files_under, problem};

use crate::recovery::{audit, lose_and_reset};

const RECOVERY_KEY: &str = "recovery-key.pem";

fn try_reset(console: &Console, key: &str, flags: &[&str]) -> Output {
    Process::start(&mut console.reset_command(key, flags)).wait()
}

#[test]
fn a_refused_reset_changes_nothing() {
    let mut console = Console::start();
    console.cli(&["operator", "create", "auditor", "--role", "viewer"]).succeeds();
    try_reset(&console, RECOVERY_KEY, &["--force"]).fails_with("stop that one first");
    console.stop();
    let other = Author::default().0.to_pem().unwrap();
    fs::write(console.scratch().join("other.pem"), other.as_bytes()).unwrap();
    try_reset(&console, "other.pem", &["--force"]).fails_with("this ledger's recovery key is");
    try_reset(&console, "data/seal.key", &["--force"]).fails_with("as the recovery key");
    try_reset(&console, RECOVERY_KEY, &["--force", "--admin", "auditor"])
        .fails_with("active admin");
    try_reset(&console, RECOVERY_KEY, &[]).fails_with("destroys for good");
    try_reset(&console, RECOVERY_KEY, &["--force", "--seal-key-file", "other.pem"])
        .fails_with("is not a key file");
    let [key_file, copy] = ["seal.key", "seal.key.new"].map(|name| console.dir().join(name));
    fs::copy(key_file, &copy).unwrap();
    try_reset(&console, RECOVERY_KEY, &["--force"]).fails_with("no reset left it");
    fs::remove_file(copy).unwrap();
    assert!(!console.dir().join("seal.key.new").exists());
    console.serve(&[]);
    console.audit();
}

#[test]
fn no_old_secret_is_left_in_the_folder_and_no_old_api_key_works() {
    let mut console = Console::start();
    console.cli(&["operator", "create", "second", "--role", "admin"]).succeeds();
    console.rotate_key("0");
    console.stop();
    let store = RocksStore::open(&console.dir().join("store")).unwrap();
    let names = secret_names(&store, "").unwrap();
    let mut secrets: Vec<_> =
        names.iter().map(|name| read_secret(&store, name).unwrap().unwrap()).collect();
    drop(store);
    secrets.push(fs::read(console.dir().join("seal.key")).unwrap());
    let (dir, old_key) = (console.dir(), console.api_key().to_owned());
    let found = || {
        let bytes: Vec<_> =
            files_under(&dir).iter().flat_map(|file| fs::read(file).unwrap()).collect();
        secrets.iter().filter(|secret| bytes.windows(16).any(|part| part == &secret[8..24])).count()
    };
    assert!(found() == secrets.len() && secrets.len() >= 6);

    console.reset(&["--admin", "second"]);
    assert_eq!(found(), 0);
    console.serve(&[]);
    assert_eq!(problem(console.client(&old_key).download("/api/v1/tokens").map(drop)).status, 401);
    let second = console.entries("operator.created")[1].body().subject.to_string();
    assert_eq!(console.entries("ca.retired")[0].body().actor.to_string(), second);
    audit(&console);
}

#[test]
fn a_reset_that_was_cut_short_on_either_side_of_its_commit_is_finished_by_the_next() {
    let mut console = Console::init();
    fs::write(console.dir().join("seal.key.new"), "ab".repeat(32)).unwrap();
    console.serve(&[]);
    console.audit();
    console.stop();

    // The reset fails at its last step but one, because it cannot print.
    let mut reset = console.reset_command(RECOVERY_KEY, &["--force"]);
    let failed = reset.stdout(File::create("/dev/full").unwrap()).output().unwrap();
    assert!(String::from_utf8_lossy(&failed.stderr).contains("run it again"), "{failed:?}");
    console.reset(&[]);
    console.serve(&[]);
    assert_eq!(console.entries("ledger.recovered").len(), 1);
    audit(&console);
}

#[test]
fn a_reset_revokes_every_token_that_could_still_be_used_as_entries() {
    let mut console = Console::start();
    ScriptedSensor::enrolled(&console, "spends-its-token");
    let open = [console.approved_token(5), console.token()];
    lose_and_reset(&mut console);
    assert_eq!(console.entries("token.revoked").len(), open.len());

    // The holder of an old token needs only its key: the console's new keys are public.
    let fresh = console.approved_token(1);
    for token in open {
        let mut holder = ScriptedSensor::new(&fresh, "intruder");
        holder.token.key = ScriptedSensor::new(&token, "intruder").token.key;
        assert_eq!(problem(holder.enroll()).code, "token_revoked");
    }
    ScriptedSensor::new(&fresh, "web-1").certified();
    audit(&console);
}

#[test]
fn a_policy_key_that_the_console_held_is_unpinned_and_another_can_be_pinned() {
    let mut console = Console::start();
    console.cli(&["policy", "key", "pin", "--console"]).succeeds();
    lose_and_reset(&mut console);
    assert_eq!(console.entries("policy_key.unpinned").len(), 1);
    console.cli(&["policy", "key", "pin", "--console"]).succeeds();
    assert_eq!(console.entries("policy_key.pinned").len(), 2);
    audit(&console);
}

#[test]
fn a_lost_passphrase_is_replaced_by_another_and_the_console_starts_locked() {
    let mut console = Console::init();
    for (file, passphrase) in [("lost", "the one that was lost"), ("new", "the one that follows")] {
        fs::write(console.scratch().join(file), passphrase).unwrap();
        console.reset(&["--passphrase-file", file]);
    }
    console.serve(&[]);
    assert!(console.size() > 5);
    console.cli(&["unlock", "--passphrase-file", "lost"]).fails_with("wrong");
    console.cli(&["unlock", "--passphrase-file", "new"]).succeeds();
    audit(&console);
}
