//! `sigledger rebuild`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;

use super::folder::Folder;
use super::process::start_logging;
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
        let message = match self.json {
            true => serde_json::to_string(&head)?,
            false => format!(
                "Checked {} entries and rebuilt all else. The root is {}.",
                head.size, head.root
            ),
        };
        Ok(writeln!(io::stdout(), "{message}")?)
    }
}
