//! Asks a person to consent to a signature with their key. No command signs without consent.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::Args;
use sigledger_core::PublicKey;

use crate::output;

#[derive(Args, Clone, Copy)]
pub(super) struct Consent {
    /// Sign without asking. With no terminal, nothing is signed without this
    #[arg(long, short)]
    yes: bool,
}

impl Consent {
    /// Succeeds if `--yes` was given, or if the person at the terminal agrees that `key` signs.
    /// `act` says what the signature does, such as "approve command 5d41".
    pub(super) fn ask(self, key: PublicKey, act: impl Display) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        let no_terminal = || {
            format!("nothing was signed, since there is no terminal to ask on; give --yes to {act}")
        };
        // Standard input may already have been used to read a link or a key.
        let mut terminal: Box<dyn BufRead> = if io::stdin().is_terminal() {
            Box::new(io::stdin().lock())
        } else {
            ensure!(io::stdout().is_terminal() || io::stderr().is_terminal(), no_terminal());
            Box::new(BufReader::new(File::open("/dev/tty").with_context(no_terminal)?))
        };
        output::remark(format!("Sign with key {}, to {act}? [y/N]", key.id()));
        let mut answer = String::new();
        terminal.read_line(&mut answer).context("cannot read the answer")?;
        ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was signed");
        Ok(())
    }
}
