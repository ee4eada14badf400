//! `backup` and `restore`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};
use sigledger_core::tree::Head;
use sigledger_core::{LedgerKey, Receipt, SecretKey, VerifiedCheckpoint};
use sigledger_tests::{Console, Sensor, Witness, copy_folder, files_under, problem, wait_until};

use crate::durability::{assert_holds, back_up, keep_checkpoint, lose_store, mirror, restore};

#[track_caller]
pub(crate) fn assert_read_only(console: &Console) {
    console.assert_rolled_back();
    wait_until("the alert", || {
        console.logs().contains("The console has found that the ledger was rolled back")
    });
    assert!(!console.logs().contains("sensor_cloned"));
}

#[test]
fn a_stale_backup_is_read_only_until_it_has_caught_up_and_no_sensor_needs_a_person() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let size = back_up(&console, "backup.zip");
    console.decide(&sensor.id(), "renew", None);
    let mut run = sensor.run();
    run.wait_for_text("renewed in entry");
    wait_until("its first use", || !console.entries("sensor.certificate_activated").is_empty());
    back_up(&console, "later.zip");
    let (last, export) = (console.record("last"), console.export());
    console.stop();
    lose_store(&console);

    restore(&console, &["backup.zip"]).fails_with("rolled back");
    console.serve(&[]);
    assert_read_only(&console);
    assert_eq!(console.size(), size);
    console.cli(&["backup", "--dir", "data", "--out", "later.zip"]).fails_with("was left alone");
    sensor.wait_for_status("rolled_back");
    restore(&console, &["backup.zip"]).fails_with("stop that one first");
    console.stop();

    let said = restore(&console, &["--json", "--from", export.to_str().unwrap()]).succeeds().json();
    assert_eq!(said["sources"][2], json!({ "source": "the rollback guard", "entries": 1 }));
    console.serve(&[]);
    sensor.wait_until_current(&console);
    sensor.wait_for_status("enrolled");
    assert_holds(&console, &last);
    console.cli(&["check", "--dir", "data"]).succeeds();
}

#[test]
fn a_backup_under_load_is_whole_private_and_answers_a_retry_as_before() {
    let mut console = Console::start();
    let event = json!({ "source": "tests", "name": "once", "data": {} });
    let once = |console: &Console| {
        console.api().append::<Receipt>("/api/v1/events", &event, Some("key")).unwrap()
    };
    let first = once(&console);
    let mut backup = sigledger_tests::Process::start(&mut console.command(&[
        "backup",
        "--dir",
        "data",
        "--out",
        "backup.zip",
    ]));
    wait_until("the backup", || console.record("load").index > 0 && !backup.is_running());
    backup.wait().succeeds();
    let path = console.scratch().join("backup.zip");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    console.verify(&path, &["--strict"]).succeeds();
    mirror(&console);
    console.kill();

    lose_store(&console);
    restore(&console, &["backup.zip", "--from", "monitor/mirror"]).succeeds();
    console.serve(&[]);
    assert_eq!(once(&console), first);
    Sensor::enrolled(&console);
}

#[test]
fn a_new_host_needs_a_checkpoint_or_the_no_guard_flag() {
    let mut console = Console::start();
    back_up(&console, "backup.zip");
    console.record("later");
    mirror(&console);
    keep_checkpoint(&console, "newest");
    console.kill();
    let move_house = || {
        lose_store(&console);
        fs::remove_dir_all(console.dir().join("guard")).unwrap();
        console.lose_guard();
    };
    move_house();
    restore(&console, &["backup.zip"]).fails_with("no rollback guard");
    let stranger = LedgerKey::new(console.vkey().name(), SecretKey::from_seed(&[7; 32])).unwrap();
    let foreign = VerifiedCheckpoint::sign(Head { size: 99, ..Head::empty() }, &stranger);
    fs::write(console.scratch().join("foreign"), foreign.to_string()).unwrap();
    restore(&console, &["backup.zip", "--checkpoint", "foreign"])
        .fails_with("none of the restored");
    restore(&console, &["backup.zip", "--no-guard"]).succeeds();
    move_house();
    restore(&console, &["backup.zip", "--checkpoint", "newest"]).fails_with("rolled back");
    restore(&console, &["backup.zip"]).fails_with("rolled back");
    restore(&console, &["backup.zip", "--from", "monitor/mirror"]).succeeds();
    console.serve(&[]);
    console.audit();
}

