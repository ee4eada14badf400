//! Asks a person to consent to a signature, or to a change that goes beyond what they typed.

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
        require(format!("Sign with key {}, to {act}?", key.id()), act)
    }
}

/// Succeeds only if the person at the terminal agrees to sign. `act` says what `--yes` would do.
pub(super) fn require(question: impl Display, act: impl Display) -> Result<()> {
    let no_terminal =
        || format!("nothing was signed, since there is no terminal to ask on; give --yes to {act}");
    // Standard input may already have been used to read a link or a key.
    let terminal: Box<dyn BufRead> = if io::stdin().is_terminal() {
        Box::new(io::stdin().lock())
    } else {
        ensure!(io::stdout().is_terminal() || io::stderr().is_terminal(), no_terminal());
        Box::new(BufReader::new(File::open("/dev/tty").with_context(no_terminal)?))
    };
    ensure!(agrees(question, terminal)?, "nothing was signed");
    Ok(())
}

/// Gives a person at a terminal the chance to stop. A script goes on.
pub(super) fn ask_if_at_terminal(question: impl Display) -> Result<()> {
    ensure!(
        !io::stdin().is_terminal() || agrees(question, io::stdin().lock())?,
        "nothing was changed"
    );
    Ok(())
}

fn agrees(question: impl Display, mut terminal: impl BufRead) -> Result<bool> {
    output::remark(format!("{question} [y/N]"));
    let mut answer = String::new();
    terminal.read_line(&mut answer).context("cannot read the answer")?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
