//! The folder `DIR.seal`, which the packages make so that the key file is outside the data folder.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use sigledger_tests::Console;

use crate::seal::feed;

/// Makes the folder, and returns the key file's paths inside and outside the data folder.
fn make_key_folder(console: &Console) -> [PathBuf; 2] {
    let folder = console.scratch().join("data.seal");
    fs::create_dir(&folder).unwrap();
    [console.dir(), folder].map(|folder| folder.join("seal.key"))
}

#[test]
fn the_unit_and_the_debian_package_make_the_folder_beside_their_data_folder() {
    let unit = include_str!("../../../packaging/systemd/sigledger.service");
    assert!(unit.contains(" serve --dir /var/lib/sigledger\n"));
    let folders = unit.lines().find_map(|line| line.strip_prefix("StateDirectory=")).unwrap();
    assert!(folders.split(' ').any(|folder| folder == "sigledger.seal"));
    let postinst = include_str!("../../../packaging/debian/sigledger/postinst");
    assert!(postinst.contains(" /var/lib/sigledger.seal"));
}

#[test]
fn a_new_ledger_keeps_its_key_file_in_the_folder() {
    let console = Console::init();
    fs::create_dir(console.scratch().join("other.seal")).unwrap();
    let said = feed(&console, "init --dir other/", "").succeeds().stdout;
    assert!(said.contains("other.seal/seal.key") && !said.contains("--seal-key-file"), "{said}");
    assert!(!console.scratch().join("other/seal.key").exists());
    feed(&console, "rebuild --dir other", "").succeeds();
}

#[test]
fn the_first_start_after_an_upgrade_moves_the_key_file_and_every_command_finds_it() {
    let mut console = Console::init();
    let [inside, outside] = make_key_folder(&console);
    let key = fs::read(&inside).unwrap();
    feed(&console, "rebuild --dir data", "").succeeds();
    console.serve(&[]);
    assert!(!inside.exists() && console.logs().contains("moved the key file"));
    assert_eq!(fs::read(&outside).unwrap(), key);
    assert_eq!(outside.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    console.stop();

    // A move that was cut short leaves both files.
    fs::copy(&outside, &inside).unwrap();
    console.serve(&[]);
    console.stop();
    feed(&console, "seal passphrase --dir data --remove", "").succeeds();
    console.reset(&[]);
    console.serve(&[]);
    console.record("after the reset");
    assert!(!inside.exists());
}

#[test]
fn another_key_file_in_the_folder_is_never_replaced_and_a_named_key_file_is_never_moved() {
    let mut console = Console::init();
    let [inside, outside] = make_key_folder(&console);
    fs::write(&outside, "ab".repeat(32)).unwrap();
    feed(&console, "serve --dir data", "").fails_with("another key file is there");
    assert_eq!(fs::read_to_string(&outside).unwrap(), "ab".repeat(32));

    fs::remove_file(&outside).unwrap();
    console.serve(&["--seal-key-file", inside.to_str().unwrap()]);
    assert!(inside.exists() && !outside.exists());
}
