//! `sigledger reset`, which continues a ledger under new keys after its secrets are lost.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::json;
use sigledger_core::access::Operator;
use sigledger_core::fleet::{CaActivated, CaRetired, TokenRevoked};
use sigledger_core::ledger::{
    Abandoned, HISTORY_ABANDONED, LEDGER_RECOVERED, LedgerRecovered, RecoveryClaim, later_origin,
};
use sigledger_core::policy::{Custody, PolicyKeyUnpinned};
use sigledger_core::signing::RECOVERY_KEY_SIGNED;
use sigledger_core::tree::Head;
use sigledger_core::{
    Actor, Checkpoint, Draft, Entry, Id, LedgerKey, Reason, SecretKey, Statement, Vkey, rules, text,
};
use sigledger_host as host;
use sigledger_runtime::callers::{ApiKeySecret, Credentials};
use sigledger_runtime::guard::Guard;
use sigledger_runtime::passphrase::Passphrase;
use sigledger_runtime::seal::Seal;
use sigledger_store::{Clock, Ledger, Proposal, Recoverable, Store, Table};
use sigledger_verify::read_checkpoint;
use zeroize::Zeroizing;

use super::database;
use super::folder::Folder;
use super::guard_args::GuardArgs;
use super::host_signing::{invite, profile_of, signed};
use super::process::start_logging;
use crate::access::pages::recovery::PATH as RECOVERY_PAGE;
use crate::fleet::ca::Ca;
use crate::log::keys::{ledger_keys, seal_key};
use crate::witness;

const API_KEY_NAME: &str = "reset";

