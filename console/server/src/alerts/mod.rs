//! What needs a person.
//!
//! A *condition* is worked out from the state and the clock on every tick, and its alert ends when it
//! does. An *incident* is reported by the request that showed it, and its alert lasts until it has
//! been acknowledged and has stopped recurring. One code and subject have one alert at a time.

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
