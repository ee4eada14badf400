//! Keys and signatures, exchanged with the real OpenSSL.

use std::fs;
use std::process::Command;

use sigledger_tests::{Output, Process};

use crate::cli_policy::{Desk, words};

#[test]
fn openssl_reads_our_keys_and_we_read_its_keys() {
    let desk = Desk::signed();
    assert_eq!(openssl(&desk, "pkey -in policy.key -pubout").stdout, desk.read("policy.pub"));

    for form in ["PEM", "DER"] {
        openssl(&desk, &format!("genpkey -algorithm ed25519 -outform {form} -out theirs.key"));
        openssl(&desk, &format!("pkey -in theirs.key -pubout -outform {form} -out theirs.pub"));
        desk.sign("theirs.key", 1).succeeds();
        desk.offline("policy verify rules --key theirs.pub").succeeds();
    }
    openssl(&desk, "genpkey -algorithm ed448 -out other.key");
    desk.sign("other.key", 1).fails_with("expected Ed25519");
}

#[test]
fn a_pack_signed_wholly_with_openssl_is_published() {
    const FOLDER: &str = "it's $(my) rules";
    let desk = Desk::new();
    fs::rename(desk.path("rules"), desk.path(FOLDER)).unwrap();
    openssl(&desk, "genpkey -algorithm ed25519 -out policy.key");
    openssl(&desk, "pkey -in policy.key -pubout -out policy.pub");
    let prepare = words("policy prepare --name base --version 1 --vkey data/ledger.vkey");
    let script = desk.console.cli(&[&prepare[..], &[FOLDER]].concat()).succeeds().stdout;
    let sign = |key| {
        let mut shell = Command::new("sh");
        shell.current_dir(desk.path("")).env("KEY", key);
        Process::start_with_input(&mut shell, script.as_bytes()).wait()
    };
    desk.run("policy key pin policy.pub").succeeds();

    sign("absent.key").fails_with("absent.key");
    desk.console.cli(&["policy", "publish", FOLDER]).fails_with("has no pack.json.sig");
    sign("policy.key").succeeds();
    desk.console.cli(&["policy", "publish", FOLDER]).succeeds();
    desk.console.audit();
}

#[track_caller]
fn openssl(desk: &Desk, line: &str) -> Output {
    let mut openssl = Command::new("openssl");
    Process::start(openssl.args(words(line)).current_dir(desk.path(""))).wait().succeeds()
}
