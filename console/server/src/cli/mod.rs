//! The operator's commands: clients of the console's API, one module for each domain.

pub(crate) mod alert;
pub(crate) mod api_key;
pub(crate) mod ca;
pub(crate) mod clock;
pub(crate) mod command;
mod dependents;
pub(crate) mod erase;
pub(crate) mod export;
pub(crate) mod ledger_key;
pub(crate) mod license;
pub(crate) mod log;
pub(crate) mod operator;
pub(crate) mod output;
pub(crate) mod policy;
pub(crate) mod provider;
pub(crate) mod report;
pub(crate) mod sensor;
pub(crate) mod settings;
pub(crate) mod token;
pub(crate) mod unlock;
pub(crate) mod whoami;
pub(crate) mod witness;

mod consent;
pub(crate) mod keys;
mod origin;
mod session;
pub(crate) mod values;

use anyhow::Result;
use clap::{Args, Subcommand};

use session::{Connection, Session};

/// The subcommands of one domain.
pub(crate) trait Run {
    fn run(self, session: &Session) -> Result<()>;
}

// A domain's subcommands, with the options that say how to reach the console.
#[derive(Args)]
pub(crate) struct Group<A: Subcommand> {
    #[command(subcommand)]
    action: A,
    #[command(flatten)]
    connection: Connection,
}

impl<A: Subcommand + Run> Group<A> {
    pub(crate) fn run(self) -> Result<()> {
        self.connection.with(|session| self.action.run(session))
    }
}
