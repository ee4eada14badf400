//! The types that go over the wire between a sigledger console and its callers, and the client that
//! the sensor, the operator's CLI and the tests share.
//!
//! The JSON is a stable interface. This crate is internal to sigledger, and its Rust items can
//! change in any release.

pub mod access;
pub mod alert;
pub mod bootstrap;
pub mod bulk;
pub mod command;
pub mod defaults;
pub mod dpop;
pub mod filter;
pub mod fleet;
pub mod ledger_key;
pub mod license;
pub mod log;
pub mod lookup;
pub mod passkey;
pub mod policy;
pub mod sensor;
pub mod signing;
pub mod sso;
pub mod withdrawal;

mod addresses;
mod client;
mod error;
mod live;
mod problem;
mod proxy;
mod tls;
mod token;

pub use addresses::Addresses;
pub use client::Client;
pub use error::ClientError;
pub use live::{Closed, Live};
pub use problem::Problem;
pub use tls::{Credential, ServerCheck, pinned_tls};
pub use token::EnrollmentToken;

use serde::{Deserialize, Serialize};
use sigledger_core::Reason;
use utoipa::{IntoParams, ToSchema};

/// One page of a list.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    /// The items.
    pub items: Vec<T>,
    /// The `cursor` for the next page, or null on the last.
    pub next: Option<String>,
}

/// Which page of a list to get.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}

/// The body of a route that needs nothing but a reason.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
}
