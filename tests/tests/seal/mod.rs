//! The key file and its passphrase, the recovery key, the locked console and the first start.

mod data_key;
mod first_start;
mod key_folder;
mod locked;
mod passphrase;
mod recovery_key;

use std::fs;
use std::path::Path;

use reqwest::blocking::Client;
use serde_json::Value;
use sigledger_tests::{Console, Output, Process, files_under};

const PASSPHRASE: &str = "seven brass kettles, s\u{fc}dlich";

fn browser() -> Client {
    let builder = Client::builder().no_proxy().tls_certs_only([]);
    builder.redirect(reqwest::redirect::Policy::none()).build().unwrap()
}

fn get(url: &str, path: &str) -> Value {
    browser().get(format!("{url}{path}")).send().unwrap().json().unwrap()
}

fn phase(url: &str) -> Value {
    get(url, "/api/bootstrap/state")["phase"].take()
}

/// Posts a form as a browser would, with every byte escaped.
pub(crate) fn form(url: &str, fields: &[(&str, &str)]) -> reqwest::blocking::RequestBuilder {
    let escape = |text: &str| text.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>();
    let fields: Vec<_> =
        fields.iter().map(|(name, value)| format!("{name}={}", escape(value))).collect();
    let post = browser().post(url).body(fields.join("&"));
    post.header("content-type", "application/x-www-form-urlencoded")
}

/// Runs a command with `input` on its standard input.
fn feed(console: &Console, args: &str, input: &str) -> Output {
    let args: Vec<_> = args.split(' ').collect();
    Process::start_with_input(&mut console.command(&args), input.as_bytes()).wait()
}

fn set_passphrase(console: &Console) -> Output {
    feed(console, "seal passphrase --dir data --new-passphrase-file -", PASSPHRASE).succeeds()
}

fn unlock(console: &Console, passphrase: &str) -> Output {
    feed(console, "unlock --passphrase-file -", passphrase)
}

#[track_caller]
fn assert_nowhere(secret: &str, folder: &Path, log: &str) {
    assert!(log.contains("opened the ledger") && !log.contains(secret), "{log}");
    for file in files_under(folder) {
        let bytes = fs::read(&file).unwrap();
        assert!(!bytes.windows(secret.len()).any(|window| window == secret.as_bytes()), "{file:?}");
    }
}
