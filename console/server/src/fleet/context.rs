//! The parts of the console that the fleet needs.

use std::sync::Arc;

use sigledger_runtime::{Runtime, deref_to_runtime};

use super::ca::Cas;
use super::contacts::Contacts;
use super::gate::Gate;
use super::live::Channels;
use super::pki::Crls;
use super::proxy::Proxies;
use super::refusals::Refusals;
use crate::license::context::LicenseContext;

/// All that this domain's services, routes and pages are given.
pub(crate) struct FleetContext {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) license: Arc<LicenseContext>,
    /// Where sensors reach this console, and any others. Tokens carry them.
    pub(crate) sensor_urls: Vec<String>,
    pub(crate) proxies: Proxies,
    pub(crate) cas: Cas,
    pub(crate) crls: Crls,
    pub(crate) gate: Gate,
    pub(crate) refusals: Refusals,
    pub(crate) contacts: Contacts,
    pub(crate) channels: Channels,
}

deref_to_runtime!(FleetContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<FleetContext>>;
