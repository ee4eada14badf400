//! Commands: scripts that an operator requests, approvers sign for, and a sensor runs.

mod approver;
mod approver_names;
pub(crate) mod code_key;
pub(crate) mod context;
pub(crate) mod erasure;
mod link;
pub(crate) mod pages;
pub(crate) mod reading;
mod requests;
mod routes;
pub mod script;
mod templates;
pub(crate) mod views;
pub(crate) mod work;

pub(crate) use self::routes::{routes, sensor_routes};
pub use self::templates::ad_hoc;
