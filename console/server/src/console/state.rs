//! Opens a console: first the runtime, and then the context of each domain.

use std::path::PathBuf;
use std::sync::Arc;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use sigledger_core::PublicKey;
use sigledger_runtime::seal::Seal;
use sigledger_runtime::{Runtime, RuntimeConfig, deref_to_runtime};
use sigledger_store::{Clock, Ledger, Store};
use tokio::sync::Semaphore;

use super::latch::Latch;
use crate::access::context::AccessContext;
use crate::access::relying_party::RelyingParty;
use crate::alerts::book::Alerts;
use crate::alerts::context::AlertsContext;
use crate::alerts::flags::FlagChannels;
use crate::alerts::forward::Siem;
use crate::commands::context::CommandsContext;
use crate::commands::work::MAX_UPLOADS;
use crate::fleet::ca::Cas;
use crate::fleet::contacts::Contacts;
use crate::fleet::context::FleetContext;
use crate::fleet::proxy::Proxies;
use crate::fleet::refusals::Refusals;
use crate::license::context::LicenseContext;
use crate::log::context::LogContext;
use crate::log::export::MAX_EXPORTS;
use crate::log::keys::ledger_keys;
use crate::sso::SingleSignOn;
use crate::witness::context::WitnessContext;
use crate::witness::{Witnesses, Witnessing};

/// What a console is started with. Each value is documented in the context that receives it.
#[derive(Default)]
pub(crate) struct Config {
    pub(crate) runtime: RuntimeConfig,
    pub(crate) sensor_urls: Vec<String>,
    pub(crate) embedded_key: Option<PublicKey>,
    pub(crate) party: Option<RelyingParty>,
    pub(crate) proxies: Proxies,
    pub(crate) witnessing: Witnessing,
    pub(crate) channels: FlagChannels,
    pub(crate) siem: Option<Arc<Siem>>,
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) vkey_file: Option<PathBuf>,
    pub(crate) backup_key_file: Option<PathBuf>,
}

/// A whole console. No domain sees this type: each is given only its own context.
pub(crate) struct Console {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) access: Arc<AccessContext>,
    pub(crate) license: Arc<LicenseContext>,
    pub(crate) fleet: Arc<FleetContext>,
    pub(crate) commands: Arc<CommandsContext>,
    pub(crate) witness: Arc<WitnessContext>,
    pub(crate) log: Arc<LogContext>,
    pub(crate) alerts: Arc<AlertsContext>,
    pub(crate) failed_sign_ins: Refusals,
    pub(crate) latch: Latch,
    /// How many requests each listener has answered with each code.
    pub(crate) requests: Family<[(&'static str, &'static str); 2], Counter>,
}

deref_to_runtime!(Console);

/// The argument by which a handler that belongs to no domain gets the console.
pub(crate) type Shared = axum::extract::State<Arc<Console>>;

impl Console {
    /// Opens a console on a store. The console is locked if the seal is.
    pub(crate) fn open(
        store: Arc<dyn Store>,
        seal: &Seal,
        clock: Clock,
        config: Config,
    ) -> anyhow::Result<Self> {
        let ledger = locked_ledger(&store, seal, clock, &config.runtime);
        let keys = (!seal.is_locked()).then(|| ledger_keys(&*store, seal)).transpose()?;
        let runtime = Arc::new(Runtime::open(ledger, store, seal, config.runtime)?);
        let notes = &runtime.notes;
        // Consoles that share a store each count their own refusals, and record their own totals.
        let own_id = runtime.config.id.as_ref().filter(|_| runtime.is_shared());

        let license = Arc::new(LicenseContext {
            runtime: Arc::clone(&runtime),
            embedded_key: config.embedded_key,
        });
        let fleet = Arc::new(FleetContext {
            runtime: Arc::clone(&runtime),
            license: Arc::clone(&license),
            sensor_urls: config.sensor_urls,
            proxies: config.proxies,
            cas: Cas::new(Arc::clone(&runtime.store), seal.clone()),
            crls: Default::default(),
            rate_limits: Default::default(),
            refusals: Refusals::open(notes, "sensors", own_id)?,
            contacts: Contacts::open(notes)?,
            channels: Default::default(),
        });
        let witness = Arc::new(WitnessContext {
            runtime: Arc::clone(&runtime),
            witnesses: Witnesses::open(&config.witnessing, notes)?,
            witnessing: config.witnessing,
            stamping: Default::default(),
        });
        let console = Self {
            access: Arc::new(AccessContext {
                runtime: Arc::clone(&runtime),
                party: config.party,
                identity_providers: Box::new(SingleSignOn),
                throttle: Default::default(),
                sign_ins: Default::default(),
            }),
            commands: Arc::new(CommandsContext {
                runtime: Arc::clone(&runtime),
                fleet: Arc::clone(&fleet),
                uploads: Semaphore::new(MAX_UPLOADS),
            }),
            log: Arc::new(LogContext {
                runtime: Arc::clone(&runtime),
                fleet: Arc::clone(&fleet),
                witness: Arc::clone(&witness),
                exports: Arc::new(Semaphore::new(MAX_EXPORTS)),
                data_dir: config.data_dir,
                vkey_file: config.vkey_file.clone(),
                backup_key_file: config.backup_key_file,
            }),
            alerts: Arc::new(AlertsContext {
                runtime: Arc::clone(&runtime),
                fleet: Arc::clone(&fleet),
                witness: Arc::clone(&witness),
                alerts: Alerts::open(notes)?,
                flags: config.channels,
                siem: config.siem,
                vkey_file: config.vkey_file,
            }),
            failed_sign_ins: Refusals::open(notes, "operators", own_id)?,
            latch: Latch::default(),
            requests: Family::default(),
            license,
            fleet,
            witness,
            runtime,
        };
        match keys {
            Some(keys) => console.unlock(seal, keys)?,
            None => console.show_kept(),
        }
        Ok(console)
    }
}

/// Opens the ledger without its keys. The guard is attached only for a console that serves.
fn locked_ledger(
    store: &Arc<dyn Store>,
    seal: &Seal,
    clock: Clock,
    config: &RuntimeConfig,
) -> Ledger {
    let ledger = Ledger::locked(Arc::clone(store), clock).guarded_by(config.guard.signed());
    let Some(id) = &config.id else { return ledger };
    let (store, seal) = (Arc::clone(store), seal.clone());
    let failed = |error| sigledger_store::Error::Store(format!("{error:#}"));
    config
        .guard
        .attach(ledger)
        .known_as(id.as_str(), move || ledger_keys(&*store, &seal).map_err(failed))
}
