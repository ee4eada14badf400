//! RFC 3161 timestamps, from `openssl ts`.

pub(crate) mod authority;
mod console;
mod tokens;
mod verdicts;

use std::path::Path;

use serde_json::Value;
use sigledger_tests::{Console, wait_until};

use self::authority::Authority;
use crate::witness::http;

/// Verifies a source under an authority's root, and returns what the verdict says of timestamps.
#[track_caller]
pub(crate) fn stamps(console: &Console, source: impl AsRef<Path>, authority: &Authority) -> Value {
    let flags = ["--tsa-roots", &authority.roots_file(), "--strict", "--json"];
    console.verify(source, &flags).succeeds().json()["timestamps"].clone()
}

/// Returns the console's first file of timestamps.
pub(crate) fn served(console: &Console) -> String {
    http().get(format!("{}/log/timestamps/0", console.url())).send().unwrap().text().unwrap()
}

/// Returns that file, once it has a timestamp on the whole ledger.
#[track_caller]
pub(crate) fn wait_for_stamp(console: &Console) -> String {
    let start = format!("{} ", console.size());
    wait_until("a timestamp", || served(console).lines().any(|line| line.starts_with(&start)));
    served(console)
}
