//! `sigledger whoami`: shows the account and role of the API key.

use anyhow::Result;
use clap::Args;
use sigledger_api::access::Identity;

use crate::output::{self, cell};
use crate::session::Connection;

/// Show whose API key this is, and the role that it acts in
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger whoami")]
pub(crate) struct WhoamiArgs {
    #[command(flatten)]
    connection: Connection,
}

impl WhoamiArgs {
    pub(crate) fn run(self) -> Result<()> {
        self.connection.with(|session| {
            let me: Identity = session.client.get("/api/v1/whoami", &())?;
            if session.json {
                return output::json(&me);
            }
            let Identity { actor, role, source, operator } = me;
            let row = [
                operator.id.to_string(),
                cell(operator.name),
                cell(operator.email),
                role.to_string(),
                cell(source),
                actor,
            ];
            output::table(["OPERATOR", "NAME", "EMAIL", "ROLE", "SOURCE", "ACTOR"], [row])
        })
    }
}
