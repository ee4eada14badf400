//! The shared frame of each group of subcommands that calls a console's API.

use anyhow::Result;
use clap::{Args, Subcommand};

use crate::session::{Connection, Session};

/// The subcommands of one group, which run against a console.
pub(crate) trait Run {
    fn run(self, session: &Session) -> Result<()>;
}

// A group's subcommands, with the options that say how to reach the console.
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
