use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use sigledger_core::Vkey;
use sigledger_core::witness::WitnessKey;
use tempfile::TempDir;

use crate::{Process, command, wait_for};

/// A `sigledger-verify witness` in a temporary folder.
pub struct Witness {
    // Fields are dropped in order, so the process ends before its folder is deleted.
    process: Option<Process>,
    home: TempDir,
    name: String,
    key: WitnessKey,
    url: String,
}

impl Witness {
    /// Starts a new witness that cosigns for these ledger keys. `name` is also its name in a
    /// witness policy.
    pub fn start(name: &str, logs: &[&Vkey]) -> Self {
        Self::start_with(command("sigledger-verify"), name, logs)
    }

    /// Like [`Self::start`], with a `sigledger-verify` command that has an environment of its own.
    pub fn start_with(verify: Command, name: &str, logs: &[&Vkey]) -> Self {
        let home = TempDir::new().unwrap();
        let (process, key, url) =
            launch(verify, &home, name, &format!("http://{}", crate::reserve_address()), logs);
        Self { process: Some(process), home, name: name.into(), key, url }
    }

    /// Starts the witness again, on the same port.
    pub fn serve(&mut self, logs: &[&Vkey]) {
        let verify = command("sigledger-verify");
        let (process, key, _) = launch(verify, &self.home, &self.name, &self.url, logs);
        (self.process, self.key) = (Some(process), key);
    }

    /// Stops the witness with SIGTERM, and asserts that it exits cleanly.
    pub fn stop(&mut self) {
        self.process.take().unwrap().terminate().succeeds();
    }

    /// Kills the witness with SIGKILL.
    pub fn kill(&mut self) {
        self.process.take().unwrap().kill();
    }

    /// Returns the witness's folder.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("witness")
    }

    /// Returns the witness's public key.
    pub fn key(&self) -> &WitnessKey {
        &self.key
    }

    /// Returns the URL under which the witness's routes are.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Returns what the witness has logged since it last started.
    pub fn logs(&self) -> String {
        self.process.as_ref().unwrap().stderr()
    }

    /// Returns the line that names this witness in a policy, with its newline.
    pub fn policy_line(&self) -> String {
        format!("witness {} {} {}\n", self.name, self.key, self.url)
    }

    /// Returns a policy whose quorum is this witness alone.
    pub fn policy(&self) -> String {
        format!("{}quorum {}\n", self.policy_line(), self.name)
    }
}

fn launch(
    mut verify: Command,
    home: &TempDir,
    name: &str,
    url: &str,
    logs: &[&Vkey],
) -> (Process, WitnessKey, String) {
    verify.args(["witness", "--output", "json", "--name", name, "--dir", "witness"]);
    verify.args(["--listen", url.trim_start_matches("http://"), "--log"]);
    verify.args(logs.iter().map(ToString::to_string)).current_dir(home.path());
    let mut process = Process::start(&mut verify);
    process.wait_for_text("\"url\"");
    let ready: Value = wait_for("a whole line", || process.stdout().parse().ok());
    let [key, url] = ["vkey", "url"].map(|field| ready[field].as_str().unwrap().to_owned());
    (process, key.parse().unwrap(), url)
}
