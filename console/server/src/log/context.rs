//! The parts of the console that serving, exporting and erasing the log need.

use std::path::PathBuf;
use std::sync::Arc;

use sigledger_runtime::{Runtime, deref_to_runtime};
use tokio::sync::Semaphore;

use crate::fleet::context::FleetContext;
use crate::witness::context::WitnessContext;

/// Everything that this domain's services, routes and pages are given.
pub(crate) struct LogContext {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) fleet: Arc<FleetContext>,
    pub(crate) witness: Arc<WitnessContext>,
    /// Limits how many exports are written at once.
    pub(crate) exports: Arc<Semaphore>,
    /// The data folder, in which an erasure looks for old stores.
    pub(crate) data_dir: Option<PathBuf>,
    /// The file that holds the current public key, for people to copy.
    pub(crate) vkey_file: Option<PathBuf>,
    /// The file with the key that authenticates backups, for use while the console is locked.
    pub(crate) backup_key_file: Option<PathBuf>,
}

deref_to_runtime!(LogContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<LogContext>>;