#[test]
fn a_restore_from_input_that_does_not_verify_changes_nothing() {
    let (mut console, other) = (Console::start(), Console::start());
    back_up(&console, "backup.zip");
    console.record("true");
    console.cli(&["export", "--out", "forged"]).succeeds();
    console.cli(&["export", "--out", "extract.zip", "--subject", "source:tests"]).succeeds();
    let (export, entries) = (console.export(), console.scratch().join("forged/entries.jsonl"));
    fs::write(&entries, fs::read_to_string(&entries).unwrap().replace("\"true\"", "\"fake\""))
        .unwrap();
    back_up(&other, console.scratch().join("other.zip").to_str().unwrap());
    let whole = fs::read(console.scratch().join("backup.zip")).unwrap();
    fs::write(console.scratch().join("cut.zip"), &whole[..whole.len() / 2]).unwrap();
    console
        .cli(&["backup", "--dir", "data", "--out", "data/seal.key"])
        .fails_with("this command reads");
    fs::write(console.scratch().join("notes"), "mine").unwrap();
    console.cli(&["backup", "--dir", "data", "--out", "notes"]).fails_with("is no backup");
    console.stop();

    let other_key = other.vkey().to_string();
    for (args, cause) in [
        (&["cut.zip"][..], "not a whole zip"),
        (&["missing.zip"], "missing.zip"),
        (&[export.to_str().unwrap()], "--from"),
        (&["other.zip"], "does not unseal"),
        (&["other.zip", "--vkey", &other_key], "another ledger"),
        (&["backup.zip", "--vkey", &other_key], "does not verify"),
        (&["backup.zip", "--from", "forged"], "does not verify"),
        (&["backup.zip", "--from", "other.zip"], "does not verify"),
        (&["backup.zip", "--from", "extract.zip"], "is not a whole ledger"),
    ] {
        restore(&console, args).fails_with("nothing was changed").fails_with(cause);
    }
    assert!(
        !files_under(&console.dir()).iter().any(|file| file.to_str().unwrap().contains("store."))
    );
    console.serve(&[]);
    console.audit();
}

#[test]
fn catching_up_revives_no_erased_name_or_revoked_key_and_names_the_secrets_that_it_lacks() {
    let mut console = Console::start();
    let key = |name| console.cli(&["api-key", "create", name, "--json"]).succeeds().json();
    console.cli(&["operator", "create", "Erasable-Name", "--role", "viewer"]).succeeds();
    let revoked = key("revoked");
    back_up(&console, "backup.zip");
    console.cli(&["api-key", "revoke", "revoked"]).succeeds();
    console.cli(&["erase", "operator:Erasable-Name"]).succeeds();
    let later = key("later");
    mirror(&console);
    console.stop();
    lose_store(&console);

    let said = restore(&console, &["backup.zip", "--from", "monitor/mirror"]).succeeds().stdout;
    assert!(said.contains(&format!("api_key:{}", later["id"].as_str().unwrap())), "{said}");
    console.serve(&[]);
    for key in [revoked, later] {
        let client = console.client(key["api_key"].as_str().unwrap());
        assert_eq!(problem(client.get::<Value>("/api/v1/sensors", &())).status, 401);
    }
    assert!(!console.cli(&["operator", "list"]).succeeds().stdout.contains("Erasable-Name"));
}

#[test]
fn a_key_that_came_after_the_backup_takes_a_reset_and_loses_no_entry() {
    let mut console = Console::start();
    back_up(&console, "backup.zip");
    console.rotate_key("0");
    mirror(&console);
    let since = keep_checkpoint(&console, "since");
    console.stop();
    lose_store(&console);
    restore(&console, &["backup.zip", "--from", "monitor/mirror"]).fails_with("sigledger reset");
    console.reset(&[]);
    console.serve(&[]);
    let flags = ["--strict", "--allow", "ledger-recovered", "--since", since.to_str().unwrap()];
    console.verify(console.export(), &flags).succeeds();
    console.cli(&["check", "--dir", "data"]).succeeds();
}

#[test]
fn a_later_backup_brings_the_keys_that_an_earlier_restore_lacked() {
    let mut console = Console::start();
    back_up(&console, "old.zip");
    console.cli(&["ca", "create"]).succeeds();
    back_up(&console, "new.zip");
    console.cli(&["api-key", "create", "later"]).succeeds();
    mirror(&console);
    console.stop();
    lose_store(&console);
    restore(&console, &["old.zip", "--from", "monitor/mirror"]).fails_with("the private key ca:");
    assert!(restore(&console, &["new.zip"]).succeeds().stdout.contains("set again: api_key:"));
}

