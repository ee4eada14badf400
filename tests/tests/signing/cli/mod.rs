//! Signing with the command line.

mod grants;
mod lies;
mod openssh;
mod people;

use std::fs;
use std::process::Command;

use sigledger_core::SecretKey;
use sigledger_tests::{Console, Output, Process};

/// The exit code of a command whose proposal waits.
const WAITING: Option<i32> = Some(3);

/// Starts a console with signing on. Its commands sign with the admin's key, `admin.pem`.
fn signing_console() -> Console {
    let mut console = Console::start();
    make_key(&console, "admin.pem");
    console.set("SIGLEDGER_SIGNING_KEY", Some("admin.pem"));
    let said = run(&console, "signing on").succeeds().stderr;
    assert!(said.contains("earlier token") && said.contains("recovery key can sign"), "{said}");
    console
}

fn make_key(console: &Console, file: &str) {
    let key = SecretKey::from_seed(&sigledger_host::random().unwrap());
    write(console, file, &key.to_pem().unwrap());
}

fn write(console: &Console, file: &str, text: &str) {
    fs::write(console.scratch().join(file), text).unwrap();
}

/// Makes a `sigledger` command from a line that is split at its spaces. It has no ssh-agent.
fn command(console: &Console, line: &str) -> Command {
    let mut command = console.command(&Vec::from_iter(line.split(' ')));
    command.env_remove("SSH_AUTH_SOCK");
    command
}

fn run(console: &Console, line: &str) -> Output {
    Process::start(&mut command(console, line)).wait()
}

/// Returns the id of the proposal that a command has left waiting.
#[track_caller]
fn waiting(output: &Output) -> String {
    assert_eq!(output.code, WAITING, "{output:?}");
    let (_, rest) = output.stderr.split_once("  sigledger proposal sign ").unwrap();
    rest[..16].to_owned()
}

/// Asserts that a command succeeds, and whether its entries came with a signature.
#[track_caller]
fn assert_signs(console: &Console, mut command: Command, is_signed: bool) -> Output {
    let before = console.entries("proposal.signed").len();
    let output = Process::start(&mut command).wait().succeeds();
    assert_eq!(
        console.entries("proposal.signed").len() > before,
        is_signed,
        "{command:?}: {output:?}"
    );
    output
}
