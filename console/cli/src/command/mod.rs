//! `sigledger command`: an operator's commands, and an approver's, which need no API key.

pub(crate) mod decide;
pub(crate) mod executed;
pub(crate) mod grant;
pub(crate) mod link;
pub(crate) mod receipt;
pub(crate) mod request;
pub(crate) mod retrieve;
pub(crate) mod review;
pub(crate) mod sheet;
pub(crate) mod signer;
pub(crate) mod status;
pub(crate) mod template;

use anyhow::Result;
use clap::{Args, Subcommand};
use sigledger_api::Client;
use sigledger_core::approval::Decision;
use sigledger_core::{FormatError, Id, text};

use self::decide::Decide;
use crate::keys::KeygenArgs;
use crate::session::Connection;
use crate::values::{Target, Why};

const COMMANDS: &str = "/api/v1/commands";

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
    List(OfSensor),
    /// Show a command, its script and how far it has come
    #[command(after_help = "Example:\n  sigledger command show 5d41402abc4b2a76")]
    Show(One),
    /// Print a fresh link for a command's approvers
    #[command(after_help = "Example:\n  sigledger command link 5d41402abc4b2a76")]
    Link(One),
    /// Withdraw a command that has not been dispatched
    #[command(after_help = "Example:\n  sigledger command cancel 5d41402abc4b2a76 --reason typo")]
    Cancel {
        #[command(flatten)]
        one: One,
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
    Grants(OfSensor),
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
    Rotate,
}

#[derive(Args)]
struct One {
    /// The command's id
    #[arg(value_parser = id)]
    id: Id,
}

#[derive(Args)]
struct OfSensor {
    /// Only those of the sensor with this id or name
    #[arg(long)]
    sensor: Option<Target>,
}

impl CommandArgs {
    pub(crate) fn run(self) -> Result<()> {
        let Self { action, connection } = self;
        match action {
            Action::Request(args) => connection.with(|session| args.run(session)),
            Action::List(of) => connection.with(|session| status::list(session, of.sensor)),
            Action::Show(one) => connection.with(|session| status::show(session, &one.id)),
            Action::Link(one) => connection.with(|session| request::link(session, &one.id)),
            Action::Cancel { one, why } => connection.with(|session| {
                session.change(&path(&one.id, "/reject"), &why.decision(), "Withdrew the command")
            }),
            Action::Output(args) => connection.with(|session| args.run(session)),
            Action::Template(action) => connection.with(|session| action.run(session)),
            Action::Grants(of) => connection.with(|session| status::grants(session, of.sensor)),
            Action::Key(KeyAction::List) => connection.with(status::code_keys),
            Action::Key(KeyAction::Rotate) => connection.with(status::rotate_code_key),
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

fn path(command: &Id, action: &str) -> String {
    Client::path(COMMANDS, command.as_str(), action)
}

/// Reads an id as it was pasted, alone or as the subject that the log shows.
fn id(pasted: &str) -> Result<Id, FormatError> {
    let word = text::word(pasted);
    let mut kinds = ["command:", "preapproval:", "sensor:"].into_iter();
    kinds.find_map(|kind| word.strip_prefix(kind)).unwrap_or(&word).parse()
}