#[test]
fn a_locked_console_and_one_in_a_deep_folder_are_backed_up_with_no_passphrase() {
    let mut console = Console::init();
    fs::write(console.scratch().join("secret"), "a passphrase that is long").unwrap();
    console
        .cli(&["seal", "passphrase", "--dir", "data", "--new-passphrase-file", "secret"])
        .succeeds();
    back_up(&console, "backup.zip");
    console.serve(&[]);
    assert_eq!(
        [console.health("/healthz"), console.health("/readyz")],
        [(200, "locked".into()), (503, "locked".into())]
    );
    let deep = "d".repeat(120);
    std::os::unix::fs::symlink("data", console.scratch().join(&deep)).unwrap();
    console.cli(&["backup", "--dir", &deep, "--out", "backup.zip"]).succeeds();
    console.stop();
    lose_store(&console);
    restore(&console, &["backup.zip", "--passphrase-file", "secret"]).succeeds();
    console.serve(&["--passphrase-file", console.scratch().join("secret").to_str().unwrap()]);
    console.audit();
}

/// Makes a console lose three entries and its rollback guard. `hears` runs while the console still
/// has them.
fn unguarded(flags: &[&str], console: &mut Console, hears: impl FnOnce(&Console)) {
    let early = console.scratch().join("early");
    copy_folder(&console.dir(), &early);
    console.serve(flags);
    (0..3).for_each(|_| drop(console.record("lost")));
    hears(console);
    console.stop();
    console.restore_unguarded(&early);
    console.serve(flags);
}

#[test]
fn a_sensors_checkpoint_stops_a_console_that_has_lost_its_guard_and_spares_the_next_sensor() {
    let mut console = Console::start();
    let [first, second] = [(); 2].map(|()| Sensor::enrolled(&console));
    console.stop();
    unguarded(&[], &mut console, |console| {
        let _runs = [first.run(), second.run()];
        [&first, &second].iter().for_each(|sensor| sensor.wait_until_current(console));
    });
    let _run = first.run();
    wait_until("the console to stop", || console.logs().contains("a sensor has shown"));
    assert_read_only(&console);
    let _run = second.run();
    second.wait_for_status("rolled_back");
    console.restart();
    assert_read_only(&console);
}

#[test]
fn a_checkpoint_from_a_witness_stops_a_console_that_has_lost_its_guard() {
    let mut console = Console::init();
    let (witness, policy) =
        (Witness::start("w1", &[console.vkey()]), console.scratch().join("policy"));
    fs::write(&policy, witness.policy()).unwrap();
    unguarded(&["--witness-policy", policy.to_str().unwrap()], &mut console, |console| {
        wait_until("the cosignature", || console.checkpoint().note().signers().count() == 2);
    });
    wait_until("the console to stop", || console.logs().contains("a witness has shown"));
    assert_read_only(&console);
}

#[test]
fn a_restore_lists_by_name_only_the_secrets_that_would_still_give_access() {
    let mut console = Console::start();
    back_up(&console, "backup.zip");
    for line in [
        "api-key create live",
        "api-key create revoked",
        "api-key revoke revoked",
        "operator create stays --role viewer",
        "operator invite stays --email stays@example.com",
        "operator create leaves --role viewer",
        "operator invite leaves --email leaves@example.com",
        "api-key create leavers --operator leaves",
        "operator disable leaves",
    ] {
        console.cli(&line.split(' ').collect::<Vec<_>>()).succeeds();
    }
    let export = console.export();
    console.stop();
    lose_store(&console);
    let said = restore(&console, &["backup.zip", "--from", export.to_str().unwrap()]).succeeds();
    let listed = said.stdout.lines().find_map(|line| line.split_once("set again: ")).unwrap().1;
    let names: Vec<_> = listed.split(", ").map(|item| item.split_once(' ').unwrap().1).collect();
    assert_eq!(names, ["(live)", "(stays)."]);
}

#[test]
fn a_restore_with_no_terminal_asks_for_the_passphrase_file_and_not_for_the_key_file() {
    let console = Console::init();
    fs::write(console.scratch().join("secret"), "a passphrase that is long").unwrap();
    console
        .cli(&["seal", "passphrase", "--dir", "data", "--new-passphrase-file", "secret"])
        .succeeds();
    console
        .cli(&["backup", "--dir", "data", "--out", "b.zip", "--passphrase-file", "secret"])
        .succeeds();
    let refused = restore(&console, &["b.zip"]).fails_with("--passphrase-file");
    assert!(!refused.stderr.contains("put the key file back"));
    restore(&console, &["b.zip", "--passphrase-file", "secret"]).succeeds();
}
