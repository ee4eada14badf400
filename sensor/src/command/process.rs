//! Starts a script through the launcher, and collects its output and exit status.

use std::ffi::CString;
use std::fs::{self, File, Permissions};
use std::io::{self, PipeReader, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, fchown};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::unistd::{self, User};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, ioctl_fionread};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use sigledger_api::command::{MAX_OUTPUT_BYTES, TRUNCATION_MARK};
use sigledger_core::approval::{Digests, Manifest, Outcome};
use tempfile::TempDir;
use tracing::error;

use super::launch::{Account, LaunchRequest};
use super::output::OutputWriter;
use super::{CommandResult, EncryptedOutput};

const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// How long to wait for output before checking whether the command has ended.
const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
const READ_BYTES: usize = 64 << 10;

/// A command that is ready to start. If this is dropped, the command never starts.
pub(crate) struct PreparedCommand {
    launcher: Launcher,
    request: String,
    timeout: Duration,
    captures: [Capture; 2],
    _script: TempDir,
}

/// The launcher process. Dropping this kills its process group.
struct Launcher {
    child: Child,
    reaped: bool,
}

/// Reads standard output or standard error, and stores it encrypted.
struct Capture {
    /// The pipe, until it has closed.
    pipe: Option<PipeReader>,
    /// After a write error the pipe is still read, so that the command does not block.
    writer: io::Result<OutputWriter>,
    truncated: bool,
}

impl PreparedCommand {
    /// Does everything that can fail before the start, so that an error here is reported as a
    /// refusal.
    pub(crate) fn new(
        manifest: &Manifest,
        script: &str,
        held_output: &EncryptedOutput,
    ) -> Result<Self> {
        let (program, name) = (&manifest.program, manifest.program.user.as_str());
        let user = User::from_name(name).with_context(|| format!("cannot look up {name}"))?;
        let user = user.with_context(|| format!("this host has no user {name}"))?;
        let account = account(&user)?;
        let interpreter = program.interpreter.as_str();
        let runnable =
            |file: fs::Metadata| file.is_file() && file.permissions().mode() & 0o111 != 0;
        ensure!(
            fs::metadata(interpreter).is_ok_and(runnable),
            "this host has no interpreter {interpreter}"
        );

        let folder = write_script(script, &user).context("cannot write the script's file")?;
        let home = user.dir.to_string_lossy();
        let fixed = [
            ("PATH", PATH),
            ("HOME", &home),
            ("USER", name),
            ("LOGNAME", name),
            ("LANG", "C.UTF-8"),
        ];
        let given = manifest.variables.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let request = serde_json::to_string(&LaunchRequest {
            interpreter: interpreter.into(),
            script: folder.path().join("script"),
            environment: given
                .chain(fixed)
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            account,
        })?;

        let ((stdout, to_stdout), (stderr, to_stderr)) = (io::pipe()?, io::pipe()?);
        // This path works even after an upgrade has replaced the program's file.
        let mut launcher = Command::new("/proc/self/exe");
        launcher.arg0("sigledger-sensor").arg("launch").env_clear().current_dir("/");
        let child = launcher.stdin(Stdio::piped()).stdout(to_stdout).stderr(to_stderr).spawn();
        let launcher = Launcher { child: child.context("cannot start a process")?, reaped: false };
        let [first, second] = held_output.create().context("cannot store its output")?;
        let captures = [(stdout, first), (stderr, second)].map(|(pipe, writer)| Capture {
            pipe: Some(pipe),
            writer: Ok(writer),
            truncated: false,
        });
        let timeout = Duration::from_secs(program.timeout_seconds);
        Ok(Self { launcher, request, timeout, captures, _script: folder })
    }

    /// Starts the command, calls `started`, and returns when the command has ended and its output
    /// is durable.
    pub(crate) fn run(mut self, started: impl FnOnce()) -> Result<CommandResult> {
        let deadline = Instant::now() + self.timeout;
        // The pipe must stay open, because the watchdog kills the command when it closes.
        let mut watchdog_pipe = self.launcher.child.stdin.take().context("it has no pipe")?;
        writeln!(watchdog_pipe, "{}", self.request)?;
        started();

        let mut bytes_left = MAX_OUTPUT_BYTES - 2 * TRUNCATION_MARK.len();
        let timed_out = loop {
            if self.launcher.has_ended()? {
                break false;
            }
            if Instant::now() >= deadline {
                break true;
            }
            for capture in wait_for_output(&mut self.captures)? {
                capture.read(&mut bytes_left)?;
            }
        };
        let status = self.launcher.end()?;
        // A process that left the group may hold the pipes for ever, so take only what is in them.
        for capture in &mut self.captures {
            capture.drain(&mut bytes_left)?;
        }

        let (outcome, code) = match status.signal() {
            Some(signal) if timed_out => (Outcome::TimedOut, Some(128 + signal)),
            Some(signal) => (Outcome::Signaled, Some(128 + signal)),
            None => (Outcome::Exited, status.code()),
        };
        let truncated = self.captures.iter().any(|capture| capture.truncated);
        let output = match self.captures.map(|capture| capture.writer?.finish()) {
            [Ok(stdout), Ok(stderr)] => Some(Digests { stdout, stderr }),
            [Err(error), _] | [_, Err(error)] => {
                error!("the command's output is lost: {error}");
                None
            }
        };
        Ok(CommandResult {
            outcome,
            exit_code: code.and_then(|code| code.try_into().ok()),
            output,
            truncated,
        })
    }
}

