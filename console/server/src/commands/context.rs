//! The parts of the console that commands need.

use std::sync::Arc;

use sigledger_runtime::{Runtime, deref_to_runtime};
use tokio::sync::Semaphore;

use crate::fleet::context::FleetContext;

/// Everything that the services, routes and pages for commands are given.
pub(crate) struct CommandsContext {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) fleet: Arc<FleetContext>,
    /// Limits how many uploads of output are held in memory at once.
    pub(crate) uploads: Semaphore,
}

deref_to_runtime!(CommandsContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<CommandsContext>>;
