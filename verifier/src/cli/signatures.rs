//! The command `signatures`.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::{fs, io};

use clap::{ArgGroup, Args};
use serde::Serialize;
use sigledger_core::Id;
use sigledger_core::text::visible;
use sigledger_host::NewFolder;
use sigledger_replay::{Failure, Report};
use sigledger_verify::new_folder;
use sigledger_views::{self as views, OpensshFiles, Which};

use super::output::Output;
use super::query::answer;
use super::replay::{Arguments, pasted_id};

#[derive(Args)]
#[command(group(ArgGroup::new("one").args(["entry", "proposal"])))]
#[command(after_help = "Examples:
  sigledger-verify signatures evidence --key ledger.vkey
  sigledger-verify signatures evidence --key ledger.vkey --entry 41 --out entry-41")]
pub(super) struct Signatures {
    /// Only the action that this entry is part of
    #[arg(long, value_name = "INDEX")]
    entry: Option<u64>,
    /// Only this proposal, even if it was never done
    #[arg(long, value_name = "ID", value_parser = pasted_id("proposal:"))]
    proposal: Option<Id>,
    /// Write its claim, its signatures and an allowed_signers file to this new or empty folder
    #[arg(long, value_name = "DIR", requires = "one")]
    out: Option<PathBuf>,
    #[command(flatten)]
    replay: Arguments,
}

#[derive(Serialize)]
struct Listed {
    path: Option<String>,
    #[serde(flatten)]
    found: views::Signatures,
}

impl Signatures {
    pub(super) fn run(self, output: Output) -> Result<Option<Report>, Failure> {
        let which = self.entry.map(Which::Entry).or(self.proposal.map(Which::Proposal));
        let path = self.out.as_deref().map(|out| visible(&out.to_string_lossy()).into_owned());
        let unwritable = |error: io::Error| {
            let path = path.as_deref().unwrap_or_default();
            Failure::usage(format_args!("cannot write {path}: {error}"))
        };
        // A folder that cannot be written is refused now, and not after a long replay.
        let folder = self.out.as_deref().map(new_folder).transpose().map_err(unwritable)?;
        answer(&self.replay, output, |inquiry| {
            let found = views::signatures(inquiry, &which.unwrap_or(Which::All))?;
            if let Some((folder, openssh)) = folder.zip(found.openssh.as_ref()) {
                write_files(folder, openssh).map_err(unwritable)?;
            }
            Ok(Listed { path: path.clone(), found })
        })
    }
}

fn write_files(folder: NewFolder, openssh: &OpensshFiles) -> io::Result<()> {
    openssh.files.iter().try_for_each(|(name, text)| fs::write(folder.path().join(name), text))?;
    folder.finish()
}

impl Display for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.found)?;
        let Some(OpensshFiles { commands, .. }) = &self.found.openssh else { return Ok(()) };
        match &self.path {
            None => writeln!(f, "\nTo check it with ssh-keygen, add --out DIR."),
            Some(path) if commands.is_empty() => {
                writeln!(f, "\nWrote the claim to {path}. Nobody has signed it.")
            }
            Some(path) => {
                writeln!(
                    f,
                    "\nWrote the claim and its signatures to {path}. In that folder, run:"
                )?;
                commands.iter().try_for_each(|command| writeln!(f, "  {command}"))?;
                writeln!(f, "The keys come from the ledger, so compare each with its owner.")
            }
        }
    }
}
