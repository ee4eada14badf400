//! The console: the service that owns the ledger, and the commands that run on its host.

mod access;
mod alerts;
mod approval;
mod backup;
mod board;
mod clock;
mod cluster;
mod control;
mod fleet;
mod forward;
mod guard;
mod http;
mod license;
mod locked;
mod log;
mod metrics;
mod mirror;
mod names;
mod notes;
mod pages;
mod passphrase;
mod policy;
mod rates;
mod run;
mod scrub;
mod seal;
mod settings;
mod setup;
mod sso;
#[cfg(test)]
mod tests;
mod upkeep;
mod witness;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use sigledger_core::{PublicKey, Receipt, Timestamp};
use sigledger_store::{Clock, Ledger, Proposal, Store, View};

pub(crate) use http::{Answer, Body, Refusal, bearer};
pub(crate) use passphrase::Passphrase;
pub(crate) use setup::{
    AdminKeyArgs, BackupArgs, CheckArgs, InitArgs, MigrateArgs, RebuildArgs, ResetArgs,
    RestoreArgs, SealArgs, ServeArgs, serve_alone,
};

use self::access::{Credentials, Throttle};
use self::alerts::Alerts;
use self::fleet::{Cas, Channels, Contacts, Crls, Gate, Proxies, Refusals};
use self::metrics::Metrics;
use self::notes::Notes;
use self::seal::Seal;
use self::witness::{Witnesses, Witnessing};

/// What a console is started with.
#[derive(Default)]
struct Config {
    /// What its start and stop are recorded under. A command that only opens it has none.
    id: Option<sigledger_core::Id>,
    guard: guard::Guard,
    /// Where sensors reach this console, and any others. Tokens carry them.
    sensor_urls: Vec<String>,
    /// The vendor key that this program was built with.
    embedded_key: Option<PublicKey>,
    /// Where passkeys work, if anywhere.
    party: Option<access::passkeys::Party>,
    /// Where browsers reach this console, for the links that pages hand out.
    site: pages::Site,
    proxies: Proxies,
    witnessing: Witnessing,
    channels: Vec<alerts::Channel>,
    siem: Option<Arc<forward::Siem>>,
    /// The data folder, in which an erasure looks for old stores.
    data_dir: Option<std::path::PathBuf>,
    /// Where the key in force is kept for people to copy.
    vkey_file: Option<std::path::PathBuf>,
    /// Where the key that authenticates backups is kept, for while the console is locked.
    backup_key_file: Option<std::path::PathBuf>,
}

/// All that the handlers share.
struct Console {
    ledger: Ledger,
    /// With the seal, for the secrets that are read as they are needed.
    store: Arc<dyn Store>,
    seal: Seal,
    latch: locked::Latch,
    credentials: Credentials,
    config: Config,
    notes: Notes,
    board: board::Board,
    lead: cluster::Lead,
    others: cluster::Others,
    cas: Cas,
    crls: Crls,
    gate: Gate,
    rates: rates::Rates,
    refusals: Refusals,
    failed_sign_ins: Refusals,
    throttle: Throttle,
    accounts: tokio::sync::Mutex<()>,
    contacts: Contacts,
    channels: Channels,
    alerts: Alerts,
    witnesses: Witnesses,
    metrics: Metrics,
    scrubbed: scrub::Last,
    /// Turns true on SIGTERM, so that no answer is held back any longer.
    stopping: tokio::sync::watch::Sender<bool>,
    exports: Arc<tokio::sync::Semaphore>,
    uploads: tokio::sync::Semaphore,
}

type Shared = axum::extract::State<Arc<Console>>;

