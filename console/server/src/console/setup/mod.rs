//! The commands that work on the data folder itself.

mod admin_key;
mod backup;
mod database;
mod first_license;
mod first_start;
mod folder;
mod init;
mod listen;
mod migrate;
mod recovery_key;
mod reseal;
mod reset;
mod restore;
mod seats;
mod serve;
mod vouching;

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, ValueEnum};

pub(crate) use self::admin_key::AdminKeyArgs;
pub(crate) use self::backup::{BackupArgs, CheckArgs};
use self::folder::Folder;
pub(crate) use self::init::InitArgs;
#[cfg(test)]
pub(super) use self::init::create;
pub(crate) use self::listen::serve_alone;
pub(super) use self::listen::{certificates, private_key};
pub(crate) use self::migrate::MigrateArgs;
pub(crate) use self::reseal::SealArgs;
pub(crate) use self::reset::ResetArgs;
#[cfg(test)]
pub(super) use self::reset::recover;
pub(crate) use self::restore::RestoreArgs;
pub(crate) use self::serve::ServeArgs;
pub(super) use self::serve::https_origin;

/// Remake the index, the tiles and the snapshot from the entries. Stop the console first.
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger rebuild --dir data")]
pub(crate) struct RebuildArgs {
    #[command(flatten)]
    folder: Folder,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl RebuildArgs {
    pub(crate) fn run(self) -> Result<()> {
        start_logging();
        let (store, seal) = self.folder.open()?;
        let head = sigledger_store::rebuild(&*store, super::log::ledger_keys(&*store, &seal)?)?;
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
