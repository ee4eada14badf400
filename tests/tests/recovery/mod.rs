//! A console that has lost its secrets, and `sigledger reset`, on the real binaries.

mod evidence;
mod guard;
mod handover;
mod reset;
mod sensors;

use std::fs;
use std::path::Path;

use sigledger_core::Vkey;
use sigledger_tests::{Console, Output, Process, command};

/// Deletes the key file, resets the console and starts it again. Returns the lost ledger key.
fn lose_and_reset(console: &mut Console) -> Vkey {
    console.stop();
    fs::remove_file(console.dir().join("seal.key")).unwrap();
    let lost = console.reset(&[]);
    console.serve(&[]);
    lost
}

fn verify(source: &Path, key: &Vkey, flags: &[&str]) -> Output {
    let mut verify = command("sigledger-verify");
    Process::start(verify.arg(source).arg("--key").arg(key.to_string()).args(flags)).wait()
}

#[track_caller]
fn audit(console: &Console) {
    console.verify(console.export(), &["--strict", "--allow", "ledger-recovered"]).succeeds();
}
