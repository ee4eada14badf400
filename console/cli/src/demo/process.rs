//! Child processes that end with the demo, and waits that a signal can interrupt.

use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tokio::signal::unix::{SignalKind, signal};

/// How long any one wait may take.
const TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Makes Ctrl-C, SIGTERM and SIGHUP fail the current wait, so that every child process is dropped
/// and killed.
pub(super) fn catch_signals() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
        let mut arrivals = runtime.block_on(async { signal(kind) })?;
        runtime.spawn(async move {
            arrivals.recv().await;
            INTERRUPTED.store(true, Ordering::Relaxed);
        });
    }
    thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(())
}

/// Calls `probe` until it returns a value. Fails on an error, a signal or a timeout.
pub(super) fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        let outcome = probe();
        // The interrupt is checked first. Ctrl-C also ends the children, and their exit must not be
        // reported as the cause.
        ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
        if let Some(value) = outcome? {
            return Ok(value);
        }
        ensure!(start.elapsed() < TIMEOUT, "waited {} s for {what}", TIMEOUT.as_secs());
        thread::sleep(POLL);
    }
}

/// Waits for Ctrl-C or a similar signal. Returns early with an error if `check` fails.
pub(super) fn until_interrupted(mut check: impl FnMut() -> Result<()>) -> Result<()> {
    loop {
        let outcome = check();
        // Ctrl-C also ends the children, so `check` may fail just before the signal is noticed
        // here.
        thread::sleep(POLL * 10);
        if INTERRUPTED.load(Ordering::Relaxed) {
            return Ok(());
        }
        outcome?;
    }
}

/// A child process, which is killed when this value is dropped.
pub(super) struct Process {
    name: &'static str,
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Process {
    /// Starts a process. Its output goes to files in `scratch`, so that it never blocks on a full
    /// pipe.
    pub(super) fn start(name: &'static str, mut command: Command, scratch: &Path) -> Result<Self> {
        let stdout = tempfile::NamedTempFile::new_in(scratch)?;
        let stderr = tempfile::NamedTempFile::new_in(scratch)?;
        command.arg0(name).stdin(Stdio::null()).stdout(stdout.reopen()?).stderr(stderr.reopen()?);
        let child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { name, child, stdout, stderr })
    }

    /// Returns what the process has printed on standard output so far.
    pub(super) fn stdout(&self) -> Result<String> {
        contents(self.stdout.as_file())
    }

    /// Returns what the process has printed on standard error so far.
    pub(super) fn stderr(&self) -> Result<String> {
        contents(self.stderr.as_file())
    }

    /// Returns what the process has printed so far: standard output, and then standard error. If it
    /// has shown a claim, standard error comes first, as the claim did.
    pub(super) fn printed(&self) -> Result<String> {
        let (stdout, stderr) = (self.stdout()?, self.stderr()?);
        Ok(if stderr.contains("Signed with ") { stderr + &stdout } else { stdout + &stderr })
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        let ended = self.child.try_wait()?;
        ensure!(ended.is_none(), "{} ended early:\n{}", self.name, self.printed()?);
        Ok(())
    }

    pub(super) fn wait(&mut self) -> Result<ExitStatus> {
        wait_for(&format!("{} to end", self.name), || Ok(self.child.try_wait()?))
    }

    /// Waits for the process to end, and fails unless it has this exit code.
    pub(super) fn exits_with(&mut self, code: i32) -> Result<()> {
        let status = self.wait()?;
        ensure!(
            status.code() == Some(code),
            "{} should end with exit status: {code}, and ended with {status}:\n{}",
            self.name,
            self.printed()?
        );
        Ok(())
    }

    /// Sends the process SIGTERM, and checks that it exits with code 0.
    pub(super) fn stop(&mut self) -> Result<()> {
        self.check_running()?;
        kill_process(Pid::from_child(&self.child), Signal::TERM)?;
        self.exits_with(0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These calls fail only if the child has already ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn contents(mut file: &File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
