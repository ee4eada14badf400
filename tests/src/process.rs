use std::io::{Seek, Write};
use std::process::{Child, Command, ExitStatus};
use std::{env, fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::wait_for;

/// Returns a command for `sigledger`, `sigledger-sensor` or `sigledger-verify`, without the
/// developer's own `SIGLEDGER_` variables.
pub fn command(binary: &str) -> Command {
    // The test program is target/<profile>/deps/<test>, and the binaries are in target/<profile>.
    let beside = || env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
    let path = env::var_os("SIGLEDGER_BINARIES").map_or_else(beside, Into::into).join(binary);
    assert!(path.is_file(), "{} is missing; run `make test-programs`", path.display());
    let mut command = Command::new(path);
    command.env_remove("SSH_AUTH_SOCK");
    for (name, _) in env::vars_os() {
        if name.to_string_lossy().starts_with("SIGLEDGER_") {
            command.env_remove(name);
        }
    }
    command
}

/// A child process whose output is captured. Dropping it kills the process, and prints the output
/// if the test has failed.
pub struct Process {
    child: Child,
    name: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// How a process ended, and what it wrote.
#[derive(Debug)]
#[non_exhaustive]
pub struct Output {
    /// The exit code, unless a signal ended it.
    pub code: Option<i32>,
    /// The standard output.
    pub stdout: String,
    /// The standard error.
    pub stderr: String,
}

impl Process {
    /// Starts a command with nothing on its standard input.
    pub fn start(command: &mut Command) -> Self {
        Self::start_with_input(command, b"")
    }

    /// Starts a command with these bytes on its standard input.
    pub fn start_with_input(command: &mut Command, input: &[u8]) -> Self {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdin(stdin).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let name = format!("{:?} {:?}", command.get_program(), command.get_args().next());
        Self { child: command.spawn().unwrap(), name, stdout, stderr }
    }

    /// Returns what the process has written to standard output so far.
    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    /// Returns what the process has written to standard error so far.
    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    /// Returns the process id.
    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Returns whether the process is still running.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Pauses the process with SIGSTOP, or resumes it.
    pub fn pause(&self, is_paused: bool) {
        kill_process(self.pid(), if is_paused { Signal::STOP } else { Signal::CONT }).unwrap();
    }

    /// Waits until the process has written `text` to either stream. Fails at once if it ends
    /// without doing so.
    #[track_caller]
    pub fn wait_for_text(&mut self, text: &str) {
        let found = wait_for(text, || {
            let ended = !self.is_running();
            let found = self.stdout().contains(text) || self.stderr().contains(text);
            (found || ended).then_some(found)
        });
        assert!(found, "{} ended without saying {text:?}", self.name);
    }

    /// Waits for the process to end.
    #[track_caller]
    pub fn wait(mut self) -> Output {
        let status =
            wait_for(&format!("the end of {}", self.name), || self.child.try_wait().unwrap());
        self.output(status)
    }

    /// Sends SIGTERM, and waits for the process to end.
    #[track_caller]
    pub fn terminate(mut self) -> Output {
        if self.is_running() {
            kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        }
        self.wait()
    }

    /// Sends SIGKILL, and waits for the process to end.
    pub fn kill(mut self) -> Output {
        let status = self.child.kill().and_then(|()| self.child.wait()).unwrap();
        self.output(status)
    }

    fn output(&self, status: ExitStatus) -> Output {
        Output { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if thread::panicking() {
            eprintln!("--- {}\n{}{}", self.name, self.stdout(), self.stderr());
        }
    }
}

impl Output {
    /// Asserts that the process exited with status 0.
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that the process exited with an error, not a panic or a signal, and that its output
    /// contains `cause`.
    #[track_caller]
    pub fn fails_with(self, cause: &str) -> Self {
        let said = format!("{}{}", self.stdout, self.stderr);
        assert!(matches!(self.code, Some(1..=100)), "exit code {:?}: {said}", self.code);
        assert!(said.contains(cause), "expected {cause:?} in: {said}");
        self
    }

    /// Parses the standard output as JSON.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file.path()).unwrap_or_default()).into_owned()
}
