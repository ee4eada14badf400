//! Runs the three programs in the demo's folder, and prints the narration.

use std::cell::Cell;
use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use sigledger_runtime::values::quoted;

use super::folder::{Folder, WORK};
use super::process::{self, Process};
use crate::output::{self, Closed};

pub(super) const CONSOLE: &str = "sigledger";
pub(super) const SENSOR: &str = "sigledger-sensor";
pub(super) const VERIFIER: &str = "sigledger-verify";

thread_local!(static QUIET: Cell<bool> = const { Cell::new(false) });
thread_local!(static JSON: Cell<bool> = const { Cell::new(false) });

/// The demo's running programs and its folder. Commands run in the subfolder [`WORK`].
///
/// The order of the fields matters: the processes are dropped first, and the folder's lock last.
pub(super) struct Stage {
    /// The sensor's process, while one runs.
    pub(super) sensor: Option<Process>,
    /// The console's process, while it runs.
    pub(super) console: Option<Process>,
    /// The only `SIGLEDGER_` variables that the operator's commands see.
    pub(super) variables: Vec<(&'static str, String)>,
    folder: Folder,
}

impl Stage {
    /// With `json`, the narration goes to standard error.
    pub(super) fn new(dir: &Path, json: bool) -> Result<Self> {
        JSON.set(json);
        locate(SENSOR)?;
        locate(VERIFIER)?;
        process::catch_signals()?;
        Ok(Self { sensor: None, console: None, variables: Vec::new(), folder: Folder::claim(dir)? })
    }

    /// Returns the full path of a file in the folder that commands run in.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(WORK).join(name)
    }

    /// Shows a command, and starts it.
    pub(super) fn start(&self, program: &'static str, args: &[&str]) -> Result<Process> {
        let words: Vec<_> = args.iter().map(|arg| quoted(arg)).collect();
        say(format!("   $ {program} {}", words.join(" ")))?;
        self.spawn(program, args)
    }

    /// Shows a command, runs it, shows what it printed, and checks its exit code.
    pub(super) fn run(&self, program: &'static str, args: &[&str], code: i32) -> Result<String> {
        let mut process = self.start(program, args)?;
        process.exits_with(code)?;
        let printed = process.printed()?;
        relay(&printed)?;
        Ok(printed)
    }

    /// Calls [`Self::run`] for a `sigledger` command that must succeed. `line` is split at spaces.
    pub(super) fn run_line(&self, line: &str) -> Result<()> {
        self.run(CONSOLE, &line.split(' ').collect::<Vec<_>>(), 0).map(drop)
    }

    /// Runs an operator's command without showing it, and parses its JSON output.
    pub(super) fn ask<T: DeserializeOwned>(&self, args: &[&str]) -> Result<T> {
        answer(self.spawn(CONSOLE, &[args, &["--json"]].concat())?)
    }

    pub(super) fn variable(&self, name: &str) -> String {
        self.variables
            .iter()
            .find(|(variable, _)| *variable == name)
            .map(|(_, value)| value.clone())
            .unwrap_or_default()
    }

    /// Runs `play` with the narration turned off.
    pub(super) fn quietly<T>(&mut self, play: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        QUIET.set(true);
        let outcome = play(self);
        QUIET.set(false);
        outcome
    }

    /// Starts a command without showing it.
    pub(super) fn spawn(&self, program: &'static str, args: &[&str]) -> Result<Process> {
        let mut command = Command::new(locate(program)?);
        command.args(args).current_dir(self.path("")).env_remove("SSH_AUTH_SOCK");
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"SIGLEDGER_") {
                command.env_remove(name);
            }
        }
        if program == CONSOLE {
            command.envs(self.variables.iter().cloned());
        }
        Process::start(program, command, &self.path(""))
    }
}

/// Waits for a command to succeed, and reads the JSON that it printed.
pub(super) fn answer<T: DeserializeOwned>(mut process: Process) -> Result<T> {
    process.exits_with(0)?;
    serde_json::from_str(&process.stdout()?).context("a command printed unexpected JSON")
}

/// Prints a line of the narration. If standard output has been closed, the demo's checks still go
/// on.
pub(super) fn say(line: impl Display) -> Result<()> {
    if QUIET.get() {
        return Ok(());
    }
    if JSON.get() {
        output::remark(line);
        return Ok(());
    }
    output::line(line).or_else(|error| if error.is::<Closed>() { Ok(()) } else { Err(error) })
}

/// Prints the demo's result, if JSON was asked for.
pub(super) fn result(value: &serde_json::Value) -> Result<()> {
    if JSON.get() { output::json(value) } else { Ok(()) }
}

/// Prints an indented explanation of what a step has just shown.
pub(super) fn tell(line: impl Display) -> Result<()> {
    say(format!("   {line}"))
}

/// Prints a program's output, indented below its command.
pub(super) fn relay(printed: &str) -> Result<()> {
    printed.lines().try_for_each(|line| say(format!("     {line}").trim_end()))
}

/// Finds a program beside this one, or else on `PATH`.
pub(super) fn locate(program: &str) -> Result<PathBuf> {
    let own = env::current_exe()?;
    if program == CONSOLE {
        return Ok(own);
    }
    let path = env::var_os("PATH").unwrap_or_default();
    let on_path = env::split_paths(&path).map(|folder| folder.join(program));
    let found = [own.with_file_name(program)].into_iter().chain(on_path).find(|p| p.is_file());
    let found = found.with_context(|| {
        format!(
            "the demo needs {program}, which is neither beside {} nor on PATH; \
             `make build` builds all three programs",
            own.display()
        )
    })?;
    Ok(std::path::absolute(found)?)
}
