//! `sigledger command`: the subcommands for operators, and those for approvers, which need no API
//! key.

mod address;
mod approver_key;
mod approvers;
mod decide;
mod executed;
mod grant;
mod link;
mod receipt;
mod request;
mod retrieve;
mod review;
mod sheet;
mod signer;
mod status;
mod template;

use anyhow::Result;
use clap::{Args, Subcommand};
use sigledger_core::Id;
use sigledger_core::approval::Decision;

use self::address::{COMMANDS, parse_id};
use self::decide::Decide;
use crate::keys::KeygenArgs;
use crate::session::Connection;
use crate::values::{Target, Why};

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger command request --sensor web-1 --script disk.sh --reason 'disk alert' > link.txt
  sigledger command approve - --key approver.key < link.txt
  sigledger command release - --key approver.key < link.txt
  sigledger command output 5d41402abc4b2a76")]
pub(crate) struct CommandArgs {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Action {
    /// Ask to run a script on a sensor, and print the link for its approvers
    Request(request::Request),
    /// List the commands, oldest first
    #[command(after_help = "Example:\n  sigledger command list --sensor web-1")]
    List(SensorFilter),
    /// Show a command, its script and how far it has come
    #[command(after_help = "Example:\n  sigledger command show 5d41402abc4b2a76")]
    Show(CommandId),
    /// Print a fresh link for a command's approvers
    #[command(after_help = "Example:\n  sigledger command link 5d41402abc4b2a76")]
    Link(CommandId),
    /// Withdraw commands that have not been dispatched
    #[command(after_help = "Example:\n  sigledger command cancel 5d41402abc4b2a76 --reason typo")]
    Cancel {
        /// The commands' ids
        #[arg(id = "id", value_name = "ID", value_parser = parse_id, required = true)]
        ids: Vec<Id>,
        #[command(flatten)]
        why: Why,
    },
    /// Fetch released output, and check it against what the sensor signed
    Output(retrieve::Retrieve),
    /// Publish and show scripts that are run again and again
    #[command(subcommand, after_help = "Example:\n  sigledger command template list")]
    Template(template::Action),
    /// List the pre-approvals
    #[command(after_help = "Example:\n  sigledger command grants --sensor web-1")]
    Grants(SensorFilter),
    /// List the approvers, and give their keys names
    #[command(subcommand, after_help = "Example:\n  sigledger command approver list")]
    Approver(approvers::Action),
    /// List and rotate the console's code-signing keys
    #[command(subcommand, after_help = "Example:\n  sigledger command key list")]
    Key(KeyAction),
    /// Make an approver's key (offline)
    #[command(after_help = "Example:\n  sigledger command keygen --out approver.key")]
    Keygen(KeygenArgs),
    /// Check and show what a link asks for, and sign nothing (approver)
    #[command(after_help = "Example:\n  sigledger command review \"$LINK\"")]
    Review {
        /// The link, or - to read it from standard input
        link: String,
    },
    /// Let a command run (approver)
    #[command(after_help = "Examples:
  sigledger command approve \"$LINK\" --key approver.key
  sigledger command approve \"$LINK\" --key ~/.ssh/id_ed25519
  sigledger command approve \"$LINK\" --public-key approver.pub --prepare message
  sigledger command approve \"$LINK\" --public-key approver.pub --message message --signature sig
  sigledger command approve \"$LINK\" --key approver.key --print --from command.json
  sigledger command approve --as-operator 5d41402abc4b2a76")]
    Approve(Decide),
    /// Refuse a command, for good (approver)
    #[command(after_help = "Example:
  sigledger command reject \"$LINK\" --key approver.key --reason 'it reads customer data'")]
    Reject(Decide),
    /// Let a command's output leave its sensor (approver)
    #[command(after_help = "Examples:
  sigledger command release \"$LINK\" --key approver.key
  sigledger command release --as-operator 5d41402abc4b2a76")]
    Release(Decide),
    /// Keep a command's output on its sensor, for good (approver)
    #[command(after_help = "Example:
  sigledger command withhold \"$LINK\" --key approver.key --reason 'it holds a password'")]
    Withhold(Decide),
    /// Pre-approve the template version of a link's command, on its sensor (approver)
    Grant(grant::Grant),
    /// End a pre-approval (approver)
    RevokeGrant(grant::Revoke),
}

#[derive(Subcommand)]
enum KeyAction {
    /// List every code-signing key
    #[command(after_help = "Example:\n  sigledger command key list")]
    List,
    /// Replace the code-signing key with a new one, which the old one names
    #[command(after_help = "Example:\n  sigledger command key rotate")]
    Rotate(Why),
}

#[derive(Args)]
struct CommandId {
    /// The command's id
    #[arg(value_parser = parse_id)]
    id: Id,
}

#[derive(Args)]
struct SensorFilter {
    /// Only those of these sensors, by id or name
    #[arg(long)]
    sensor: Vec<Target>,
}

impl CommandArgs {
    pub(crate) fn run(self) -> Result<()> {
        let Self { action, connection } = self;
        match action {
            Action::Request(args) => connection.with(|session| args.run(session)),
            Action::List(filter) => {
                connection.with(|session| status::list(session, &filter.sensor))
            }
            Action::Show(command) => connection.with(|session| status::show(session, &command.id)),
            Action::Link(command) => connection.with(|session| request::link(session, &command.id)),
            Action::Cancel { ids, why } => connection.with(|session| {
                let commands = Vec::from_iter(ids.iter().map(Target::from));
                let done = |ids| format!("Withdrew {ids}");
                session.change_all((COMMANDS, "/reject"), &commands, &why.decision(), done)
            }),
            Action::Output(args) => connection.with(|session| args.run(session)),
            Action::Template(action) => connection.with(|session| action.run(session)),
            Action::Grants(filter) => {
                connection.with(|session| status::grants(session, &filter.sensor))
            }
            Action::Approver(action) => connection.with(|session| action.run(session)),
            Action::Key(KeyAction::List) => connection.with(status::code_keys),
            Action::Key(KeyAction::Rotate(why)) => {
                connection.with(|session| status::rotate_code_key(session, &why.decision()))
            }
            Action::Keygen(args) => args.run(connection.json),
            Action::Review { link } => review::run(connection, &link),
            Action::Approve(args) => args.command(connection, Decision::Approve),
            Action::Reject(args) => args.command(connection, Decision::Reject),
            Action::Release(args) => args.output(connection, Decision::Approve),
            Action::Withhold(args) => args.output(connection, Decision::Reject),
            Action::Grant(args) => args.run(connection),
            Action::RevokeGrant(args) => args.run(connection),
        }
    }
}
