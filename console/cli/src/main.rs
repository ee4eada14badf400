//! The `sigledger` binary: the console, the operator's commands and the demo.

mod alert;
mod api_key;
mod ca;
mod channel;
mod clock;
mod command;
mod consent;
mod demo;
mod dependents;
mod erase;
mod export;
mod group;
mod keys;
mod ledger_key;
mod license;
mod log;
mod names;
mod operator;
mod origin;
mod output;
mod policy;
mod provider;
mod report;
mod sensor;
mod session;
mod settings;
mod several;
mod signing;
mod token;
mod unlock;
mod values;
mod whoami;
mod witness;

#[cfg(test)]
#[path = "../../../tests/shared/variables.rs"]
mod variables;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use sigledger_server::setup::{
    self, admin_key, backup, init, migrate, reseal, reset, restore, serve,
};

use crate::group::Group;

/// The allocator. Entries are parsed on one thread and dropped on another, which is slow with the
/// system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A trust service for a fleet, on a signed append-only ledger.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
#[command(after_help = "Examples:
  sigledger demo
  sigledger init --dir data
  sigledger serve --dir data
  sigledger token create > token.txt
  source <(sigledger --generate bash)")]
struct Cli {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Init(init::InitArgs),
    Serve(Box<serve::ServeArgs>),
    Backup(backup::BackupArgs),
    Restore(restore::RestoreArgs),
    Migrate(migrate::MigrateArgs),
    Check(backup::CheckArgs),
    Rebuild(setup::RebuildArgs),
    AdminKey(admin_key::AdminKeyArgs),
    Reset(reset::ResetArgs),
    Seal(reseal::SealArgs),
    Unlock(unlock::UnlockArgs),
    /// Run a console and a sensor through a sensor's whole life, and audit the result
    Demo(demo::DemoArgs),
    /// Make and revoke the tokens that sensors enroll with
    #[command(after_help = "Example:\n  sigledger token create > token.txt")]
    Token(Group<token::Action>),
    /// Approve, inspect, renew, quarantine and revoke sensors
    #[command(after_help = "Example:\n  sigledger sensor approve web-1")]
    Sensor(Group<sensor::Action>),
    /// Rotate the certificate authority, with no re-enrollment
    #[command(after_help = "Example:\n  sigledger ca list")]
    Ca(Group<ca::Action>),
    License(license::LicenseArgs),
    /// Sign, publish, assign and enforce policy
    Policy(policy::PolicyArgs),
    /// Run scripts on sensors, with signed approval and signed release of their output
    Command(Box<command::CommandArgs>),
    /// Read the ledger, and record other systems' events in it
    #[command(after_help = "Example:\n  sigledger log list --subject web-1")]
    Log(Group<log::Action>),
    /// Save an evidence bundle for sigledger-verify
    Export(export::ExportArgs),
    /// Save an audit report, or the entries as CSV, JSON Lines, OCSF, CEF or syslog
    Report(report::ReportArgs),
    /// List and rotate the key that signs the ledger
    #[command(after_help = "Example:\n  sigledger key rotate --overlap 7d")]
    Key(Group<ledger_key::Action>),
    /// See how far the witnesses have cosigned
    #[command(after_help = "Example:\n  sigledger witness list")]
    Witness(Group<witness::Action>),
    Erase(erase::EraseArgs),
    /// Manage the people who have an account
    #[command(after_help = "Example:\n  sigledger operator create auditor --role viewer")]
    Operator(Group<operator::Action>),
    /// Manage single sign-on: OIDC, SAML and LDAP providers
    #[command(after_help = "Example:\n  sigledger provider test corp")]
    Provider(Group<provider::Action>),
    Whoami(whoami::WhoamiArgs),
    /// Make and revoke API keys
    #[command(after_help = "Example:\n  sigledger api-key create pipeline --source deploy")]
    ApiKey(Group<api_key::Action>),
    /// Require operators' own signatures, and set how many people must sign
    #[command(after_help = "Example:\n  sigledger signing on")]
    Signing(Group<signing::commands::quorums::Action>),
    /// Register and remove the keys that operators sign with
    #[command(after_help = "Example:\n  sigledger signing-key add ~/.ssh/id_ed25519.pub")]
    SigningKey(Group<signing::commands::keys::Action>),
    /// See, sign and reject the actions that wait for signatures
    #[command(after_help = "Example:\n  sigledger proposal list")]
    Proposal(Group<signing::commands::proposals::Action>),
    /// Show and change the ledger's settings
    #[command(after_help = "Example:\n  sigledger settings set --certificate-life 7d")]
    Settings(Group<settings::Action>),
    /// See and acknowledge what needs attention
    #[command(after_help = "Example:\n  sigledger alert list")]
    Alert(Group<alert::Action>),
    /// Send alerts to Slack, Teams, PagerDuty, mail or a webhook
    #[command(after_help = "Example:\n  sigledger channel list")]
    Channel(Box<Group<channel::Action>>),
    /// Put the ledger's time right after the console's clock ran ahead
    #[command(after_help = "Example:\n  sigledger clock correct --reason 'NTP jumped to 2036'")]
    Clock(Group<clock::Action>),
}

fn main() -> ExitCode {
    let outcome = match sigledger_host::parse::<Cli>().unwrap_or_else(|error| error.exit()).action {
        Action::Init(args) => args.run(),
        Action::Serve(args) => args.run(),
        Action::Backup(args) => args.run(),
        Action::Restore(args) => args.run(),
        Action::Migrate(args) => args.run(),
        Action::Check(args) => args.run(),
        Action::Rebuild(args) => args.run(),
        Action::AdminKey(args) => args.run(),
        Action::Reset(args) => args.run(),
        Action::Seal(args) => args.run(),
        Action::Unlock(args) => args.run(),
        Action::Demo(args) => args.run(),
        Action::Token(group) => group.run(),
        Action::Sensor(group) => group.run(),
        Action::Ca(group) => group.run(),
        Action::License(args) => args.run(),
        Action::Policy(args) => args.run(),
        Action::Command(args) => args.run(),
        Action::Log(group) => group.run(),
        Action::Export(args) => args.run(),
        Action::Report(args) => args.run(),
        Action::Key(group) => group.run(),
        Action::Witness(group) => group.run(),
        Action::Erase(args) => args.run(),
        Action::Operator(group) => group.run(),
        Action::Provider(group) => group.run(),
        Action::Whoami(args) => args.run(),
        Action::ApiKey(group) => group.run(),
        Action::Signing(group) => group.run(),
        Action::SigningKey(group) => group.run(),
        Action::Proposal(group) => group.run(),
        Action::Settings(group) => group.run(),
        Action::Alert(group) => group.run(),
        Action::Channel(group) => group.run(),
        Action::Clock(group) => group.run(),
    };
    outcome.map_or_else(|error| output::report(&error), |()| ExitCode::SUCCESS)
}
