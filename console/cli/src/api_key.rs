//! `sigledger api-key`: creates, lists and revokes API keys.

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::access::{ApiKeyView, CreatedApiKey, NewApiKey};
use sigledger_api::withdrawal::Revocation;
use sigledger_core::access::Role;
use sigledger_core::{Id, Name};
use sigledger_runtime::values;

use crate::dependents::{Dependents, revoke};
use crate::group::Run;
use crate::names::Names;
use crate::output::{self, cell, time};
use crate::session::Session;
use crate::values::{Target, Why};

pub(super) const API_KEYS: &str = "/api/v1/api-keys";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Make an API key, and show it this once
    #[command(after_help = "Examples:
  sigledger api-key create audit --operator auditor --ttl 30d > audit.key
  sigledger api-key create pipeline --source deploy
  sigledger api-key create prometheus --metrics")]
    Create {
        /// What it is for
        name: Name,
        /// The id or name of its owner [default: you]
        #[arg(long)]
        operator: Option<String>,
        /// The highest role that it can act in [default: its owner's]
        #[arg(long)]
        role: Option<Role>,
        /// Let it do nothing but record the events of this source
        #[arg(long)]
        source: Option<Id>,
        /// Let it do nothing but read /metrics
        #[arg(long, conflicts_with_all = ["source", "role"])]
        metrics: bool,
        /// How long it works [default: 90d, or for ever with --source or --metrics]
        #[arg(long, value_name = "TIME", value_parser = values::seconds)]
        ttl: Option<u64>,
        /// Let it work until it is revoked
        #[arg(long, conflicts_with = "ttl")]
        never_expires: bool,
        #[command(flatten)]
        why: Why,
    },
    /// List the API keys
    #[command(after_help = "Example:\n  sigledger api-key list")]
    List,
    /// Stop API keys from working
    #[command(after_help = "Examples:
  sigledger api-key revoke pipeline --reason retired
  sigledger api-key revoke laptop --compromised --reason stolen")]
    Revoke {
        /// Their ids or names, never the secrets
        #[arg(id = "key", value_name = "KEY", required = true)]
        keys: Vec<Target>,
        /// Also end all that was made with it. It works on a key that is revoked already too
        #[arg(long)]
        compromised: bool,
        #[command(flatten)]
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Create {
                name,
                operator,
                role,
                source,
                metrics,
                ttl: ttl_seconds,
                never_expires,
                why: Why { reason },
            } => {
                let new = NewApiKey {
                    name,
                    operator,
                    role,
                    source,
                    metrics,
                    ttl_seconds,
                    never_expires,
                    reason,
                };
                create(session, &new)
            }
            Self::List => {
                let header =
                    ["ID", "NAME", "OPERATOR", "ROLE", "SOURCE", "STATUS", "EXPIRES", "MADE BY"];
                session.list_named(session.all(API_KEYS)?, header, row)
            }
            Self::Revoke { keys, compromised, why: Why { reason }, dependents } => {
                anyhow::ensure!(
                    compromised || !dependents.dry_run,
                    "--dry-run needs --compromised: without that, nothing ends but the key"
                );
                anyhow::ensure!(
                    compromised || dependents.keep.is_empty(),
                    "--keep needs --compromised: without that, nothing ends but the key"
                );
                let paths =
                    Vec::from_iter(keys.iter().map(|key| key.path(API_KEYS, "/dependents")));
                if compromised && !dependents.review_all(session, &paths, &())? {
                    return Ok(());
                }
                let revocation = Revocation { reason, compromised, keep: dependents.keep };
                revoke(session, (API_KEYS, "/revoke"), &keys, &revocation, "Revoked")
            }
        }
    }
}

fn create(session: &Session, new: &NewApiKey) -> Result<()> {
    let created: CreatedApiKey = session.append(API_KEYS, new)?;
    if session.json {
        return output::json(&created);
    }
    session.print_secret(&created.api_key)?;
    let end = created.expires_at.map_or_else(|| "it is revoked".to_owned(), time);
    output::remark(format!(
        "API key {} works until {end}. It is shown only once.",
        output::named(Some(&new.name), &created.id)
    ));
    Ok(())
}

fn row(key: &ApiKeyView, names: &Names<'_>) -> [String; 8] {
    [
        key.id.to_string(),
        key.name.to_string(),
        names.of("operator", &key.operator),
        if key.metrics { "metrics only".to_owned() } else { key.role.to_string() },
        cell(key.source.as_ref().filter(|_| !key.metrics)),
        key.status.to_string(),
        match &key.expired_because {
            Some(cause) => format!("early: {cause}"),
            None => cell(key.expires_at.map(time)),
        },
        cell(key.created_by.as_ref().map(|id| names.of("operator", id))),
    ]
}
