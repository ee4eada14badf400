//! Nobody without the key file can change the secrets that a backup restores.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use sigledger_tests::Console;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::durability::{back_up, lose_store, restore};

fn private_of(backup: &Path) -> String {
    let mut zip = ZipArchive::new(File::open(backup).unwrap()).unwrap();
    io::read_to_string(zip.by_name("private.txt").unwrap()).unwrap()
}

/// Writes `altered.zip`, which is `backup.zip` with a different `private.txt`.
fn alter(console: &Console, private: &str) {
    let mut zip =
        ZipArchive::new(File::open(console.scratch().join("backup.zip")).unwrap()).unwrap();
    let mut altered = ZipWriter::new(File::create(console.scratch().join("altered.zip")).unwrap());
    altered.start_file("private.txt", SimpleFileOptions::default()).unwrap();
    altered.write_all(private.as_bytes()).unwrap();
    for index in 0..zip.len() {
        let file = zip.by_index(index).unwrap();
        if file.name().unwrap() != "private.txt" {
            altered.raw_copy_file(file).unwrap();
        }
    }
    altered.finish().unwrap();
}

#[test]
fn a_private_file_that_is_edited_swapped_or_stripped_of_its_mac_is_refused() {
    let mut console = Console::start();
    back_up(&console, "older.zip");
    console.cli(&["api-key", "create", "later"]).succeeds();
    console.stop();
    back_up(&console, "backup.zip");
    lose_store(&console);
    let [older, private] =
        ["older.zip", "backup.zip"].map(|name| private_of(&console.scratch().join(name)));
    let (header, rest) = private.split_once('\n').unwrap();
    let (rows, mac) = rest.split_at(rest.rfind("mac ").unwrap());
    let without_a_row = rows.trim_end().rsplit_once('\n').unwrap().0;

    for (private, cause) in [
        (format!("{header}\n{rows}notes 61 62\n{mac}"), "has been altered"),
        (format!("{header}\n{without_a_row}\n{mac}"), "has been altered"),
        (format!("{private}notes 61 62\n"), "has been altered"),
        (older, "comes from another backup"),
        (format!("{header}\n{rows}"), "cut short"),
        (format!("{header}00\n{rest}"), "is altered"),
        (format!("sigledger-backup-v1\n{rows}"), "is not authenticated"),
        (format!("sigledger-backup-v1\n{rest}"), "is damaged"),
    ] {
        alter(&console, &private);
        restore(&console, &["altered.zip"]).fails_with("nothing was changed").fails_with(cause);
    }
    alter(&console, &private);
    assert_eq!(
        restore(&console, &["altered.zip", "--json"]).succeeds().json()["backup_secrets"],
        "authenticated"
    );
}

#[test]
fn without_the_key_file_no_unauthenticated_secret_is_restored() {
    let mut console = Console::init();
    back_up(&console, "backup.zip");
    lose_store(&console);
    let (key_file, away) = (console.dir().join("seal.key"), console.scratch().join("seal.key"));
    fs::rename(&key_file, &away).unwrap();
    let output =
        restore(&console, &["backup.zip", "--json", "--vkey", &console.vkey().to_string()]);
    assert_eq!(output.fails_with("sigledger reset").json()["backup_secrets"], "left_out");

    fs::rename(&away, &key_file).unwrap();
    console.cli(&["admin-key", "--dir", "data"]).fails_with("has no secret");
    restore(&console, &["backup.zip"]).succeeds();
    console.serve(&[]);
    console.audit();
}

#[test]
fn a_backup_key_that_is_damaged_or_from_before_a_reset_is_replaced() {
    let mut console = Console::start();
    console.stop();
    let file = console.dir().join("backup.key");
    let before_reset = fs::read_to_string(&file).unwrap();
    console.reset(&[]);
    back_up(&console, "backup.zip");
    let damaged = "0".repeat(64) + &fs::read_to_string(&file).unwrap()[64..];
    for text in [before_reset, damaged, String::new()] {
        fs::write(&file, text).unwrap();
        back_up(&console, "backup.zip");
        lose_store(&console);
        restore(&console, &["backup.zip"]).succeeds();
    }
}

#[test]
fn a_backup_from_the_first_release_restores_and_is_said_to_be_unauthenticated() {
    let (console, fixture) =
        (Console::init(), Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1"));
    lose_store(&console);
    fs::copy(fixture.join("data/seal.key"), console.dir().join("seal.key")).unwrap();
    let said = restore(&console, &[fixture.join("backup.zip").to_str().unwrap(), "--no-guard"]);
    assert!(said.succeeds().stdout.contains("did not authenticate its secrets"));
}