impl Launcher {
    /// Whether the process has ended. This does not reap it, so no other process group can take its
    /// id.
    fn has_ended(&self) -> io::Result<bool> {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        Ok(waitid(WaitId::Pid(Pid::from_child(&self.child)), options)?.is_some())
    }

    fn end(&mut self) -> io::Result<std::process::ExitStatus> {
        if !std::mem::replace(&mut self.reaped, true) {
            // Kill the process first, in case it has not created its group yet.
            let _ = rustix::process::kill_process(Pid::from_child(&self.child), Signal::KILL);
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        }
        self.child.wait()
    }
}

impl Drop for Launcher {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

impl Capture {
    /// Reads from the pipe once. Call this only when the read will not block.
    fn read(&mut self, bytes_left: &mut usize) -> io::Result<usize> {
        let mut bytes = [0; READ_BYTES];
        let read = self.pipe.as_mut().map_or(Ok(0), |pipe| pipe.read(&mut bytes))?;
        if read == 0 {
            self.pipe = None;
        }
        let kept = read.min(*bytes_left);
        *bytes_left -= kept;
        self.keep(&bytes[..kept]);
        if kept < read && !std::mem::replace(&mut self.truncated, true) {
            self.keep(TRUNCATION_MARK.as_bytes());
        }
        Ok(read)
    }

    fn drain(&mut self, bytes_left: &mut usize) -> io::Result<()> {
        let mut left = self.pipe.as_ref().map_or(Ok(0), ioctl_fionread)?;
        while left > 0 && self.pipe.is_some() {
            left = left.saturating_sub(self.read(bytes_left)? as u64);
        }
        Ok(())
    }

    fn keep(&mut self, bytes: &[u8]) {
        if let Ok(Err(error)) = self.writer.as_mut().map(|writer| writer.write(bytes)) {
            self.writer = Err(error);
        }
    }
}

/// Waits for up to one [`TICK`], and returns the captures that can be read without blocking.
fn wait_for_output(captures: &mut [Capture]) -> io::Result<impl Iterator<Item = &mut Capture>> {
    let pipes = captures.iter().filter_map(|capture| capture.pipe.as_ref());
    let mut polled: Vec<_> = pipes.map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
    poll(&mut polled, Some(&TICK)).or_else(|e| if e == Errno::INTR { Ok(0) } else { Err(e) })?;
    let ready: Vec<_> = polled.iter().map(|pipe| !pipe.revents().is_empty()).collect();
    let open = captures.iter_mut().filter(|capture| capture.pipe.is_some());
    Ok(open.zip(ready).filter_map(|(capture, ready)| ready.then_some(capture)))
}

fn account(user: &User) -> Result<Option<Account>> {
    let (own, name) = (unistd::geteuid(), &user.name);
    if !own.is_root() {
        ensure!(user.uid == own, "the sensor is not root, so it cannot run a command as {name}");
        return Ok(None);
    }
    let groups = unistd::getgrouplist(&CString::new(name.as_str())?, user.gid);
    let groups = groups.with_context(|| format!("cannot look up the groups of {name}"))?;
    let groups = groups.into_iter().map(|group| group.as_raw()).collect();
    Ok(Some(Account { uid: user.uid.as_raw(), gid: user.gid.as_raw(), groups }))
}

/// Writes the script to a new folder that only the sensor can change or list. The user reads it
/// through their group: if they owned it, any of their processes could change it after it was
/// checked.
fn write_script(script: &str, user: &User) -> io::Result<TempDir> {
    let mut folder = tempfile::Builder::new();
    let folder =
        folder.prefix("sigledger-").permissions(Permissions::from_mode(0o700)).tempdir()?;
    let mut options = File::options();
    let mut file =
        options.write(true).create_new(true).mode(0o400).open(folder.path().join("script"))?;
    file.write_all(script.as_bytes())?;
    if unistd::geteuid().is_root() {
        fchown(&file, None, Some(user.gid.as_raw()))?;
        file.set_permissions(Permissions::from_mode(0o440))?;
    }
    fs::set_permissions(folder.path(), Permissions::from_mode(0o711)).map(|()| folder)
}
