//! The parts of the console that the fleet needs.

use std::sync::Arc;

use sigledger_runtime::{Runtime, deref_to_runtime};

use super::ca::Cas;
use super::channels::Channels;
use super::contacts::Contacts;
use super::crl::CrlCache;
use super::proxy::Proxies;
use super::rate_limits::RateLimits;
use super::refusals::Refusals;
use crate::license::context::LicenseContext;

/// Everything that the fleet's services, routes and pages are given.
pub(crate) struct FleetContext {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) license: Arc<LicenseContext>,
    /// The URLs at which sensors reach this console and any others on the same store. Enrollment
    /// tokens carry them.
    pub(crate) sensor_urls: Vec<String>,
    pub(crate) proxies: Proxies,
    pub(crate) cas: Cas,
    /// The certificate revocation lists that were last signed.
    pub(crate) crls: Arc<tokio::sync::Mutex<CrlCache>>,
    pub(crate) rate_limits: RateLimits,
    /// Counts the requests that the sensor listener has refused.
    pub(crate) refusals: Refusals,
    /// The last heartbeat of each sensor.
    pub(crate) contacts: Contacts,
    /// The open WebSockets to sensors.
    pub(crate) channels: Channels,
}

deref_to_runtime!(FleetContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<FleetContext>>;