impl Console {
    /// It is locked if the seal is.
    fn open(
        store: Arc<dyn Store>,
        seal: &Seal,
        clock: Clock,
        config: Config,
    ) -> anyhow::Result<Self> {
        let ledger = Ledger::locked(Arc::clone(&store), clock).guarded_by(config.guard.signed());
        let ledger = match &config.id {
            Some(id) => {
                let (store, seal) = (Arc::clone(&store), seal.clone());
                let failed = |error| sigledger_store::Error::Store(format!("{error:#}"));
                config
                    .guard
                    .attach(ledger)
                    .known_as(id.as_str(), move || log::ledger_keys(&*store, &seal).map_err(failed))
            }
            None => ledger,
        };
        // Each keeps its own tally, and logs its own sums.
        let own = config.id.as_ref().filter(|_| store.sharing().is_some());
        let keys = (!seal.is_locked()).then(|| log::ledger_keys(&*store, seal)).transpose()?;
        let notes = Notes(Arc::clone(&store));
        let console = Self {
            cas: Cas::new(Arc::clone(&store), seal.clone()),
            credentials: Credentials::open(Arc::clone(&store), seal)?,
            board: board::Board::new(Arc::clone(&store), seal.clone())?,
            lead: cluster::Lead::default(),
            others: cluster::Others::new()?,
            store,
            seal: seal.clone(),
            uploads: tokio::sync::Semaphore::new(approval::MAX_UPLOADS),
            crls: Crls::default(),
            gate: Gate::default(),
            rates: rates::Rates::default(),
            refusals: Refusals::open(&notes, "sensors", own)?,
            failed_sign_ins: Refusals::open(&notes, "operators", own)?,
            throttle: Throttle::default(),
            accounts: tokio::sync::Mutex::default(),
            contacts: Contacts::open(&notes)?,
            channels: Channels::default(),
            alerts: Alerts::open(&notes)?,
            witnesses: Witnesses::open(&config.witnessing, &notes)?,
            metrics: Metrics::default(),
            scrubbed: scrub::Last::open(&notes)?,
            stopping: tokio::sync::watch::Sender::new(false),
            exports: Arc::new(tokio::sync::Semaphore::new(log::MAX_EXPORTS)),
            config,
            notes,
            ledger,
            latch: locked::Latch::default(),
        };
        match keys {
            Some(keys) => console.unlock(seal, keys)?,
            None => console.show_kept(),
        }
        Ok(console)
    }

    /// The ledger as of its newest checkpoint, and the time that the next entry would get.
    fn read(&self) -> Answer<(Arc<View>, Timestamp)> {
        let view = self.ledger.view()?;
        let now = self.ledger.now().max(view.state().at());
        Ok((view, now))
    }

    /// Whether the ledger has its keys, and is not known to be rolled back.
    fn is_signing(&self) -> bool {
        !self.ledger.is_locked() && self.ledger.check_not_rolled_back().is_ok()
    }

    /// Fails unless the console takes every kind of write now.
    fn check_ready(&self) -> Result<(), sigledger_store::Error> {
        self.ledger.health()?;
        self.scrubbed.check_sound()?;
        self.config.guard.check_writable()
    }

    /// Returns the receipt of the last entry, once it is durable.
    async fn append(
        &self,
        proposal: impl Into<Proposal>,
    ) -> Result<Receipt, sigledger_store::Error> {
        self.append_all(proposal.into()).await?.pop().ok_or(sigledger_store::Error::Empty)
    }

    /// The one road to the ledger.
    async fn append_all(&self, proposal: Proposal) -> Result<Vec<Receipt>, sigledger_store::Error> {
        let started = Instant::now();
        self.rates.count(&self.ledger, &proposal)?;
        if !proposal.only_withdraws_trust() {
            self.scrubbed.check_sound()?;
            if !proposal.only_records_events() {
                self.config.guard.check_writable()?;
            }
        }
        let receipts = self.ledger.submit(proposal)?.receipts().await?;
        self.metrics.append_seconds.observe(started.elapsed().as_secs_f64());
        Ok(receipts)
    }
}

/// Nothing here is left half changed by a panic, so a poisoned lock is as good as any.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
