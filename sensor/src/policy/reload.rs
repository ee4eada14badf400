//! The local command that makes other programs read the policy folder again.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rustix::process::{Pid, Signal, kill_process_group};

use super::Applied;
use crate::identity::token::TOKEN_VARIABLE;

/// One run of the reload command. Dropping it while it runs kills its whole process group.
pub(crate) struct Reload {
    child: Child,
    started: Instant,
    timeout: Duration,
    lock: ReloadLock,
}

/// The lock that one run of the reload command holds.
///
/// The lock file is the command's standard input, so a run that outlives a killed sensor keeps the
/// lock. It therefore cannot finish after the next run and undo that one's work.
pub(crate) struct ReloadLock(File);

impl ReloadLock {
    /// Takes the lock. Returns `None` while an earlier run holds it, unless that run is `overdue`.
    pub(crate) fn take(path: &Path, overdue: bool) -> io::Result<Option<Self>> {
        if overdue {
            fs::remove_file(path)?;
        }
        let file = File::options().read(true).append(true).create(true).mode(0o600).open(path)?;
        Ok(file.try_lock().is_ok().then_some(Self(file)))
    }
}

impl Reload {
    /// Starts the command. Its output goes to the sensor's log, and never to the ledger.
    pub(crate) fn start(
        command: &str,
        timeout: Duration,
        folder: &Path,
        applied: &Applied,
        lock: ReloadLock,
    ) -> Result<Self> {
        let child = Command::new("/bin/sh")
            .args(["-c", command])
            .env("SIGLEDGER_POLICY_PATH", folder)
            .env("SIGLEDGER_POLICY_NAME", applied.name.as_ref().map_or("", |name| name.as_str()))
            .env(
                "SIGLEDGER_POLICY_VERSION",
                applied.version.map_or(String::new(), |v| v.to_string()),
            )
            .env("SIGLEDGER_POLICY_MODE", applied.mode.to_string())
            .env_remove(TOKEN_VARIABLE)
            .stdin(lock.0.try_clone()?)
            .stdout(io::stderr())
            .process_group(0)
            .spawn()
            .context("cannot start the reload command")?;
        Ok(Self { child, started: Instant::now(), timeout, lock })
    }

    /// Returns how the command ended, or `None` while it is running and has time left.
    pub(crate) fn outcome(&mut self) -> Option<Result<()>> {
        Some(match self.child.try_wait() {
            Ok(Some(status)) if status.success() => Ok(()),
            Ok(Some(status)) => Err(anyhow!("the reload command failed ({status})")),
            Ok(None) if self.started.elapsed() < self.timeout => return None,
            Ok(None) => Err(anyhow!("the reload command did not end within {:?}", self.timeout)),
            Err(error) => Err(error).context("cannot wait for the reload command"),
        })
    }
}

impl Drop for Reload {
    fn drop(&mut self) {
        // Until the child is reaped, no other process group can have its id.
        if matches!(self.child.try_wait(), Ok(None))
            && kill_process_group(Pid::from_child(&self.child), Signal::KILL).is_ok()
        {
            let _ = self.child.wait();
        }
        // Closing the file is not enough: a daemon that the command started may still have it open.
        let _ = self.lock.0.unlock();
    }
}
