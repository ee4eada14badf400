//! The parts of the console that asking witnesses needs.

use std::sync::Arc;

use sigledger_runtime::{Runtime, deref_to_runtime};

use super::options::Witnessing;
use super::progress::Witnesses;

/// Everything that this domain's services, routes and pages are given.
pub(crate) struct WitnessContext {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) witnessing: Witnessing,
    pub(crate) witnesses: Witnesses,
    /// This lock is held while a timestamp is fetched for an export.
    pub(crate) stamping: tokio::sync::Mutex<()>,
}

deref_to_runtime!(WitnessContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<WitnessContext>>;