/// Destroy the sealed secrets, and go on under new keys. For a lost passphrase, key file or history
///
/// Stop the console first. The history stays, and sensors come back by themselves. The key file is
/// replaced; with --passphrase-file, the new one has that passphrase.
#[derive(Args)]
#[command(
    after_help = "Example:\n  sigledger reset --dir data --recovery-key-file recovery-key.pem"
)]
pub struct ResetArgs {
    #[command(flatten)]
    folder: Folder,
    /// The private recovery key, as PEM, or - for standard input
    #[arg(long = "recovery-key-file", value_name = "FILE")]
    recovery_key: PathBuf,
    /// The id or name of the admin to recover [default: the admin who has been there longest]
    #[arg(long, value_name = "OPERATOR")]
    admin: Option<String>,
    /// With signing on, the e-mail address with which that admin will sign in [default: the one that
    /// they have]
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Why, for the record
    #[arg(long, value_name = "TEXT")]
    reason: Option<Reason>,
    /// Go on from the stored entries though later ones were signed, and no copy has them. The ledger
    /// gets a new origin, tokens and grants end, and every sensor is quarantined. --checkpoint then
    /// names the newest checkpoint of the lost history, if the rollback guard lacks it
    #[arg(long)]
    history_lost: bool,
    #[command(flatten)]
    guard_args: GuardArgs,
    /// Do it. Without this, it only says what it would destroy
    #[arg(long)]
    force: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl ResetArgs {
    /// Runs the command. The new key file is written beside the old one, and replaces it last. So a
    /// crash before the commit leaves the old state whole, and after the commit the extra file
    /// shows that a reset must be finished.
    pub fn run(self) -> Result<()> {
        start_logging();
        let recovery_key = self.read_recovery_key()?;
        let dir = self.folder.dir.display();
        let store = self
            .folder
            .ledger(database::Purpose::Exclusive)?
            .with_context(|| format!("there is no ledger in {dir}"))?;
        let history = Recoverable::check(Arc::clone(&store)).context("nothing was changed")?;
        let guard = match self.history_lost && self.guard_args.checkpoint.is_some() {
            // A key from the lost entries may have signed the checkpoint, so it cannot be verified
            // here. The holder of the recovery key vouches for it.
            true => self.folder.guard()?,
            false => self.guard_args.guard_for(&self.folder, &*store)?,
        };
        let abandoned = self.history_lost.then(|| self.abandoned(&history, &guard)).transpose()?;
        if abandoned.is_none() {
            history.check_extends(&guard.signed()).context("nothing was changed")?;
        }
        let (expected, found) = (history.state().recovery_key(), recovery_key.public());
        ensure!(
            expected == found,
            "{} holds the key {found}, and this ledger's recovery key is {expected}; nothing was changed",
            self.recovery_key.display()
        );
        let admin = self.find_admin(&*store, &history)?;
        let (state, email) = (history.state().clone(), self.email.as_deref());
        let is_signing_on = state.signing().enabled().is_some();
        ensure!(
            is_signing_on || email.is_none(),
            "signing is off, so leave out --email, and give the address on the page {RECOVERY_PAGE}"
        );
        // The recovery page cannot sign, so its invitation is made here.
        let first = match is_signing_on {
            true => invite(Proposal::default(), &*store, (&state, host::now()), &admin, email)?,
            false => Proposal::default(),
        };
        let is_page_ready = !is_signing_on || !first.drafts().is_empty();
        let (key_file, waiting) =
            (self.folder.key_file(), self.folder.key_file().with_added_extension("new"));
        ensure!(
            !key_file.exists() || Seal::load(&key_file).is_ok(),
            "{} is not a key file, and a reset would replace it; move it away, or give another --seal-key-file",
            key_file.display()
        );
        if !self.force {
            bail!(
                "{}",
                consequences(&history, &admin, &key_file)
                    + &loss(abandoned.as_ref(), &history, &guard)
            );
        }

        let passphrase = self.folder.passphrase_file.as_deref();
        let passphrase = passphrase.map(|file| Passphrase::choose(Some(file))).transpose()?;
        let seal = Seal::prepare(&waiting, passphrase.as_ref())?;
        let clock: Clock = Arc::new(host::now);
        let (vkey, api_key) = match ledger_keys(&*store, &seal) {
            Ok(_)
                if !history.state().keys().last().is_some_and(|key| key.recovered)
                    || fs::read(&key_file).ok() == fs::read(&waiting).ok() =>
            {
                bail!(
                    "{} opens the present secrets, and no reset left it; move it away",
                    waiting.display()
                )
            }
            // An interrupted reset has already committed, but may not have shown its API key, so
            // another is made.
            Ok(keys) => {
                let credentials = Credentials::open(Arc::clone(&store), &seal)?;
                let (api_key, proposal) =
                    credentials.propose_admin_key(first, admin.clone(), API_KEY_NAME)?;
                let proposal = signed((&state, clock()), &admin, proposal, &recovery_key)?;
                Ledger::open(Arc::clone(&store), keys, clock)?.submit(proposal)?.wait()?;
                (history.state().ledger_key().clone(), api_key)
            }
            Err(_) => {
                let by = (&recovery_key, admin.clone(), self.reason.clone());
                if abandoned.is_some() {
                    witness::forget(&*store)?;
                }
                recover(Arc::clone(&store), (history, abandoned), &seal, clock, by, first)?
            }
        };
        let finish = || {
            guard.keep_stored(&*store)?;
            guard.abandon_all_but(vkey.name())?;
            store.purge(Table::Secrets, &[], &[0xff])?;
            self.folder.write_vkey(&vkey)?;
            if self.folder.tls_file().exists() {
                fs::remove_file(self.folder.tls_file())?;
            }
            self.folder.prepare_locked_start(store, &seal)?;
            self.report(&vkey, &admin, &api_key, is_signing_on, is_page_ready)?;
            fs::rename(&waiting, &key_file)?;
            anyhow::Ok(File::open(host::folder_of(&key_file))?.sync_all()?)
        };
        finish().context("the ledger is recovered, but the reset is unfinished; run it again")
    }

    /// The history to give up: the newest known checkpoint of the current origin that the store
    /// does not reach, or else the stored head.
    fn abandoned(&self, history: &Recoverable, guard: &Guard) -> Result<Abandoned> {
        let origin = history.state().ledger_key().name();
        let given = self.guard_args.checkpoint.as_deref().map(read_checkpoint).transpose()?;
        if let Some(other) =
            given.as_ref().map(Checkpoint::claimed_origin).filter(|claimed| *claimed != origin)
        {
            bail!("--checkpoint is of {other}, and this ledger is {origin}; nothing was changed");
        }
        let known = guard
            .signed()
            .into_iter()
            .chain(given)
            .filter(|checkpoint| checkpoint.claimed_origin() == origin);
        let lost = known
            .filter(|checkpoint| history.check_extends(std::slice::from_ref(checkpoint)).is_err());
        let newest = lost.map(|checkpoint| checkpoint.claimed_head()).max_by_key(|head| head.size);
        let Head { size, root } = newest.unwrap_or(history.head());
        Ok(Abandoned { origin: origin.to_owned(), size, root })
    }

    fn read_recovery_key(&self) -> Result<SecretKey> {
        let read = || anyhow::Ok(SecretKey::from_pem(&host::read_text(&self.recovery_key)?)?);
        read().with_context(|| {
            format!("cannot use {} as the recovery key", self.recovery_key.display())
        })
    }

    fn find_admin(&self, store: &dyn Store, history: &Recoverable) -> Result<Id> {
        let operators = history.state().access().operators();
        let mut admins: Vec<_> =
            operators.filter(|(_, operator)| operator.is_local_admin()).collect();
        admins.sort_by_key(|(_, admin)| admin.created_at);
        let name_of = |admin: &Operator| Some(profile_of(store, admin)?.name.to_string());
        let Some(wanted) = &self.admin else {
            return admins.first().map(|(id, _)| Id::clone(id)).context("the ledger has no admin");
        };
        let by_id = admins.iter().find(|(id, _)| id.as_str() == wanted);
        let mut named = admins.iter().filter(|(_, admin)| name_of(admin).as_ref() == Some(wanted));
        if let Some((id, _)) = by_id.or(named.next().filter(|_| named.next().is_none())) {
            return Ok(Id::clone(id));
        }
        let show = |&(id, admin): &(&Id, &Operator)| {
            format!("{id} ({})", name_of(admin).unwrap_or_default())
        };
        bail!(
            "{wanted:?} does not name one active admin; give one of these ids: {}",
            text::visible(&admins.iter().map(show).collect::<Vec<_>>().join(", "))
        )
    }

    fn report(
        &self,
        vkey: &Vkey,
        admin: &Id,
        api_key: &ApiKeySecret,
        is_signing_on: bool,
        is_page_ready: bool,
    ) -> io::Result<()> {
        let (api_key, key_file) = (api_key.text.as_str(), self.folder.key_file());
        let key_file = key_file.to_string_lossy();
        if self.json {
            let made =
                json!({ "vkey": vkey, "admin": admin, "api_key": api_key, "key_file": key_file });
            return writeln!(io::stdout(), "{made}");
        }
        let (warnings, sensors) = match self.history_lost {
            true => (
                format!("warnings {LEDGER_RECOVERED} and {HISTORY_ABANDONED}"),
                "Every sensor is in quarantine. Revoke again whatever was revoked in the lost entries, \
                 and then run\n`sigledger sensor release --recovered`",
            ),
            false => {
                (format!("warning {LEDGER_RECOVERED}"), "Enrolled sensors come back by themselves")
            }
        };
        let signing = match is_signing_on {
            true => format!(
                "\nThe recovery key has signed the new CA and API key, which adds the warning {RECOVERY_KEY_SIGNED}.\n\
                 Signing keys and quorums are as they were, and every proposal that waited has ended."
            ),
            false => String::new(),
        };
        let page = match is_page_ready {
            true => "",
            false => {
                "\nThat admin has no e-mail address, so first run `sigledger admin-key --recovery-key-file FILE --email ADDRESS`."
            }
        };
        writeln!(
            io::stdout(),
            "Recovered the ledger {origin}. Its new public key is:\n  {vkey}\n\n\
             Save the API key of admin {admin} now. It is not shown again:\n  export SIGLEDGER_API_KEY={api_key}\n\n\
             Give auditors the new key, and tell them why. From now on every verdict has the\n\
             {warnings}, which --strict refuses without --allow NAME.\n\
             Every witness has yet to follow: send its operator the new key. It cosigns nothing until then, so\n\
             sensors that require it hold back policy and commands. `sigledger witness list` shows which are left.\n\
             Back up {key_file}, take the recovery key offline again, and start the console.\n\
             Its page {RECOVERY_PAGE} takes the API key, and gives that admin a password and an authenticator.{page}\n\
             {sensors}. Every enrollment token has ended.{signing}",
            origin = vkey.name(),
        )
    }
}

/// Writes, in one commit, the recovery entry, the admin's entries in `first`, and the replacements for
/// the console's lost secrets.
pub(crate) fn recover(
    store: Arc<dyn Store>,
    (history, abandoned): (Recoverable, Option<Abandoned>),
    seal: &Seal,
    clock: Clock,
    (recovery_key, admin, reason): (&SecretKey, Id, Option<Reason>),
    first: Proposal,
) -> Result<(Vkey, ApiKeySecret)> {
    let (state, head, actor) = (history.state(), history.head(), Actor::Operator(admin.clone()));
    // Abandoning history already ends every token.
    let keeps_tokens = abandoned.is_none();
    let origin = match abandoned {
        Some(_) => later_origin(state.origin(), &hex::encode(host::random::<4>()?)),
        None => state.ledger_key().name().to_owned(),
    };
    let key = LedgerKey::new(&origin, SecretKey::from_seed(&Zeroizing::new(host::random()?)))?;
    let vkey = key.vkey().clone();
    let claim = RecoveryClaim {
        size: head.size,
        root: head.root,
        ledger_key: vkey.clone(),
        admin: admin.clone(),
        abandoned,
    };
    let statements = [Statement::sign(claim, state.origin(), recovery_key)];

    let rest = seal_key(seal, first, 0, &key)?;
    let (credentials, rest) = Credentials::create(store, seal, rest)?;
    let (api_key, rest) = credentials.propose_admin_key(rest, admin.clone(), API_KEY_NAME)?;
    let (ca, rest) = Ca::propose(rest, &actor, seal, clock().max(state.at()))?;
    let mut rest = rest.draft(Draft::new(actor.clone(), &ca, CaActivated::default()));
    let lost: Option<Reason> = Some("its private key was destroyed by a reset".parse()?);
    for (id, _) in state.fleet().cas().filter(|(_, ca)| ca.retired.is_none()) {
        rest = rest.draft(Draft::new(actor.clone(), id, CaRetired { reason: lost.clone() }));
    }
    for (id, key) in state.policies().keyring().iter() {
        if key.custody == Custody::Console && key.unpinned.is_empty() {
            let unpinned = PolicyKeyUnpinned { compromised: false, reason: lost.clone() };
            rest = rest.draft(Draft::new(actor.clone(), id, unpinned));
        }
    }
    // The ledger knows a token by its public key, so destroying the secrets does not end it.
    let reason_for_tokens: Option<Reason> = Some("it was made before a reset".parse()?);
    for (id, token) in state.fleet().tokens().filter(|_| keeps_tokens) {
        if token.check_usable(state.at()).is_ok() {
            let revoked = TokenRevoked { reason: reason_for_tokens.clone() };
            rest = rest.draft(Draft::new(actor.clone(), id, revoked));
        }
    }
    // The claim names the link of the recovery entry, which depends on its time. So the commit gets a
    // fixed clock, and that entry is worked out beforehand.
    let (recovery, now) = (LedgerRecovered { statements, reason }, clock());
    let draft = Draft::about_ledger(Actor::Console, recovery.clone());
    let entry = Entry::place(draft, Some(state), now, vkey.id())?;
    let recovered = rules::apply(Some(state.clone()), &entry, || Some(head))?;
    let rest = signed((&recovered, now), &admin, rest, recovery_key)?;
    history.recover(recovery, key, rest, Arc::new(move || now))?;
    Ok((vkey, api_key))
}

fn consequences(history: &Recoverable, admin: &Id, key_file: &Path) -> String {
    let (state, head) = (history.state(), history.head());
    format!(
        "nothing was changed, since --force was not given.\n\n\
         The stored history holds: {head}, last written at {at}, under the key\n  {vkey}\n\
         Compare that with what your auditors or witnesses have. A reset vouches for it.\n\n\
         With --force, a reset recovers admin {admin}, and destroys for good:\n  \
         - the ledger's private keys, and the key file {key_file}\n  \
         - the private key of every CA, and so every sensor's certificate\n  \
         - every API key, password, authenticator, invitation and enrollment token\n  \
         - the code-signing key, and so the commands that wait\n  \
         - any policy key that the console holds",
        at = state.at(),
        vkey = state.ledger_key(),
        key_file = key_file.display(),
    )
}

fn loss(abandoned: Option<&Abandoned>, history: &Recoverable, guard: &Guard) -> String {
    let Some(Abandoned { origin, size, root }) = abandoned else { return String::new() };
    let later = guard.signed().into_iter().filter(|checkpoint| {
        checkpoint.claimed_origin() != origin
            && history.check_extends(std::slice::from_ref(checkpoint)).is_err()
    });
    let also = later.max_by_key(|checkpoint| checkpoint.claimed_head().size).map(|checkpoint| {
        format!(
            " This store is from before an earlier recovery, so {} at {} is given up too, and \
             sensors that followed it must enroll anew.",
            checkpoint.claimed_origin(),
            checkpoint.claimed_head()
        )
    });
    format!(
        "\n\nWith --history-lost, it also gives up {origin} at size {size}, root {root}. The ledger \
         goes on under a new origin, every token and pre-approval ends, and every sensor is \
         quarantined. Look for a backup, a mirror or an export first: `sigledger restore` loses nothing.{}",
        also.unwrap_or_default()
    )
}
