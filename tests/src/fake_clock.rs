use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use sigledger_host as host;
use tempfile::TempDir;

use crate::{Process, wait_for};

/// A wall clock that a test can change while processes run on it. Their monotonic timers are not
/// affected.
pub struct FakeClock(TempDir);

impl FakeClock {
    /// Makes a clock that is off by `offset`, such as `+10d`, or `-30` for seconds.
    pub fn at(offset: &str) -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set(offset);
        clock
    }

    /// Makes a clock that shows this many seconds after the fixture in this folder was frozen.
    pub fn after_freezing(fixture: &Path, seconds: i64) -> Self {
        let then = std::fs::read_to_string(fixture.join("frozen-at")).unwrap().trim().parse();
        Self::at(&format!("{:+}", host::skew_seconds(then.unwrap(), host::now()) + seconds))
    }

    /// Makes the clock jump to another offset from the real time.
    pub fn set(&self, offset: &str) {
        host::write_durably(&self.0.path().join("offset"), offset.as_bytes(), 0o600).unwrap();
    }

    /// Makes a command run on this clock.
    pub fn drive<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        with_faketime(command)
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("offset"))
            .env("FAKETIME_NO_CACHE", "1")
    }
}

/// Makes all of a command's clocks and sleeps run `factor` times as fast, so that a test need not
/// wait out a long timer in real time.
pub fn speed_up_time(command: &mut Command, factor: u32) -> &mut Command {
    with_faketime(command).env("DONT_FAKE_MONOTONIC", "0").env("FAKETIME", format!("+0 x{factor}"))
}

/// Preloads libfaketime into a command. The `faketime` program forks and would receive the signals
/// meant for the command, so it is only asked where its library is.
pub(crate) fn with_faketime(command: &mut Command) -> &mut Command {
    static LIBRARY: LazyLock<String> = LazyLock::new(|| {
        let ask = ["-m", "-f", "+0", "printenv", "LD_PRELOAD"];
        // `faketime` names a semaphore after its process id, and fails if a killed process has left
        // one of that name behind. Another try gets another id.
        wait_for("faketime to name its library", || {
            let said = Process::start(Command::new("faketime").args(ask)).wait();
            (!said.stderr.contains("File exists")).then(|| said.succeeds().stdout)
        })
    });
    command.env("LD_PRELOAD", LIBRARY.trim()).env("DONT_FAKE_MONOTONIC", "1")
}
