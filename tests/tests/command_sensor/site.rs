//! An honest console, and a running sensor with one approver.

use std::fs;
use std::io::Read;
use std::path::PathBuf;

use serde_json::{Value, json};
use sigledger_api::ClientError;
use sigledger_api::command::{Approval, CommandView};
use sigledger_core::Id;
use sigledger_core::approval::{Decision, ExecutedClaim, SALT_BYTES};
use sigledger_core::status::CommandStatus;
use sigledger_tests::{Approver, Console, Output, Process, Sensor, wait_for, wait_until};

pub(crate) struct Site {
    pub(crate) process: Option<Process>,
    pub(crate) console: Console,
    pub(crate) sensor: Sensor,
    pub(crate) id: Id,
    pub(crate) approver: Approver,
}

impl Site {
    pub(crate) fn new() -> Self {
        let console = Console::start();
        let (sensor, approver) = (Sensor::enrolled(&console), Approver::new(console.vkey().name()));
        sensor.pin(&approver);
        let site = Self { process: Some(sensor.run()), id: sensor.id(), console, sensor, approver };
        site.wait_until_reported();
        site
    }

    /// Sends SIGKILL to the sensor, if it runs, and starts it again.
    pub(crate) fn restart(&mut self) {
        self.process.take().map(Process::kill);
        self.process = Some(self.sensor.run());
    }

    pub(crate) fn renew(&self) {
        self.console.decide(&self.id, "renew", None);
        wait_until("a renewal", || {
            self.console.history(&self.id).contains(&"sensor.certificate_activated")
        });
    }

    #[track_caller]
    pub(crate) fn on_host(&self, args: &[&str]) -> Output {
        let output = self.sensor.cli(args).succeeds();
        self.wait_until_reported();
        output
    }

    pub(crate) fn pin_another(&self) -> Approver {
        let approver = Approver::new(self.console.vkey().name());
        self.sensor.pin(&approver);
        self.wait_until_reported();
        approver
    }

    pub(crate) fn wait_until_reported(&self) {
        wait_until("the host's decisions to be reported", || {
            self.sensor.status().json()["approval"]["unsent"] == 0
        });
    }

    pub(crate) fn post(&self, path: &str, body: &Value) -> Result<Value, ClientError> {
        self.console.api().append(&format!("/api/v1/{path}"), body, None)
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.console.scratch().join(name)
    }

    /// Returns a script for the current user, which first leaves the mark that [`Self::runs`]
    /// counts.
    pub(crate) fn script(&self, text: &str) -> Value {
        json!({ "text": format!("echo >> {:?}\n{text}\n", self.file("runs")), "user": Sensor::user() })
    }

    pub(crate) fn runs(&self) -> usize {
        fs::read(self.file("runs")).unwrap_or_default().len()
    }

    pub(crate) fn request(&self, text: &str) -> Id {
        self.request_with(json!({ "script": self.script(text) }))
    }

    pub(crate) fn request_with(&self, mut command: Value) -> Id {
        (command["sensor"], command["reason"]) = (json!(self.id), json!("a test"));
        self.post("commands", &command).unwrap()["id"].as_str().unwrap().parse().unwrap()
    }

    /// Requests and approves a command.
    pub(crate) fn approved(&self, command: Value) -> Id {
        let id = self.request_with(command);
        self.decide(&self.approver, Decision::Approve, &id);
        id
    }

    /// Requests and approves a script, and waits until it has run.
    pub(crate) fn run(&self, text: &str) -> Id {
        let id = self.approved(json!({ "script": self.script(text) }));
        self.result(&id);
        id
    }

    pub(crate) fn submit(&self, approval: Approval) {
        self.post("approvals", &json!(approval)).unwrap();
    }

    pub(crate) fn decide(&self, by: &Approver, decision: Decision, id: &Id) {
        self.submit(Approval::Command(by.decide(decision, &self.view(id).manifest)));
    }

    pub(crate) fn release(&self, by: &Approver, decision: Decision, id: &Id) {
        let output = self.result(id).output.unwrap();
        self.submit(Approval::Output(by.release(decision, &self.view(id).manifest, output)));
    }

    pub(crate) fn view(&self, id: &Id) -> CommandView {
        self.console.api().get(&format!("/api/v1/commands/{id}"), &()).unwrap()
    }

    /// Asserts that a command still has this status after the sensor has had time to act.
    #[track_caller]
    pub(crate) fn stays(&self, id: &Id, status: &str) {
        self.console.wait_for_heartbeats(&self.id);
        assert_eq!(self.view(id).status.to_string(), status);
    }

    #[track_caller]
    pub(crate) fn result(&self, id: &Id) -> ExecutedClaim {
        let view = self.reported(id);
        view.result.unwrap_or_else(|| panic!("it was refused: {:?}", view.reason))
    }

    #[track_caller]
    pub(crate) fn is_refused(&self, id: &Id, cause: &str) {
        let reason = self.reported(id).reason.unwrap_or_else(|| panic!("it ran"));
        assert!(reason.as_str().contains(cause), "{reason}");
    }

    /// Returns a command's standard output, as the approver reads it on the host.
    pub(crate) fn output(&self, id: &Id) -> String {
        self.sensor.cli(&["output", id.as_str()]).succeeds().stdout
    }

    /// Waits until the console has a command's standard output and standard error, and returns
    /// both.
    #[track_caller]
    pub(crate) fn delivered(&self, id: &Id) -> [Vec<u8>; 2] {
        let delivered = wait_for("the output", || self.view(id).delivered);
        [delivered.stdout, delivered.stderr].map(|blob| {
            let (path, mut bytes) = (format!("/log/blobs/{}", blob.hex()), Vec::new());
            self.console.api().download(&path).unwrap().read_to_end(&mut bytes).unwrap();
            bytes.split_off(SALT_BYTES)
        })
    }

    #[track_caller]
    fn reported(&self, id: &Id) -> CommandView {
        let reported =
            |view: &CommandView| view.result.is_some() || view.status == CommandStatus::Refused;
        wait_for("the sensor's report", || Some(self.view(id)).filter(reported))
    }
}
