//! `sigledger unlock`: gives a locked console its passphrase.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use sigledger_api::bootstrap::{BootstrapPhase, BootstrapState, STATE, UNLOCK, Unlock};
use sigledger_runtime::passphrase::Passphrase;

use crate::output;
use crate::session::Connection;

/// Give a locked console its passphrase. It needs no API key
#[derive(Args)]
#[command(after_help = "Examples:
  sigledger unlock
  sigledger unlock --passphrase-file - < passphrase.txt")]
pub(crate) struct UnlockArgs {
    /// A file with the passphrase, or - for standard input [default: ask]
    #[arg(long, env = "SIGLEDGER_PASSPHRASE_FILE", value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

impl UnlockArgs {
    pub(crate) fn run(self) -> Result<()> {
        self.connection.keyless(None, |session| {
            let mut state: BootstrapState = session.client.get(STATE, &())?;
            let mut said = "The console is not locked.";
            if state.phase == BootstrapPhase::Unlock {
                let passphrase = Passphrase::read(self.passphrase_file.as_deref())?.text().into();
                state = session.client.post(UNLOCK, &Unlock { passphrase })?;
                said = "Unlocked the console.";
            }
            if session.json { output::json(&state) } else { output::line(said) }
        })
    }
}
