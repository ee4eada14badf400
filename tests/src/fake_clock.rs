use std::path::Path;
use std::process::Command;

use sigledger_api::host;
use tempfile::TempDir;

use crate::{Process, wait_for};

/// A wall clock that a test can set while processes run on it. Their timers are left alone.
pub struct FakeClock(TempDir);

impl FakeClock {
    /// One that is off by `offset`, such as `+10d`, or `-30` for seconds.
    pub fn at(offset: &str) -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set(offset);
        clock
    }

    /// One that shows this many seconds after the fixture in that folder was frozen.
    pub fn after_freezing(fixture: &Path, seconds: i64) -> Self {
        let then = std::fs::read_to_string(fixture.join("frozen-at")).unwrap().trim().parse();
        Self::at(&format!("{:+}", host::skew_seconds(then.unwrap(), host::now()) + seconds))
    }

    /// Makes it jump to another offset from the real time.
    pub fn set(&self, offset: &str) {
        host::write_durably(&self.0.path().join("offset"), offset.as_bytes(), 0o600).unwrap();
    }

    /// Has a command run on it.
    pub fn drive<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        with_faketime(command)
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("offset"))
            .env("FAKETIME_NO_CACHE", "1")
    }
}

/// `faketime` itself forks, and would take the signals. So it only names its library.
pub(crate) fn with_faketime(command: &mut Command) -> &mut Command {
    let ask = ["-m", "-f", "+0", "printenv", "LD_PRELOAD"];
    // It names a semaphore after its process id, and fails if a killed process has left that behind.
    let library = wait_for("faketime to name its library", || {
        let said = Process::start(Command::new("faketime").args(ask)).wait();
        (!said.stderr.contains("File exists")).then(|| said.succeeds().stdout)
    });
    command.env("LD_PRELOAD", library.trim()).env("DONT_FAKE_MONOTONIC", "1")
}
