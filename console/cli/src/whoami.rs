//! `sigledger whoami`: shows the account and role of the API key, and the account's signing keys.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use sigledger_api::ClientError;
use sigledger_api::access::Identity;
use sigledger_api::signing::SigningKeyView;

use crate::output::{self, cell};
use crate::session::{Connection, Session};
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
            let keys = signing_keys(session, &me)?;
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

fn signing_keys(session: &Session, me: &Identity) -> Result<Vec<SigningKeyView>> {
    // An API key that is limited to one source cannot list them.
    if me.source.is_some() {
        return Ok(Vec::new());
    }
    session.own_keys(me).or_else(|error| match error.downcast_ref() {
        // A console of an earlier release has none.
        Some(ClientError::Refused(problem)) if problem.status == 404 => Ok(Vec::new()),
        _ => Err(error),
    })
}
