use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use sigledger_api::sensor::{HEARTBEAT, Heartbeat, Pulse};
use sigledger_api::{Client, ClientError, Credential};
use sigledger_core::{Digest, Id};
use tempfile::TempDir;

use crate::{Console, Output, Process, command, copy_folder, wait_for, wait_until};

/// A state folder for the real `sigledger-sensor` to run on.
pub struct Sensor {
    home: TempDir,
}

impl Default for Sensor {
    fn default() -> Self {
        Self { home: TempDir::new().unwrap() }
    }
}

impl Sensor {
    /// Enrolls a new sensor with a token that needs no approval.
    pub fn enrolled(console: &Console) -> Self {
        Self::enrolled_with(console, &[])
    }

    /// Like [`Self::enrolled`], with these flags for `enroll`.
    #[track_caller]
    pub fn enrolled_with(console: &Console, flags: &[&str]) -> Self {
        let sensor = Self::default();
        sensor.enroll(console.approved_token(1), flags).wait().succeeds();
        sensor
    }

    /// Copies the state folder, as if the machine's disk had been cloned.
    pub fn cloned(&self) -> Self {
        let clone = Self::default();
        copy_folder(&self.dir(), &clone.dir());
        clone
    }

    /// Returns the state folder, which the first `enroll` creates.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("state")
    }

    /// Returns a `sigledger-sensor` command on this state folder.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut sensor = command("sigledger-sensor");
        sensor.args(args).arg("--state-dir").arg(self.dir());
        sensor
    }

    /// Starts `enroll`, with a token file that holds these bytes.
    pub fn enroll(&self, token_file: impl AsRef<[u8]>, flags: &[&str]) -> Process {
        Process::start(&mut self.enroll_command(token_file, flags))
    }

    /// Returns the command that [`Self::enroll`] starts.
    pub fn enroll_command(&self, token_file: impl AsRef<[u8]>, flags: &[&str]) -> Command {
        let path = self.home.path().join(Digest::of(token_file.as_ref()).hex());
        fs::write(&path, token_file).unwrap();
        let mut enroll = self.command(&["enroll"]);
        enroll.arg("--token-file").arg(path).args(flags);
        enroll
    }

    /// Starts `enroll`, and waits until its request is in the queue.
    pub fn request(&self, token: &str, flags: &[&str]) -> Process {
        let mut enroll = self.enroll(token, flags);
        enroll.wait_for_text("Waiting for an operator");
        enroll
    }

    /// Starts `run`, with quick heartbeats.
    pub fn run(&self) -> Process {
        Process::start(&mut self.command(&["run", "--heartbeat", "50ms"]))
    }

    /// Starts `run`, with an hour between heartbeats.
    pub fn run_slowly(&self, flags: &[&str]) -> Process {
        Process::start(self.command(&["run", "--heartbeat", "1h"]).args(flags))
    }

    /// Runs `status --json`.
    pub fn status(&self) -> Output {
        Process::start(&mut self.command(&["status", "--json"])).wait()
    }

    /// Waits until the `status` command reports this status, and returns its report. Asserts that
    /// the exit code fits the status.
    #[track_caller]
    pub fn wait_for_status(&self, status: &str) -> Value {
        let found = || Some(self.status()).filter(|found| found.json()["status"] == status);
        let output = wait_for(&format!("the status {status}"), found);
        assert_eq!(output.code, Some(i32::from(status != "enrolled")));
        output.json()
    }

    /// Waits until the sensor has accepted the console's newest checkpoint.
    #[track_caller]
    pub fn wait_until_current(&self, console: &Console) {
        wait_until("the sensor to see the newest checkpoint", || {
            let head = serde_json::to_value(console.checkpoint().head()).unwrap();
            self.status().json()["checkpoint"] == head
        });
    }

    /// Returns the sensor's id.
    pub fn id(&self) -> Id {
        self.status().json()["id"].as_str().unwrap().parse().unwrap()
    }

    /// Reads a file in the state folder.
    #[track_caller]
    pub fn file(&self, name: &str) -> String {
        fs::read_to_string(self.dir().join(name)).unwrap()
    }

    /// Sends a heartbeat as another program on the host would, using the text of a `client.pem`.
    pub fn heartbeat_with(&self, pem: &str) -> Result<Pulse, ClientError> {
        let state: Value = self.file("state.json").parse().unwrap();
        let ca = state["ca"].as_str().unwrap().parse().unwrap();
        let own = Credential { certificate: pem, key: pem };
        Client::sensor(state["urls"][0].as_str().unwrap(), ca, Some(own))?
            .post(HEARTBEAT, &Heartbeat::default())
    }
}
