//! `sigledger provider`: manages the identity providers for single sign-on.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use sigledger_api::sso::{NewProvider, ProviderSettings, ProviderTest, ProviderView, Synced};
use sigledger_api::withdrawal::Removal;
use sigledger_core::json;
use sigledger_core::status::ProviderStatus;
use sigledger_core::text::counted;
use sigledger_host as host;
use sigledger_runtime::values::span;

use crate::dependents::Dependents;
use crate::group::Run;
use crate::output::{self, cell, joined, time};
use crate::session::Session;
use crate::signing::Extras;
use crate::values::{Target, Why};

const PROVIDERS: &str = "/api/v1/providers";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the identity providers
    #[command(after_help = "Example:\n  sigledger provider list")]
    List,
    /// Show a provider's settings and grants
    #[command(after_help = "Example:\n  sigledger provider show corp")]
    Show {
        /// The provider's id
        provider: Target,
    },
    /// Add a provider, or replace its settings and grants
    #[command(
        after_help = "Example:\n  sigledger provider add corp.json --secret-file bind-password.txt"
    )]
    Add {
        /// JSON with its id, name, settings and grants
        file: PathBuf,
        /// Read the client secret or the bind password from this file
        #[arg(long, value_name = "FILE")]
        secret_file: Option<PathBuf>,
        /// Replace the provider that has this id. Its secret is kept, unless it would go elsewhere
        #[arg(long)]
        replace: bool,
    },
    /// Let a person keep or replace the SAML account that has their address
    #[command(
        after_help = "Example:\n  sigledger provider approve corp new-5d41402abc4b2a76b9719d911017c592"
    )]
    Approve {
        /// The provider's id
        provider: Target,
        /// A claim that a refused sign-in showed
        #[arg(required = true, value_name = "CLAIM")]
        claims: Vec<String>,
    },
    /// Remove a provider for good, which stops all its accounts and their API keys
    #[command(after_help = "Example:\n  sigledger provider remove corp --reason 'moved to OIDC'")]
    Remove {
        /// The provider's id
        provider: Target,
        #[command(flatten)]
        why: Why,
        #[command(flatten)]
        dependents: Dependents,
    },
    /// Check that a provider answers as its settings say
    #[command(after_help = "Example:\n  sigledger provider test corp")]
    Test {
        /// The provider's id
        provider: Target,
    },
    /// Ask a directory now whether its people still have their access
    #[command(after_help = "Example:\n  sigledger provider sync corp")]
    Sync {
        /// The provider's id
        provider: Target,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::List => {
                let header = ["ID", "NAME", "KIND", "STATUS", "ACCOUNTS", "SYNCED"];
                session.list(session.all(PROVIDERS)?, header, row)
            }
            Self::Show { provider } => {
                let provider = session.client.get(&provider.path(PROVIDERS, ""), &())?;
                if session.json { output::json(&provider) } else { show(&provider) }
            }
            Self::Add { file, secret_file, replace } => {
                let new = read(&file, secret_file.as_deref())?;
                let (path, verb) = match replace {
                    true => (Target::from(&new.id).path(PROVIDERS, ""), "Replaced"),
                    false => (PROVIDERS.to_owned(), "Added"),
                };
                session.change(&path, &new, format!("{verb} {}", new.name))
            }
            Self::Approve { provider, claims } => {
                let path = provider.path(PROVIDERS, "");
                let done = format!("Approved {}", counted(claims.len() as u64, "claim"));
                let new = approving(session.client.get(&path, &())?, claims)?;
                let extras =
                    Extras { chosen: Some("the provider's other settings"), ..Extras::default() };
                session.print_receipt(&session.append_with(&path, &new, &extras)?, done)
            }
            Self::Remove { provider, why, dependents } => {
                if !dependents.review(session, &provider.path(PROVIDERS, "/dependents"), &())? {
                    return Ok(());
                }
                let removal = Removal { reason: why.decision().reason, keep: dependents.keep };
                let path = provider.path(PROVIDERS, "/remove");
                session.change(&path, &removal, format!("Removed {provider}"))
            }
            Self::Test { provider } => {
                let test: ProviderTest =
                    session.client.post(&provider.path(PROVIDERS, "/test"), &())?;
                if session.json {
                    return output::json(&test);
                }
                test.checks
                    .iter()
                    .try_for_each(|check| output::line(sigledger_core::text::visible(check)))
            }
            Self::Sync { provider } => {
                let synced: Synced =
                    session.client.post(&provider.path(PROVIDERS, "/sync"), &())?;
                if session.json {
                    return output::json(&synced);
                }
                output::line(format!(
                    "Checked {}: {} changed groups, {} deprovisioned.",
                    counted(synced.checked, "account"),
                    synced.changed.len(),
                    synced.deprovisioned.len()
                ))
            }
        }
    }
}

fn read(file: &Path, secret_file: Option<&Path>) -> Result<NewProvider> {
    let text = |path: &Path| {
        host::read_text(path).with_context(|| format!("cannot read {}", path.display()))
    };
    let mut new: NewProvider = json::read(text(file)?.as_bytes())
        .with_context(|| format!("{} is not a provider's JSON", file.display()))?;
    if let Some(path) = secret_file {
        let secret = text(path)?;
        let secret = secret.trim_matches(['\r', '\n']);
        ensure!(secret.lines().count() == 1, "{} must hold the secret on one line", path.display());
        new.secret = Some(secret.to_owned());
    }
    Ok(new)
}

/// The provider as it is, with these claims approved too.
fn approving(provider: ProviderView, claims: Vec<String>) -> Result<NewProvider> {
    let ProviderView { id, name, settings, grants, lease_seconds, .. } = provider;
    let Some(ProviderSettings::Saml(mut settings)) = settings else {
        bail!("{id} is not a SAML provider, and only those have claims");
    };
    settings.approved_claims.extend(claims);
    let (settings, lease_seconds) = (ProviderSettings::Saml(settings), Some(lease_seconds));
    Ok(NewProvider { id, name, settings, secret: None, grants, lease_seconds })
}

fn row(provider: &ProviderView) -> [String; 6] {
    let failing = provider.sync_error.is_some() && provider.status == ProviderStatus::Active;
    [
        provider.id.to_string(),
        provider.name.to_string(),
        provider.kind.to_string(),
        if failing { "sync failing".to_owned() } else { provider.status.to_string() },
        provider.accounts.to_string(),
        cell(provider.synced_at.map(time)),
    ]
}

fn show(provider: &ProviderView) -> Result<()> {
    let labels = ["Id", "Name", "Kind", "Status", "Accounts", "Synced"];
    output::fields(labels.into_iter().zip(row(provider).map(Some)).chain([
        ("Sync error", provider.sync_error.clone()),
        ("Lease", Some(span(provider.lease_seconds))),
    ]))?;
    output::json(&provider.settings)?;
    let grants = provider.grants.iter();
    let rows = grants.map(|grant| {
        [grant.group.to_string(), grant.role.to_string(), cell(joined(&grant.labels))]
    });
    output::table(["GROUP", "ROLE", "LABELS"], rows)
}
