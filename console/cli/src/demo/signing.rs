//! The demo's steps about operators' signatures. Its keys are PEM files, which need no OpenSSH.

use anyhow::{Context, Result};
use serde_json::Value;
use sigledger_api::access::CreatedApiKey;
use sigledger_core::SecretKey;
use sigledger_host as host;
use zeroize::Zeroizing;

use super::checks::check_logged;
use super::stage::{CONSOLE, Stage, answer, relay, tell};
use crate::output::WAITING;

/// The names of the two admins' files. `.key` holds an API key, and `.pem` a signing key.
pub(super) const FIRST: &str = "admin";
pub(super) const SECOND: &str = "second-admin";

pub(super) fn turn_on(stage: &mut Stage) -> Result<()> {
    let file = make_signing_key(stage, FIRST)?;
    tell(format!("The admin has made the key {file}. An OpenSSH key in ssh-agent does as well."))?;
    stage.run_line(&format!("signing on --signing-key {file} --name laptop"))?;
    check_logged(stage, "signing.enabled")?;
    tell(format!("$ export SIGLEDGER_SIGNING_KEY={file}"))?;
    stage.variables.push(("SIGLEDGER_SIGNING_KEY", file));
    tell("From here on, each command that gives trust shows its claim, and signs it.")
}

pub(super) fn second_admin(stage: &mut Stage) -> Result<()> {
    stage.run_line(&format!("operator create {SECOND} --role admin"))?;
    make_keys(stage, SECOND)?;
    stage.run_line(&format!("signing-key add {SECOND}.pem --operator {SECOND} --name laptop"))?;
    check_logged(stage, "signing_key.added")?;
    stage.run_line("signing quorum quarantine --signers 2")?;
    check_logged(stage, "signing.quorum_set").map(drop)
}

/// Writes an API key and a new signing key for an operator, and returns the API key.
pub(super) fn make_keys(stage: &Stage, operator: &str) -> Result<String> {
    let create = ["api-key", "create", "laptop", "--operator", operator, "--json"];
    let CreatedApiKey { api_key, .. } = answer(stage.start(CONSOLE, &create)?)?;
    host::write_durably(&stage.path(&format!("{operator}.key")), api_key.as_bytes(), 0o600)?;
    make_signing_key(stage, operator).map(|_| api_key)
}

/// Runs a command whose action must wait for a second signature, and returns the proposal's id.
pub(super) fn propose(stage: &Stage, args: &[&str]) -> Result<String> {
    let mut process = stage.start(CONSOLE, &[args, &["--json"]].concat())?;
    process.exits_with(WAITING.into())?;
    relay(&process.stderr()?)?;
    let waiting: Value = serde_json::from_str(&process.stdout()?)?;
    Ok(waiting["proposal"]["id"].as_str().context("the proposal has no id")?.to_owned())
}

/// Has the second admin sign a proposal, which completes it.
pub(super) fn countersign(stage: &Stage, proposal: &str) -> Result<()> {
    let keys = format!("--api-key-file {SECOND}.key --signing-key {SECOND}.pem");
    stage.run_line(&format!("proposal sign {proposal} {keys} --yes"))
}

fn make_signing_key(stage: &Stage, operator: &str) -> Result<String> {
    let (file, seed) = (format!("{operator}.pem"), Zeroizing::new(host::random()?));
    let pem = SecretKey::from_seed(&seed).to_pem()?;
    host::write_durably(&stage.path(&file), pem.as_bytes(), 0o600)?;
    Ok(file)
}
