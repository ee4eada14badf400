//! Alerts, which are the problems that need a person's attention.
//!
//! A *condition* is computed from the state and the clock on every tick, and its alert ends when
//! the condition does. An *incident* is reported by the request that revealed it, and its alert
//! lasts until it has been acknowledged and has stopped recurring. Each pair of code and subject
//! has at most one open alert.

pub(crate) mod book;
pub(crate) mod channel;
mod channels;
pub(crate) mod conditions;
pub(crate) mod context;
pub(crate) mod courier;
pub(crate) mod delivery;
pub(crate) mod forward;
mod mail;
pub(crate) mod pages;
mod recovery_key;
pub(crate) mod review;
mod routes;
mod webhook;

pub(crate) use self::channel::NotifyArgs;
pub(crate) use self::routes::routes;
