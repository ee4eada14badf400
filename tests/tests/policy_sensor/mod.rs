//! Signed policy on a real sensor, with an honest console.

mod crashes;
mod disk;
mod keys;
mod license;
mod reload;
mod rollout;

use std::fs;
use std::path::PathBuf;

use sigledger_core::Id;
use sigledger_tests::{Author, Console, Process, Sensor};

/// A console with versions 1 and 2 of a policy, and a sensor that has been assigned neither.
struct Fleet {
    console: Console,
    author: Author,
    sensor: Sensor,
    id: Id,
}

impl Fleet {
    fn new() -> Self {
        Self::enrolling(Console::start(), &[])
    }

    fn enrolling(console: Console, flags: &[&str]) -> Self {
        let (author, sensor) = (console.pin_author(None), Sensor::default());
        sensor.enroll(console.approved_token(1), flags).wait().succeeds();
        (1..=2).for_each(|version| console.publish(&author, version));
        Self { id: sensor.id(), console, author, sensor }
    }

    fn assign(&self, version: u64) -> u64 {
        self.console.assign(version, &format!("sensor:{}", self.id))
    }

    /// Assigns a version, and waits until the sensor has applied it.
    #[track_caller]
    fn apply(&self, version: u64) -> u64 {
        let assignment = self.assign(version);
        self.console.wait_for_applied(&self.id, assignment);
        assert_eq!(self.sensor.installed(), Some(version));
        assignment
    }

    /// Runs the sensor with a reload command that records what it is given, and then runs `then`.
    fn run(&self, then: &str, flags: &[&str]) -> Process {
        let command = format!(
            "echo $SIGLEDGER_POLICY_NAME $SIGLEDGER_POLICY_VERSION $SIGLEDGER_POLICY_MODE \
             $(cat \"$SIGLEDGER_POLICY_PATH\"/*.yaml 2>/dev/null) >> {:?}; {then}",
            self.scratch("reloads")
        );
        self.sensor.run_with(&[&["--reload-command", &command], flags].concat())
    }

    fn reloads(&self) -> Vec<String> {
        let noted = fs::read_to_string(self.scratch("reloads")).unwrap_or_default();
        noted.lines().map(str::to_owned).collect()
    }

    fn scratch(&self, name: &str) -> PathBuf {
        self.console.scratch().join(name)
    }

    /// Waits until the sensor has nothing more to do.
    #[track_caller]
    fn settle(&self) {
        self.console.wait_for_heartbeats(&self.id);
    }
}

/// Returns what the reload command of [`Fleet::run`] records for a complete, signed version.
fn loaded(version: u64, mode: &str) -> String {
    format!("base {version} {mode} version: {version} version: {version}")
}
