//! The commands that work on the data folder itself.

pub mod admin_key;
pub mod backup;
pub(crate) mod database;
pub(crate) mod first_license;
pub(crate) mod first_start;
pub(crate) mod folder;
pub mod init;
pub mod listen;
pub mod migrate;
pub(crate) mod recovery_key;
pub mod reseal;
pub mod reset;
pub mod restore;
pub(crate) mod seats;
pub mod serve;
pub(crate) mod vouching;

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, ValueEnum};

use self::folder::Folder;
use crate::log::keys;

/// Remake the index, the tiles and the snapshot from the entries. Stop the console first.
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger rebuild --dir data")]
pub struct RebuildArgs {
    #[command(flatten)]
    folder: Folder,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl RebuildArgs {
    /// Runs the command.
    pub fn run(self) -> Result<()> {
        start_logging();
        let (store, seal) = self.folder.open()?;
        let head = sigledger_store::rebuild(&*store, keys::ledger_keys(&*store, &seal)?)?;
        let said = match self.json {
            true => serde_json::to_string(&head)?,
            false => format!(
                "Checked {} entries and rebuilt all else. The root is {}.",
                head.size, head.root
            ),
        };
        Ok(writeln!(io::stdout(), "{said}")?)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    /// One object a line
    Json,
}

fn start_logging() {
    log_as(LogFormat::Text);
}

fn log_as(format: LogFormat) {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => log.init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}

/// How to call this program from the shell that it was started in.
fn program() -> String {
    std::env::args_os().next().map_or("sigledger".into(), |path| quoted(&path.to_string_lossy()))
}

/// One word for a shell.
fn quoted(word: &str) -> String {
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
