//! The state that the tour's parts share, and their calls to the console's API.

use anyhow::{Context, Result};
use serde_json::Value;
use sigledger_api::Client;

use crate::demo::process::Process;
use crate::demo::stage::Stage;

/// The state of the tour, which continues from the demo's own steps.
pub(super) struct Tour<'a> {
    pub(super) stage: &'a mut Stage,
    pub(super) url: String,
    pub(super) admin: Client,
    /// The client of a person with the operator role, who does the daily work.
    pub(super) on_call: Client,
    pub(super) sensors: Vec<Process>,
}

impl Tour<'_> {
    /// Runs a command that gives trust as the `on-call` operator, who signs it.
    pub(super) fn as_on_call(&self, args: &[&str]) -> Result<Value> {
        self.stage.ask(&[args, &ON_CALL].concat())
    }
}

/// The options with which a command acts and signs as the `on-call` operator.
pub(super) const ON_CALL: [&str; 5] =
    ["--api-key-file", "on-call.key", "--signing-key", "on-call.pem", "--yes"];

/// Makes a request that needs no signature.
pub(super) fn post(client: &Client, path: &str, body: Value) -> Result<Value> {
    client.append(&format!("/api/v1/{path}"), &body, None).with_context(|| format!("POST {path}"))
}

pub(super) fn field<'a>(answer: &'a Value, name: &'static str) -> Result<&'a str> {
    answer[name].as_str().with_context(|| format!("the answer has no {name}"))
}
