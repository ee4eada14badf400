//! The parts of the console that licensing needs.

use std::sync::Arc;

use sigledger_core::PublicKey;
use sigledger_runtime::{Runtime, deref_to_runtime};

/// The state that this domain's services, routes and pages share.
pub(crate) struct LicenseContext {
    pub(crate) runtime: Arc<Runtime>,
    /// The vendor key that this program was built with.
    pub(crate) embedded_key: Option<PublicKey>,
}

deref_to_runtime!(LicenseContext);

/// The extractor that gives a handler the context.
pub(crate) type Shared = axum::extract::State<Arc<LicenseContext>>;
