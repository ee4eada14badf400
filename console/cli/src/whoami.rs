//! `sigledger whoami`: shows the account and role of the API key, and the account's signing keys.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use sigledger_api::access::Identity;

use crate::output::{self, cell};
use crate::session::Connection;
use crate::signing;

/// Show whose API key this is, the role that it acts in, and their signing keys
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger whoami")]
pub(crate) struct WhoamiArgs {
    #[command(flatten)]
    connection: Connection,
}

impl WhoamiArgs {
    pub(crate) fn run(self) -> Result<()> {
        self.connection.with(|session| {
            let me = session.identity()?;
            // An API key that is limited to one source cannot list signing keys.
            let keys = if me.source.is_some() { Vec::new() } else { session.own_keys(&me)? };
            if session.json {
                let mut shown = json!(me);
                shown["signing_keys"] = json!(keys);
                return output::json(&shown);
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
            output::table(["OPERATOR", "NAME", "EMAIL", "ROLE", "SOURCE", "ACTOR"], [row])?;
            if keys.is_empty() {
                return Ok(());
            }
            output::line("")?;
            output::line("Signing keys:")?;
            signing::commands::keys::list(session, keys)
        })
    }
}
