//! The parts of a console that all domains share, and the only way to append to its ledger.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Instant;

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use sigledger_core::{Id, Receipt, Timestamp};
use sigledger_store::{Error, Ledger, Proposal, Store, View};
use tokio::sync::watch;
use zeroize::Zeroizing;

use crate::callers::Credentials;
use crate::cluster::Others;
use crate::expiring::ExpiringStore;
use crate::guard::Guard;
use crate::http::Answer;
use crate::incidents::Incidents;
use crate::notes::Notes;
use crate::pages::site::Site;
use crate::rates::Rates;
use crate::scrub;
use crate::seal::Seal;

/// What a [`Runtime`] is started with.
#[derive(Default)]
pub struct RuntimeConfig {
    /// The name under which this console's start and stop are recorded. A command that only opens
    /// the data folder has none.
    pub id: Option<Id>,
    /// The rollback guard.
    pub guard: Guard,
    /// Where browsers reach this console, for the links that pages hand out.
    pub site: Site,
}

/// The parts of a console that belong to no domain.
pub struct Runtime {
    /// The configuration that the runtime was started with.
    pub config: RuntimeConfig,
    /// The ledger. Write to it with [`Self::append`], which makes the console's own checks first.
    pub ledger: Ledger,
    /// The store under the ledger, for the secrets that are read as they are needed.
    pub store: Arc<dyn Store>,
    /// The seal, which encrypts and decrypts the secrets in the store.
    pub seal: Seal,
    /// Checks API keys, and derives other keys.
    pub credentials: Credentials,
    /// Bookkeeping that outlasts a restart.
    pub notes: Notes,
    /// Sessions and other records that expire.
    pub expiring: ExpiringStore,
    /// The incidents that have not yet become alerts.
    pub incidents: Incidents,
    /// What the other consoles on the same store have reported.
    pub others: Others,
    /// How the last scrub ended.
    pub last_scrub: scrub::LastScrub,
    /// How fast each actor may add entries.
    pub rates: Rates,
    /// How long appends have taken, for the metrics.
    pub append_seconds: Histogram,
    /// Turns true once the console has its passphrase.
    pub is_unlocked: watch::Sender<bool>,
    /// Turns true on SIGTERM, so that requests which are waiting are answered at once.
    pub stopping: watch::Sender<bool>,
    /// The leader's record as this console last wrote it, and when it began that write.
    pub(crate) leader_record: std::sync::Mutex<Option<(Vec<u8>, Instant)>>,
    pub(crate) accounts: tokio::sync::Mutex<()>,
}

/// The argument by which a handler that needs no domain's context gets the runtime.
pub type Shared = axum::extract::State<Arc<Runtime>>;

/// The state of any router: the runtime itself, or a domain's context, which dereferences to it.
pub trait HasRuntime: Clone + Send + Sync + 'static {
    /// The runtime.
    fn runtime(&self) -> &Arc<Runtime>;
}

impl HasRuntime for Arc<Runtime> {
    fn runtime(&self) -> &Arc<Runtime> {
        self
    }
}

impl<C: Deref<Target = Arc<Runtime>> + Send + Sync + 'static> HasRuntime for Arc<C> {
    fn runtime(&self) -> &Arc<Runtime> {
        self
    }
}

/// Makes a domain's context dereference to its `runtime` field, so that the domain's code can call
/// `context.append(..)` and pass the context wherever a [`Runtime`] is expected.
#[macro_export]
macro_rules! deref_to_runtime {
    ($context:ty) => {
        impl std::ops::Deref for $context {
            type Target = std::sync::Arc<$crate::Runtime>;

            fn deref(&self) -> &Self::Target {
                &self.runtime
            }
        }
    };
}

impl Runtime {
    /// Opens the parts that are kept in `store`. The runtime starts locked.
    pub fn open(
        ledger: Ledger,
        store: Arc<dyn Store>,
        seal: &Seal,
        config: RuntimeConfig,
    ) -> anyhow::Result<Self> {
        let notes = Notes(Arc::clone(&store));
        Ok(Self {
            credentials: Credentials::open(Arc::clone(&store), seal)?,
            expiring: ExpiringStore::new(Arc::clone(&store), seal.clone())?,
            incidents: Incidents::default(),
            others: Others::new()?,
            last_scrub: scrub::LastScrub::open(&notes)?,
            rates: Rates::default(),
            append_seconds: Histogram::new(exponential_buckets(0.000_25, 2.0, 14)),
            is_unlocked: watch::Sender::new(false),
            stopping: watch::Sender::new(false),
            leader_record: Default::default(),
            accounts: tokio::sync::Mutex::default(),
            seal: seal.clone(),
            config,
            ledger,
            store,
            notes,
        })
    }

    /// The ledger as of its newest checkpoint, and the time that the next entry would get.
    pub fn read(&self) -> Answer<(Arc<View>, Timestamp)> {
        let view = self.ledger.view()?;
        let now = self.ledger.now().max(view.state().at());
        Ok((view, now))
    }

    /// Whether the console still waits for its passphrase.
    pub fn is_locked(&self) -> bool {
        !*self.is_unlocked.borrow()
    }

    /// Returns once the console is unlocked.
    pub async fn unlocked(&self) {
        let _ = self.is_unlocked.subscribe().wait_for(|is_unlocked| *is_unlocked).await;
    }

    /// Whether the ledger has its keys, and is not known to be rolled back.
    pub fn is_signing(&self) -> bool {
        !self.ledger.is_locked() && self.ledger.check_not_rolled_back().is_ok()
    }

    /// The key for tickets whose use is recorded in [`Self::expiring`]. Every console that sees those
    /// records derives the same key.
    pub fn ticket_key(&self, purpose: &str) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.credentials.hash(&["tickets", purpose, &self.expiring.salt]).into())
    }

    /// Fails unless the console accepts every kind of write now.
    pub fn check_ready(&self) -> Result<(), Error> {
        self.ledger.health()?;
        self.last_scrub.check_sound()?;
        self.config.guard.check_writable()
    }

    /// Appends a proposal, and returns the receipt of its last entry once that is durable.
    pub async fn append(&self, proposal: impl Into<Proposal>) -> Result<Receipt, Error> {
        self.append_all(proposal.into()).await?.pop().ok_or(Error::Empty)
    }

    /// Appends a proposal, and returns the receipt of each entry once all are durable. Every write
    /// that a request or a job makes goes through here.
    pub async fn append_all(&self, proposal: Proposal) -> Result<Vec<Receipt>, Error> {
        let started = Instant::now();
        self.rates.count(&self.ledger, &proposal)?;
        if !proposal.only_withdraws_trust() {
            self.last_scrub.check_sound()?;
            if !proposal.only_records_events() {
                self.config.guard.check_writable()?;
            }
        }
        let receipts = self.ledger.submit(proposal)?.receipts().await?;
        self.append_seconds.observe(started.elapsed().as_secs_f64());
        Ok(receipts)
    }
}
