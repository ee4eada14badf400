//! `run`: the main loop of an enrolled sensor.
//!
//! `sensor` has the loop. `recovery`, `renew`, `reports`, `fetch_policy`, `load_policy`, `commands`
//! and `witnesses` each add the methods for one of its jobs.

mod commands;
mod fetch_policy;
mod live;
mod load_policy;
mod options;
mod recovery;
mod renew;
mod reports;
mod sensor;
mod timer;
mod witnesses;
mod workers;

pub(crate) use self::options::Options;
pub(crate) use self::sensor::run;
