//! The parts of the console that licensing needs.

use std::sync::Arc;

use sigledger_core::PublicKey;
use sigledger_runtime::{Runtime, deref_to_runtime};

/// All that this domain's services, routes and pages are given.
pub(crate) struct LicenseContext {
    pub(crate) runtime: Arc<Runtime>,
    /// The vendor key that this program was built with.
    pub(crate) embedded_key: Option<PublicKey>,
}

deref_to_runtime!(LicenseContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<LicenseContext>>;
