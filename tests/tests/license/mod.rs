//! Licenses, from the vendor's key to the limits that they set, on the real binaries.

mod domains;
mod import;
mod limits;
mod vendor;

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::SecretKey;
use sigledger_core::license::sign_bundle;
use sigledger_host as host;
use sigledger_tests::{Console, Output};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) fn vendor_key() -> SecretKey {
    SecretKey::from_seed(&[9; 32])
}

fn license_id(number: u8) -> String {
    format!("lic-00000000-0000-4000-8000-{number:012}")
}

/// Signs a one-year license for ten nodes, with these fields changed.
pub(crate) fn bundle(number: u8, changes: Value) -> Value {
    let now = host::now();
    let mut payload = json!({
        "customer_id": "caf\u{e9}", "workspace_id": "w", "license_id": license_id(number),
        "plan": "scale", "max_protected_nodes": 10, "issued_at": now,
        "valid_from": now - DAY * 100, "valid_until": now + DAY * 365, "grace_until": now + DAY * 395,
    });
    payload.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    sign_bundle(&payload, &vendor_key())
}

fn with_vendor_key() -> Console {
    let console = Console::start();
    pin(&console);
    console
}

fn pin(console: &Console) {
    cli_on_file(console, &["license", "pin"], vendor_key().public().to_pem().unwrap()).succeeds();
}

fn import(console: &Console, bundle: &Value) -> Output {
    cli_on_file(console, &["license", "import"], bundle.to_string())
}

fn cli_on_file(console: &Console, args: &[&str], bytes: impl AsRef<[u8]>) -> Output {
    let path = console.scratch().join("given");
    fs::write(&path, bytes).unwrap();
    console.cli(&[args, &[path.to_str().unwrap()]].concat())
}

fn status(console: &Console) -> Value {
    console.cli(&["license", "status", "--json"]).succeeds().json()
}
