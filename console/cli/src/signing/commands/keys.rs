//! `sigledger signing-key`: registers, lists and removes signing keys.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use sigledger_api::signing::{NewSigningKey, SigningKeyView};
use sigledger_core::Name;
use sigledger_core::signing::ActionKind;

use super::quorums::kind;
use crate::group::Run;
use crate::output::{cell, joined, remark, time};
use crate::session::Session;
use crate::several::one_by_one;
use crate::signing::Extras;
use crate::signing::key::Key;
use crate::signing::signers::SIGNING_KEYS;
use crate::values::{Target, Why};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Register a key. It signs for itself, and once signing is on admins endorse it
    #[command(after_help = "Examples:
  sigledger signing-key add ~/.ssh/id_ed25519.pub --name laptop
  sigledger signing-key add deploy.key --operator deploy --only tokens,enrollments
  sigledger signing-key add new.key --signing-key recovery-key.pem")]
    Add {
        /// The new key: an OpenSSH private key or .pub file, or an Ed25519 key in PEM
        #[arg(value_name = "FILE")]
        file: PathBuf,
        /// Where the key is
        #[arg(long, default_value = "ssh key")]
        name: Name,
        /// The id or name of its owner [default: you]
        #[arg(long)]
        operator: Option<String>,
        /// For a pipeline: let it sign only these kinds, as `sigledger signing show` lists them
        #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind)]
        only: Vec<ActionKind>,
    },
    /// List the signing keys
    #[command(after_help = "Example:\n  sigledger signing-key list")]
    List,
    /// End keys, at once and for good
    #[command(
        after_help = "Example:\n  sigledger signing-key remove 3f9a1c0b7d2e4a68 --reason lost"
    )]
    Remove {
        /// Their ids, or their fingerprints as `ssh-keygen -l` prints them
        #[arg(id = "key", value_name = "KEY", required = true)]
        keys: Vec<Target>,
        #[command(flatten)]
        why: Why,
    },
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        match self {
            Self::Add { file, name, operator, only } => {
                let key = Key::read(&file, None)?;
                let only = (!only.is_empty()).then(|| only.into_iter().collect());
                let new = NewSigningKey {
                    key: key.public.to_string(),
                    name,
                    operator,
                    only,
                    credential: None,
                };
                let extras = Extras { new_key: Some(&key), ..Extras::default() };
                let receipt = session.append_with(SIGNING_KEYS, &new, &extras)?;
                session
                    .print_receipt(&receipt, format!("Added the key {}", key.public.fingerprint()))
            }
            Self::List => list(session, session.all(SIGNING_KEYS)?),
            Self::Remove { keys, why } => {
                let decision = why.decision();
                let removed = one_by_one(&keys, |key| {
                    session.change(&key.path(SIGNING_KEYS, "/remove"), &decision, "Removed the key")
                });
                session.warn_of_pinned_keys();
                removed.map(|()| session.warn_of_too_few_admins(1))
            }
        }
    }
}

impl Session {
    /// Lists the hosts that still pin a signing key which has ended, since only they can unpin it.
    pub(crate) fn warn_of_pinned_keys(&self) {
        // The change has been made, so a failure to look must not fail the command.
        let keys: Vec<SigningKeyView> = self.all(SIGNING_KEYS).unwrap_or_default();
        for SigningKeyView { id, still_pinned_on: sensors, .. } in &keys {
            if sensors.is_empty() {
                continue;
            }
            remark(format!(
                "warning: the key {id} has ended, and these hosts still pin it. On each, run \
                 `sigledger-sensor unpin {id}`:"
            ));
            let hosts = self.with_names(|names| {
                Vec::from_iter(
                    sensors.iter().map(|id| format!("  {}", names.with_id("sensor", id))),
                )
            });
            hosts.iter().for_each(remark);
        }
    }
}

/// Prints signing keys, as a table or as the API's page.
pub(crate) fn list(session: &Session, keys: Vec<SigningKeyView>) -> Result<()> {
    let header = ["ID", "OPERATOR", "NAME", "STATUS", "SIGNS", "ADDED", "FINGERPRINT"];
    session.list_named(keys, header, |key, names| {
        [
            key.id.to_string(),
            names.of("operator", &key.operator),
            cell(key.name.as_ref()),
            if key.ended.is_some() { "ended" } else { "live" }.to_owned(),
            key.only.as_ref().and_then(joined).unwrap_or_else(|| "all".to_owned()),
            time(key.added_at),
            key.key.fingerprint(),
        ]
    })
}
