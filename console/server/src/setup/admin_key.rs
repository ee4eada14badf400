//! `sigledger admin-key`, which replaces an admin's lost API key.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use serde_json::json;
use sigledger_core::access::{ApiKeyRevoked, Role};
use sigledger_core::{Actor, Draft, Id, SecretKey, State};
use sigledger_host as host;
use sigledger_runtime::callers::Credentials;
use sigledger_runtime::notes::Notes;
use sigledger_runtime::{key_files, names, scrub};
use sigledger_store::{Ledger, Proposal, Recoverable};

use super::folder::Folder;
use super::guard_args::GuardArgs;
use super::host_signing::{invite, signed};
use super::process::start_logging;
use crate::access::recovery;
use crate::log::keys;

/// Make a new API key for an admin who has lost theirs. Stop the console first.
///
/// That admin's other keys with the admin role are revoked, since someone may have found them. Once
/// signing is on, the recovery key must sign the new key, which raises a critical alert.
#[derive(Args)]
#[command(after_help = "Example:\n  sigledger admin-key --dir data")]
pub struct AdminKeyArgs {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    guard_args: GuardArgs,
    /// The admin's id or name [default: the admin who has been there longest]
    #[arg(long, value_name = "OPERATOR")]
    admin: Option<String>,
    /// The id of a key of that admin's that is not lost, and is to go on working. Repeat it for each
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    keep: Vec<Id>,
    /// The private recovery key, as PEM, or - for standard input. It is required once signing is on
    #[arg(long = "recovery-key-file", value_name = "FILE")]
    recovery_key: Option<PathBuf>,
    /// After a reset with signing on, let that admin choose a password on the recovery page, and sign
    /// in with this e-mail address
    #[arg(long, value_name = "ADDRESS", requires = "recovery_key")]
    email: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl AdminKeyArgs {
    /// Runs the command. While signing is off it needs no other credential than the store and the key
    /// file, with which anyone could sign these entries anyway.
    pub fn run(self) -> Result<()> {
        start_logging();
        let (store, seal) = self.folder.open()?;
        let credentials = Credentials::open(Arc::clone(&store), &seal)?;
        let key = keys::ledger_keys(&*store, &seal)?;
        let guard = self.guard_args.guard_for(&self.folder, &*store)?;
        if let Err(failed) = scrub::LastScrub::open(&Notes(Arc::clone(&store)))?.check_sound() {
            // A failed scrub stops this only if the entries are damaged. Otherwise the remedy may
            // be an erasure, which needs an API key.
            Recoverable::check(Arc::clone(&store))
                .map_err(|_| anyhow!("{failed}. {}", scrub::ADVICE))?;
        }
        let ledger =
            Ledger::locked(Arc::clone(&store), Arc::new(host::now)).guarded_by(guard.signed());
        ledger.unlock(key)?;
        let view = ledger.view()?;
        let admin = match &self.admin {
            Some(admin) => names::one(&view, ledger.now(), "operator", admin)
                .map_err(|refusal| anyhow!("{refusal}"))?,
            None => (view.state().access().operators())
                .filter(|(_, operator)| operator.is_local_admin())
                .min_by_key(|(_, operator)| operator.created_at)
                .map(|(id, _)| id.clone())
                .context("the ledger has no admin")?,
        };
        let lost = self.lost_keys(view.state(), &admin)?;
        let recovery_key = self.read_recovery_key(view.state())?;
        let at = (view.state(), ledger.now());
        let first = match self.email.as_deref() {
            None => Proposal::default(),
            Some(_)
                if view.state().signing().enabled().is_none()
                    || !recovery::is_due_in(view.state()) =>
            {
                bail!(
                    "--email is only for a ledger with signing on whose admins have no password after a reset; nothing was changed"
                )
            }
            email => invite(Proposal::default(), &*store, at, &admin, email)?,
        };
        let (key, mut proposal) =
            credentials.propose_admin_key(first, admin.clone(), "made on the host")?;
        for id in &lost {
            let revoked = ApiKeyRevoked { reason: Some("replaced on the host".parse()?) };
            proposal = proposal.draft(Draft::new(Actor::Operator(admin.clone()), id, revoked));
        }
        if let Some(recovery_key) = &recovery_key {
            proposal = signed(at, &admin, proposal, recovery_key)?;
        }
        ledger.submit(proposal)?.wait()?;
        guard
            .keep_stored(&*store)
            .context("the key is not shown; mend the guard and run this again")?;
        for id in lost.iter().filter(|_| !self.json) {
            writeln!(
                io::stderr(),
                "Revoked the earlier API key {id}. If it was stolen, also end what it made: sigledger api-key revoke {id} --compromised"
            )?;
        }
        let message = match self.json {
            true => json!({ "id": key.id, "api_key": *key.text, "revoked": lost }).to_string(),
            false => format!("export SIGLEDGER_API_KEY={}", *key.text),
        };
        Ok(writeln!(io::stdout(), "{message}")?)
    }

    /// Reads the recovery key if it is given. It fails if the key is wrong, or is needed and missing.
    fn read_recovery_key(&self, state: &State) -> Result<Option<SecretKey>> {
        let Some(file) = &self.recovery_key else {
            ensure!(
                state.signing().enabled().is_none(),
                "signing is on, so a new API key needs a signature; give --recovery-key-file, or have \
                 another admin run `sigledger api-key create`; nothing was changed"
            );
            return Ok(None);
        };
        let key = key_files::read_private(file)?;
        let (expected, found) = (state.recovery_key(), key.public());
        ensure!(
            expected == found,
            "{} holds the key {found}, and this ledger's recovery key is {expected}; nothing was changed",
            file.display()
        );
        Ok(Some(key))
    }

    /// The admin's working keys that have the admin role, except those that `--keep` names.
    fn lost_keys(&self, state: &State, admin: &Id) -> Result<Vec<Id>> {
        let own = state.access().api_keys().filter(|(_, key)| key.operator == *admin);
        let own: Vec<_> = own.collect();
        if let Some(unknown) = self.keep.iter().find(|kept| own.iter().all(|(id, _)| id != kept)) {
            bail!("--keep {unknown} is not the id of a key of admin {admin}; nothing was changed");
        }
        let lost = own.into_iter().filter(|(id, key)| {
            let works = !key.revoked && !key.has_expired(state.at());
            works && key.role == Role::Admin && !self.keep.contains(id)
        });
        Ok(lost.map(|(id, _)| id.clone()).collect())
    }
}
