//! The commands that set and take a passphrase on the host.

use std::fs;

use sigledger_tests::Console;

use crate::seal::{PASSPHRASE, feed, phase, set_passphrase, unlock};

const NEXT: &str = "another phrase altogether";

#[test]
fn a_passphrase_is_set_rotated_and_removed_and_no_old_copy_of_the_key_file_opens_the_store() {
    let mut console = Console::init();
    let file = console.dir().join("seal.key");
    let bare = fs::read_to_string(&file).unwrap();
    assert!(set_passphrase(&console).stdout.contains("no earlier copy of the file opens"));
    assert!(!fs::read_to_string(&file).unwrap().contains(bare.trim()));
    fs::copy(&file, console.scratch().join("old.key")).unwrap();

    fs::write(console.scratch().join("next"), format!("{NEXT}\r\n")).unwrap();
    let rotate = "seal passphrase --dir data --passphrase-file - --new-passphrase-file next";
    feed(&console, rotate, NEXT).fails_with("the passphrase is wrong");
    feed(&console, rotate, PASSPHRASE).succeeds();
    let key_id = console.api_key().split('_').nth(1).unwrap();
    for command in ["rebuild --dir data", &format!("admin-key --dir data --keep {key_id}")] {
        feed(&console, command, "").fails_with("a passphrase is needed");
        let command = format!("{command} --passphrase-file -");
        feed(&console, &command, PASSPHRASE).fails_with("the passphrase is wrong");
        feed(&console, &command, NEXT).succeeds();
    }
    feed(&console, "rebuild --dir data --seal-key-file old.key --passphrase-file -", PASSPHRASE)
        .fails_with("the key file does not unseal");
    console.serve(&[]);
    unlock(&console, NEXT).succeeds();
    feed(&console, rotate, NEXT).fails_with("another sigledger process is using it");
    console.stop();

    feed(&console, "seal passphrase --dir data --remove --passphrase-file next", "").succeeds();
    fs::write(console.scratch().join("bare.key"), bare).unwrap();
    feed(&console, "rebuild --dir data --seal-key-file bare.key", "")
        .fails_with("the key file does not unseal");
    assert!(!console.dir().join("locked-tls.pem").exists());
    console.serve(&[]);
    assert_eq!(phase(console.url()), "login");
    console.audit();
}

#[test]
fn init_accepts_only_a_valid_passphrase_and_a_damaged_key_file_is_named() {
    let console = Console::init();
    let init = "init --dir other --passphrase-file -";
    feed(&console, init, "short").fails_with("12 to 1024 characters");
    feed(&console, init, "the first line\nand a second").fails_with("one line");
    feed(&console, init, PASSPHRASE).succeeds();
    let rebuild = || feed(&console, "rebuild --dir other --passphrase-file -", PASSPHRASE);
    rebuild().succeeds();
    let decomposed = PASSPHRASE.replace('\u{fc}', "u\u{308}");
    feed(&console, "rebuild --dir other --passphrase-file -", &decomposed).succeeds();

    let file = console.scratch().join("other/seal.key");
    let genuine = fs::read_to_string(&file).unwrap();
    for (from, to, cause) in [
        (":65536", ":4000000000", "out of bounds"),
        ("\"passes\":3", "\"passes\":0", "out of bounds"),
        ("\"passes\":3", "\"passes\":1", "the passphrase is wrong"),
        ("argon2id", "scrypt", "a newer version"),
        ("\"salt\":\"", "\"salt\":\"0", "damaged"),
    ] {
        fs::write(&file, genuine.replace(from, to)).unwrap();
        rebuild().fails_with(cause);
    }
}

#[test]
fn another_ledgers_key_file_unlocks_nothing() {
    let (mut console, other) = (Console::init(), Console::init());
    set_passphrase(&other);
    fs::copy(other.dir().join("seal.key"), console.dir().join("seal.key")).unwrap();
    console.serve(&[]);
    unlock(&console, PASSPHRASE).fails_with("Its log has the cause");
    assert!(console.logs().contains("is not the one that this ledger was made with"));
    assert_eq!(phase(console.url()), "unlock");
}

#[test]
fn after_a_reset_the_console_waits_for_its_admin() {
    let mut console = Console::init();
    let reset = "reset --dir data --recovery-key-file recovery-key.pem --force --passphrase-file -";
    let said = feed(&console, reset, PASSPHRASE).succeeds().stdout;
    let api_key = said.lines().find(|line| line.contains("SIGLEDGER_API_KEY")).unwrap();
    console.serve(&[]);
    console.api().download("/log/checkpoint").map(drop).unwrap();
    unlock(&console, PASSPHRASE).succeeds();
    assert_eq!(phase(console.url()), "admin_recovery");

    let url = |path| format!("{}{path}", console.url());
    let open = |path| crate::seal::browser().get(url(path)).send().unwrap();
    assert!(said.contains("/recovery") && open("/sign-in").text().unwrap().contains("/recovery"));
    assert!(open("/recovery").text().unwrap().contains("Recover the admin"));
    let (email, password) = (("email", "admin@example.com"), ("password", "a new long password"));
    let submit = |api_key, again| {
        let fields = [("api_key", api_key), email, password, ("again", again)];
        crate::seal::form(&url("/recovery"), &fields).send().unwrap()
    };
    assert_eq!(submit(console.api_key(), password.1).status(), 401);
    assert_eq!(submit(api_key, "a slip").status(), 400);
    assert_eq!(submit(api_key, password.1).headers()["location"], "/sign-in/code");
    assert_eq!(phase(console.url()), "login");
    assert_eq!(submit(api_key, password.1).status(), 409);
    assert_eq!(open("/recovery").headers()["location"], "/sign-in");
    let signed_in = crate::seal::form(&url("/sign-in"), &[email, password]).send().unwrap();
    assert_eq!(signed_in.headers()["location"], "/sign-in/code");
}
