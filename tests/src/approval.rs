//! Signs an approver's statements, and runs the commands that a person gives on a sensor's host.

use std::fs;

use serde_json::{Value, json};
use sigledger_api::command::{Approval, CommandView};
use sigledger_core::approval::{
    Decision, DecisionClaim, Digests, GrantClaim, Manifest, ReleaseClaim, RevocationClaim, Terms,
};
use sigledger_core::{Id, SecretKey, Statement};
use sigledger_host as host;

use crate::{Author, Console, Output, Process, Sensor, wait_for, wait_until};

/// Someone who holds an approver's key.
pub struct Approver {
    /// The approver's secret key.
    pub key: SecretKey,
    origin: String,
}

impl Approver {
    /// Makes an approver with a new key, who signs for the ledger with this origin.
    pub fn new(origin: &str) -> Self {
        Self { key: Author::default().0, origin: origin.to_owned() }
    }

    /// Returns the id of the approver's key.
    pub fn id(&self) -> Id {
        self.key.public().id()
    }

    /// Approves or rejects a command.
    pub fn decide(&self, decision: Decision, manifest: &Manifest) -> Statement<DecisionClaim> {
        let claim = DecisionClaim {
            command: manifest.command.clone(),
            sensor: manifest.sensor.clone(),
            decision,
            at: host::now(),
            approver: self.id(),
            reason: None,
            manifest: manifest.digest(&self.origin),
        };
        Statement::sign(claim, &self.origin, &self.key)
    }

    /// Releases or withholds the output of a command.
    pub fn release(
        &self,
        decision: Decision,
        manifest: &Manifest,
        output: Digests,
    ) -> Statement<ReleaseClaim> {
        let (command, sensor) = (manifest.command.clone(), manifest.sensor.clone());
        let (at, approver) = (host::now(), self.id());
        let claim = ReleaseClaim { command, sensor, decision, at, approver, reason: None, output };
        Statement::sign(claim, &self.origin, &self.key)
    }

    /// Signs a pre-approval.
    pub fn grant(&self, terms: &Terms) -> Statement<GrantClaim> {
        let claim =
            GrantClaim { terms: terms.clone(), at: host::now(), approver: self.id(), reason: None };
        Statement::sign(claim, &self.origin, &self.key)
    }

    /// Revokes a pre-approval.
    pub fn revoke(&self, terms: &Terms) -> Statement<RevocationClaim> {
        let (preapproval, sensor) = (terms.id(), terms.sensor.clone());
        let claim =
            RevocationClaim { preapproval, sensor, seq: None, at: host::now(), reason: None };
        Statement::sign(claim, &self.origin, &self.key)
    }
}

impl Sensor {
    /// Runs a `sigledger-sensor` command to its end.
    pub fn cli(&self, args: &[&str]) -> Output {
        Process::start(&mut self.command(args)).wait()
    }

    /// Runs `pin` on a file that holds these bytes.
    pub fn pin_file(&self, bytes: impl AsRef<[u8]>, flags: &[&str]) -> Output {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        Process::start(self.command(&["pin"]).arg(file.path()).args(flags)).wait()
    }

    /// Pins an approver.
    #[track_caller]
    pub fn pin(&self, approver: &Approver) {
        self.pin_file(approver.key.public().to_pem().unwrap(), &[]).succeeds();
    }

    /// Returns the name of the user that the tests, and so their sensors, run as.
    pub fn user() -> String {
        let id = Process::start(std::process::Command::new("id").arg("-un")).wait();
        id.succeeds().stdout.trim().to_owned()
    }
}

impl Console {
    /// Has a running sensor run a script, and waits until the console has its released output.
    #[track_caller]
    pub fn run_command(&self, id: &Id, approver: &Approver, text: &str) -> Id {
        let post = |path, body: Value| -> Value { self.api().append(path, &body, None).unwrap() };
        wait_until("the pin to be reported", || {
            self.sensor(id).approvers.keys.contains(&approver.key.public())
        });
        let script = json!({ "text": text, "user": Sensor::user() });
        let made =
            post("/api/v1/commands", json!({ "sensor": id, "reason": "a test", "script": script }));
        let path = format!("/api/v1/commands/{}", made["id"].as_str().unwrap());
        let view = || self.api().get::<CommandView>(&path, &()).unwrap();
        let manifest = view().manifest;
        let approval = Approval::Command(approver.decide(Decision::Approve, &manifest));
        post("/api/v1/approvals", json!(approval));
        let output = wait_for("the command to run", || view().result).output.unwrap();
        let release = approver.release(Decision::Approve, &manifest, output);
        post("/api/v1/approvals", json!(Approval::Output(release)));
        wait_for("its output", || view().delivered);
        manifest.command
    }
}
