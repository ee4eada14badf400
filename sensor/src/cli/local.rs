//! The subcommands about approvers and commands on this host. All of them work while `run` is
//! running.

use std::path::PathBuf;

use anyhow::Result;
use sigledger_core::{Id, Name};

use super::print::Printer;
use super::{decide, show};
use crate::state::Folder;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Let an approver's key approve commands on this host, and release their output
    #[command(after_help = "Examples:
  sigledger-sensor pin approver.pub --name security
  sigledger-sensor pin id_ed25519.pub --name dana")]
    Pin {
        /// The Ed25519 public key, in OpenSSH's form, PEM or base64; - is standard input
        #[arg(value_name = "PUBKEY_FILE")]
        file: PathBuf,
        /// What to call the approver. It stays on this host
        #[arg(long)]
        name: Option<Name>,
    },
    /// Stop counting approvers' signatures, at once and for good
    #[command(after_help = "Example:\n  sigledger-sensor unpin security")]
    Unpin {
        /// Each approver's id or name, or the file of their public key
        #[arg(id = "approver", value_name = "APPROVER", required = true)]
        approvers: Vec<String>,
    },
    /// Set how many distinct approvers it takes to run a command or release its output
    #[command(after_help = "Example:\n  sigledger-sensor quorum 2")]
    Quorum {
        /// 1 or more
        #[arg(value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
        quorum: u32,
    },
    /// Say whether an operator's word is enough. If so, whoever controls the console controls this host
    #[command(after_help = "Example:\n  sigledger-sensor operator-only off")]
    OperatorOnly {
        /// Whether it is
        switch: Switch,
    },
    /// Say whether people may approve the commands that they requested, and release their output
    #[command(after_help = "Example:\n  sigledger-sensor self-approval on")]
    SelfApproval {
        /// Whether they may
        switch: Switch,
    },
    /// End standing pre-approvals, at once and for good
    #[command(after_help = "Example:\n  sigledger-sensor revoke-grant 3f9a1c0b7d2e4a68")]
    RevokeGrant {
        /// Their ids, each of 16 hex digits
        #[arg(id = "id", value_name = "ID", required = true)]
        ids: Vec<Id>,
    },
    /// Show a command's output, and the digests that a release of it must name
    #[command(after_help = "Example:\n  sigledger-sensor output 3f9a1c0b7d2e4a68 --stderr")]
    Output {
        /// The command's id
        command: Id,
        /// Show standard error instead of standard output. With --json, both are shown
        #[arg(long, conflicts_with = "json")]
        stderr: bool,
    },
    /// List the commands that this sensor has run or refused
    #[command(after_help = "Example:\n  sigledger-sensor commands --json")]
    Commands,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Switch {
    On,
    Off,
}

pub(crate) fn execute(folder: &Folder, command: Command, printer: Printer) -> Result<()> {
    let state = folder.sensor()?;
    let editor = || decide::DecisionEditor::open(folder, &state, printer);
    match command {
        Command::Pin { file, name } => {
            let key = decide::read_key(&file)?;
            editor()?.pin(key, name)
        }
        Command::Unpin { approvers } => {
            let found = approvers.iter().map(|approver| decide::find(folder, &state, approver));
            let approvers = found.collect::<Result<Vec<_>>>()?;
            editor()?.unpin(&approvers)
        }
        Command::Quorum { quorum } => editor()?.set(Some(quorum), None),
        Command::OperatorOnly { switch } => editor()?.set(None, Some(switch == Switch::On)),
        Command::SelfApproval { switch } => editor()?.set_self_approval(switch == Switch::On),
        Command::RevokeGrant { ids } => editor()?.revoke(&ids),
        Command::Output { command, stderr } => {
            show::output(folder, &state, &command, stderr, printer.json)
        }
        Command::Commands => show::commands(folder, &state, printer.json),
    }
}
