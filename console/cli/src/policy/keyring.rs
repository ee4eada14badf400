//! `sigledger policy key`.

use std::path::PathBuf;
use std::slice;

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use sigledger_api::ClientError;
use sigledger_api::policy::{ConsoleKey, NewPolicyKey, PolicyKeyView, Unpin};
use sigledger_core::policy::{Custody, EndorsementClaim, POLICY_KEY_NEEDS_ENDORSEMENT};
use sigledger_core::spelling::{named, same_name};
use sigledger_core::status::PolicyKeyStatus;
use sigledger_core::{Name, Reason};
use sigledger_runtime::key_files;
use sigledger_runtime::values::quoted;

use super::endorsement::Source;
use crate::consent::Consent;
use crate::origin::origin_of;
use crate::output::{self, Closed, cell};
use crate::session::Session;
use crate::signing::Waiting;
use crate::values::{Target, Why};

pub(super) const KEYS: &str = "/api/v1/policy-keys";

#[derive(Subcommand)]
pub(super) enum Action {
    /// Let a key sign packs
    #[command(after_help = "Examples:
  sigledger policy key pin policy.pub --name security-team
  sigledger policy key pin second.pub --endorsement endorsement.json
  sigledger policy key pin --console --name online")]
    Pin {
        #[command(flatten)]
        new: Pin,
        #[command(flatten)]
        why: Why,
    },
    /// Pin a new key, and then unpin an old one
    #[command(after_help = "Example:
  sigledger policy key rotate security-team new.pub --endorse-with policy.key")]
    Rotate {
        /// The old key's id or name
        old: Target,
        #[command(flatten)]
        new: Pin,
        #[command(flatten)]
        end: End,
    },
    /// Stop keys from signing further packs
    #[command(after_help = "Example:
  sigledger policy key unpin security-team --compromised --reason 'laptop stolen'")]
    Unpin {
        /// Their ids or names
        #[arg(id = "key", value_name = "KEY", required = true)]
        keys: Vec<Target>,
        #[command(flatten)]
        end: End,
    },
    /// List every key that has been pinned
    #[command(after_help = "Example:\n  sigledger policy key list")]
    List,
}

#[derive(Args)]
pub(super) struct Pin {
    /// The public key to pin: a file, or the key itself in base64
    #[arg(value_name = "PUB", required_unless_present = "console")]
    public: Option<PathBuf>,
    /// Pin a key that the console holds instead. Whoever controls the console can then sign packs
    #[arg(long, conflicts_with = "public")]
    console: bool,
    /// What to call it
    #[arg(long)]
    name: Option<Name>,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Args)]
pub(super) struct End {
    /// Also make void every pack that the unpinned key has signed
    #[arg(long)]
    compromised: bool,
    #[command(flatten)]
    why: Why,
}

impl Action {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Pin { new, why } => new.pin(session, why.reason),
            Self::Rotate { old, new, end } => {
                // The old key is looked up first, because the new key may take its name.
                let old = pinned(session, &old)?;
                // The reason goes into the entry that unpins the old key.
                match new.pin(session, None) {
                    Err(error) if error.is::<Waiting>() => Err(error.context(format!(
                        "When it is done, run `sigledger policy key unpin {old}`."
                    ))),
                    Err(error) if !error.is::<Closed>() => Err(error),
                    _ => end.unpin(session, slice::from_ref(&old)).with_context(|| {
                        format!("the new key is pinned; run `sigledger policy key unpin {old}`")
                    }),
                }
            }
            Self::Unpin { keys, end } => end.unpin(session, &keys),
            Self::List => {
                let header = ["ID", "NAME", "STATUS", "CUSTODY", "PUBLIC KEY"];
                session.list(session.all(KEYS)?, header, row)
            }
        }
    }
}

impl Pin {
    fn pin(self, session: &Session, reason: Option<Reason>) -> Result<()> {
        let (key, custody) = match &self.public {
            Some(given) => (key_files::given_public(given)?, Custody::Offline),
            None => {
                let next: ConsoleKey =
                    session.client.get(&format!("{KEYS}/next-console-key"), &())?;
                (next.key, Custody::Console)
            }
        };
        let endorsement =
            self.source.statement(session, EndorsementClaim { key, custody }, self.consent)?;
        let unendorsed = endorsement.is_none();
        let new =
            NewPolicyKey { key, custody: Some(custody), name: self.name, endorsement, reason };
        let outcome = session.change(KEYS, &new, format!("Pinned the key, in {custody} custody"));
        let rule = match outcome.as_ref().err().and_then(|error| error.downcast_ref()) {
            Some(ClientError::Refused(problem)) => problem.rule.as_deref(),
            _ => None,
        };
        if !unendorsed || rule != Some(POLICY_KEY_NEEDS_ENDORSEMENT.name) {
            return outcome;
        }
        let origin = quoted(&origin_of(session)?);
        let held = if self.console { " --console" } else { "" };
        outcome.context(format!(
            "this key needs an endorsement. Where a pinned key or the recovery key is kept, run\n  \
             sigledger policy endorse {key}{held} --origin {origin} --key FILE > endorsement.json\n\
             and then add --endorsement endorsement.json here. The console said"
        ))
    }
}

impl End {
    fn unpin(self, session: &Session, keys: &[Target]) -> Result<()> {
        let body =
            Unpin { compromised: Some(self.compromised), reason: self.why.decision().reason };
        let how = if self.compromised { " as compromised" } else { "" };
        session
            .change_all((KEYS, "/unpin"), keys, &body, |keys| format!("Unpinned {keys}{how}"))?;
        if self.compromised && !session.json {
            output::remark(
                "The packs of a compromised key are void. Sign and assign others in their place.",
            );
        }
        Ok(())
    }
}

/// Returns the id of the only pinned key that has this id or name.
fn pinned(session: &Session, given: &Target) -> Result<Target> {
    let given = given.to_string();
    let bare = given.strip_prefix("policy_key:").unwrap_or(&given);
    let mut keys: Vec<PolicyKeyView> = session.all(KEYS)?;
    keys = match keys.iter().any(|key| same_name(key.id.as_str(), bare)) {
        true => named(bare, keys, |key| Some(key.id.as_str())),
        false => named(&given, keys, |key| Some(key.name.as_ref()?.as_str())),
    };
    keys.retain(|key| key.status == PolicyKeyStatus::Pinned);
    match &keys[..] {
        [key] => Ok(Target::from(&key.id)),
        [] => bail!("no pinned policy key has the id or name {given:?}"),
        _ => bail!("{} pinned policy keys are named {given:?}; give the id", keys.len()),
    }
}

fn row(key: &PolicyKeyView) -> [String; 5] {
    [
        key.id.to_string(),
        cell(key.name.as_ref()),
        key.status.to_string(),
        key.custody.to_string(),
        key.key.to_string(),
    ]
}
