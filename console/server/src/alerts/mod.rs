//! Alerts, which are the problems that need a person's attention.
//!
//! A *condition* is computed from the state and the clock on every tick, and its alert ends when
//! the condition does. An *incident* is reported by the request that revealed it, and its alert
//! lasts until it has been acknowledged and has stopped recurring. A *notice* is a condition that is
//! no fault: it is sent to the channels that ask for it, and is not listed. Each pair of code and
//! subject has at most one open alert.

mod admins;
pub(crate) mod book;
mod changes;
mod channel;
mod channels;
pub(crate) mod conditions;
pub(crate) mod context;
pub(crate) mod courier;
pub(crate) mod delivery;
pub(crate) mod flags;
pub(crate) mod forward;
mod notices;
pub(crate) mod pages;
mod recovery_key;
pub(crate) mod review;
mod routes;
mod send;
mod signing;
mod stored;

pub(crate) use self::flags::NotifyArgs;
pub(crate) use self::routes::routes;
