use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use sigledger_core::Vkey;
use sigledger_core::witness::WitnessKey;
use tempfile::TempDir;

use crate::{Process, command, wait_for};

/// A `sigledger-verify witness` in a temporary folder.
pub struct Witness {
    // Before the folder, so that it ends before its folder goes.
    process: Option<Process>,
    home: TempDir,
    name: String,
    key: WitnessKey,
    url: String,
}

impl Witness {
    /// A new witness that cosigns for these keys. `name` is also its name in a policy.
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

    /// Serves again, on the same port.
    pub fn serve(&mut self, logs: &[&Vkey]) {
        let verify = command("sigledger-verify");
        let (process, key, _) = launch(verify, &self.home, &self.name, &self.url, logs);
        (self.process, self.key) = (Some(process), key);
    }

    /// Stops it with SIGTERM, and asserts that it exits cleanly.
    pub fn stop(&mut self) {
        self.process.take().unwrap().terminate().succeeds();
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.process.take().unwrap().kill();
    }

    /// Its folder.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("witness")
    }

    /// Its key.
    pub fn key(&self) -> &WitnessKey {
        &self.key
    }

    /// The prefix of its routes.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// What this run has logged.
    pub fn logs(&self) -> String {
        self.process.as_ref().unwrap().stderr()
    }

    /// Its line in a policy, with the newline.
    pub fn policy_line(&self) -> String {
        format!("witness {} {} {}\n", self.name, self.key, self.url)
    }

    /// A policy whose quorum is this witness.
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
