//! `seal passphrase` replaces the data key, and loses nothing that the earlier key sealed.

use std::fs;
use std::path::Path;

use sigledger_store::{RocksStore, read_secret, secret_names};
use sigledger_tests::{Console, ScriptedSensor, copy_folder, files_under};

use crate::seal::feed;

const NEW_KEY: &str = "seal passphrase --dir data --remove";
const WITH_OLD_FILE: &str = "rebuild --dir data --seal-key-file old.key";

/// A stopped console that has a rotated ledger key, and a copy of its key file in `old.key`.
fn with_old_copy() -> Console {
    let mut console = Console::start();
    console.rotate_key("0");
    console.stop();
    fs::copy(console.dir().join("seal.key"), console.scratch().join("old.key")).unwrap();
    console
}

/// Returns the sealed secrets in a store. The other rows are hashes, which are 32 bytes long.
fn sealed_secrets(store: &Path) -> Vec<Vec<u8>> {
    let store = RocksStore::open(store).unwrap();
    let names = secret_names(&store, "").unwrap();
    let rows = names.iter().map(|name| read_secret(&store, name).unwrap().unwrap());
    rows.filter(|row| row.len() > 32).collect()
}

fn count_in_files(secrets: &[Vec<u8>], folder: &Path) -> usize {
    let bytes: Vec<_> =
        files_under(folder).iter().flat_map(|file| fs::read(file).unwrap()).collect();
    secrets.iter().filter(|secret| bytes.windows(16).any(|part| part == &secret[8..24])).count()
}

/// Asserts that the API key, the CA and the ledger key all still work.
fn assert_works(console: &mut Console) {
    console.serve(&[]);
    ScriptedSensor::enrolled(console, "web-1").heartbeat().unwrap();
    console.audit();
}

#[test]
fn nothing_that_the_old_key_sealed_is_left_in_the_store_or_in_a_replaced_store() {
    let mut console = with_old_copy();
    let store = console.dir().join("store");
    let secrets = sealed_secrets(&store);
    copy_folder(&store, &console.dir().join("store.replaced-1"));
    assert!(secrets.len() >= 4 && count_in_files(&secrets, &console.dir()) == secrets.len());

    feed(&console, NEW_KEY, "").succeeds();
    assert_eq!(count_in_files(&secrets, &console.dir()), 0);
    assert_eq!(sealed_secrets(&store).len(), secrets.len());
    feed(&console, WITH_OLD_FILE, "").fails_with("the key file does not unseal");
    assert_works(&mut console);
}

#[test]
fn an_earlier_backup_is_restored_with_the_new_key_file_and_the_old_file_does_not_open_the_result() {
    let mut console = with_old_copy();
    feed(&console, "backup --dir data --out backup.zip", "").succeeds();
    for _ in 0..2 {
        feed(&console, NEW_KEY, "").succeeds();
    }
    fs::remove_dir_all(console.dir().join("store")).unwrap();
    feed(&console, "restore --dir data backup.zip", "").succeeds();
    feed(&console, WITH_OLD_FILE, "").fails_with("the key file does not unseal");
    assert_works(&mut console);
}

#[test]
fn a_change_that_was_cut_short_before_its_commit_stops_the_console_until_seal_update() {
    let mut console = with_old_copy();
    let (store, before) = (console.dir().join("store"), console.scratch().join("before"));
    copy_folder(&store, &before);
    feed(&console, NEW_KEY, "").succeeds();
    copy_folder(&before, &store);

    feed(&console, "serve --dir data", "").fails_with("run `sigledger seal update`");
    feed(&console, "seal update --dir data", "").succeeds();
    feed(&console, WITH_OLD_FILE, "").fails_with("the key file does not unseal");
    assert_works(&mut console);
}

#[test]
fn a_replaced_store_that_cannot_be_resealed_is_named_and_fails_the_command() {
    let mut console = with_old_copy();
    let damaged = console.dir().join("store.replaced-1");
    copy_folder(&console.dir().join("store"), &damaged);
    fs::write(damaged.join("CURRENT"), "damaged").unwrap();
    feed(&console, NEW_KEY, "").fails_with("store.replaced-1, which the console does not use");
    fs::remove_dir_all(damaged).unwrap();
    feed(&console, "seal update --dir data", "").succeeds();
    assert_works(&mut console);
}
