//! Child processes that end with the demo, and waits that a signal cuts short.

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
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Makes Ctrl-C, SIGTERM and SIGHUP fail the current wait, so that every child is dropped.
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

/// Tries until `probe` gives a value.
pub(super) fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        let outcome = probe();
        // First, because Ctrl-C reaches the children too, and their end is not the cause.
        ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
        if let Some(value) = outcome? {
            return Ok(value);
        }
        ensure!(start.elapsed() < PATIENCE, "waited {} s for {what}", PATIENCE.as_secs());
        thread::sleep(POLL);
    }
}

/// Returns at Ctrl-C or the like, or as soon as `check` fails.
pub(super) fn until_interrupted(mut check: impl FnMut() -> Result<()>) -> Result<()> {
    loop {
        let outcome = check();
        // Ctrl-C reaches the children too, and may be seen there first.
        thread::sleep(POLL * 10);
        if INTERRUPTED.load(Ordering::Relaxed) {
            return Ok(());
        }
        outcome?;
    }
}

/// A child, which is killed when this is dropped.
pub(super) struct Process {
    name: &'static str,
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Process {
    /// What it prints goes to files in `scratch`, so that it never waits on a full pipe.
    pub(super) fn start(name: &'static str, mut command: Command, scratch: &Path) -> Result<Self> {
        let stdout = tempfile::NamedTempFile::new_in(scratch)?;
        let stderr = tempfile::NamedTempFile::new_in(scratch)?;
        command.arg0(name).stdin(Stdio::null()).stdout(stdout.reopen()?).stderr(stderr.reopen()?);
        let child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { name, child, stdout, stderr })
    }

    /// What it has printed on standard output so far.
    pub(super) fn stdout(&self) -> Result<String> {
        contents(self.stdout.as_file())
    }

    /// All that it has printed so far.
    pub(super) fn printed(&self) -> Result<String> {
        Ok(self.stdout()? + &contents(self.stderr.as_file())?)
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        let ended = self.child.try_wait()?;
        ensure!(ended.is_none(), "{} ended early:\n{}", self.name, self.printed()?);
        Ok(())
    }

    pub(super) fn wait(&mut self) -> Result<ExitStatus> {
        wait_for(&format!("{} to end", self.name), || Ok(self.child.try_wait()?))
    }

    /// Waits for it to end with this exit code.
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

    /// Asks it to stop, and checks that it does so cleanly.
    pub(super) fn stop(&mut self) -> Result<()> {
        self.check_running()?;
        kill_process(Pid::from_child(&self.child), Signal::TERM)?;
        self.exits_with(0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if the child is gone already.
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
