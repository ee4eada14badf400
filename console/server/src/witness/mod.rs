//! Witnesses: asking them to cosign, and showing what each has cosigned. A timestamp
//! authority is the other outside party that checkpoints are sent to.

pub(crate) mod client;
pub(crate) mod context;
mod coverage;
mod options;
mod pace;
pub(crate) mod pages;
mod progress;
mod reply;
mod routes;
mod succession;
pub(crate) mod timestamps;

pub(crate) use self::coverage::{catch_up, findings, list, quorum_size, witnessed, yet_to_follow};
pub(crate) use self::options::{WitnessArgs, Witnessing};
pub(crate) use self::progress::{ProgressByWitness, Witnesses, forget};
pub(crate) use self::routes::{routes, sensor_routes};
