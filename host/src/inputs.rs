//! Keeps a command from writing over a file that it was given to read.
//!
//! [`crate::parse`] takes every path among the flags, variables and settings for an input, unless its
//! flag is one of [`OUTPUTS`]. It refuses an output that is an input, before the command starts. After
//! that, every function of this crate that replaces a file refuses to replace an input. So a new
//! command is covered with no code of its own.
//!
//! Files are compared by device and inode, which sees through links and other spellings of a path.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{fs, io};

use clap::{Arg, ArgMatches, Command};

/// The flags that say where to write.
const OUTPUTS: [&str; 3] = ["out", "prepare", "save"];
/// The flags that may name a file that the console itself maintains: its key file, its
/// `ledger.vkey` or its rollback guard. No output flag may name such a file, but the console may
/// update it.
const KEPT_UP_TO_DATE: [&str; 3] = ["seal-key-file", "vkey", "checkpoint"];

/// The inputs of this process. Paths are kept instead of inodes, because an inode's number can be
/// reused.
static INPUTS: OnceLock<Vec<PathArgument>> = OnceLock::new();

/// A path that the command was given.
struct PathArgument {
    /// The long name of its flag, which is empty for a positional argument.
    flag: String,
    path: PathBuf,
}

/// Fails if `path` is a file that this command was given to read.
pub(crate) fn check_not_input(path: &Path) -> io::Result<()> {
    let mut inputs = (INPUTS.get().into_iter().flatten())
        .filter(|input| !KEPT_UP_TO_DATE.contains(&input.flag.as_str()));
    let Some(file) = file_id(path) else { return Ok(()) };
    let found = inputs.find(|input| file_id(&input.path) == Some(file));
    found.map_or(Ok(()), |input| Err(io::Error::other(input.refusal())))
}

/// Remembers the inputs of the subcommand that is being run, and checks that no output is one of them.
pub(crate) fn protect(command: &Command, matches: &ArgMatches) -> Result<(), String> {
    let given = command.get_arguments().flat_map(|arg| paths_of(arg, matches));
    let (outputs, mut inputs): (Vec<_>, Vec<_>) =
        given.partition(|given| OUTPUTS.contains(&given.flag.as_str()));
    for input in inputs.iter_mut().filter(|input| input.path == Path::new("-")) {
        input.path = "/dev/stdin".into();
    }
    inputs.retain(|input| input.path.exists());
    for PathArgument { flag, path } in &outputs {
        let Some(file) = file_id(path) else { continue };
        if let Some(input) = inputs.iter().find(|input| input.holds(file)) {
            let (path, refusal) = (path.display(), input.refusal());
            return Err(format!("cannot write {path}: {refusal}; choose another --{flag}"));
        }
    }
    INPUTS.get_or_init(|| inputs);
    Ok(())
}

/// Returns an argument's values, if it takes a path, or takes either some text or a file that holds
/// the text.
fn paths_of(arg: &Arg, matches: &ArgMatches) -> Vec<PathArgument> {
    let (id, mut names) = (arg.get_id().as_str(), arg.get_value_names().into_iter().flatten());
    let takes_path =
        matches.try_get_many::<PathBuf>(id).is_ok() || names.any(|name| name.contains("FILE"));
    let values = matches.try_get_raw(id).ok().flatten().filter(|_| takes_path);
    let flag = arg.get_long().unwrap_or_default();
    let given = |path| PathArgument { flag: flag.to_owned(), path: PathBuf::from(path) };
    values.into_iter().flatten().map(given).collect()
}

impl PathArgument {
    /// Whether this path is `file`, or is a folder that holds `file` or a link to it at any depth.
    fn holds(&self, file: FileId) -> bool {
        let (mut waiting, mut folders) = (self.with_other_half(), HashSet::new());
        while let Some(path) = waiting.pop() {
            let Ok(found) = path.metadata() else { continue };
            let id = (found.dev(), found.ino());
            if id == file {
                return true;
            }
            if found.is_dir() && folders.insert(id) {
                let items = fs::read_dir(path).into_iter().flatten().flatten();
                waiting.extend(items.map(|item| item.path()));
            }
        }
        false
    }

    /// Returns the path together with the other file of a receipt, if there is one. A receipt can
    /// be saved as two files, and the verifier reads both when it is given either.
    fn with_other_half(&self) -> Vec<PathBuf> {
        const PROOF: &str = "tlog-proof";
        let path = &self.path;
        let others = match path.extension().is_some_and(|ending| ending == PROOF) {
            true => [path.with_extension("entry"), path.with_extension("")],
            false => [path.with_extension(PROOF), path.with_added_extension(PROOF)],
        };
        others.into_iter().filter(|other| other.is_file()).chain([path.clone()]).collect()
    }

    fn refusal(&self) -> String {
        let flag = if self.flag.is_empty() { String::new() } else { format!("--{} ", self.flag) };
        format!(
            "it is part of the evidence or other input that this command reads ({flag}{})",
            self.path.display()
        )
    }
}

/// A device and an inode.
type FileId = (u64, u64);

/// Identifies an ordinary file. Writing to a terminal or a pipe destroys nothing.
fn file_id(path: &Path) -> Option<FileId> {
    path.metadata().ok().filter(|found| found.is_file()).map(|found| (found.dev(), found.ino()))
}
