//! A sensor's identity: its key, its certificate and its claim counter.
//!
//! A host can have several identities over time, but only one is in use. What the host knows about
//! the ledger, policy and commands is no part of an identity.

pub(crate) mod grant;
mod key;
mod model;
mod schedule;
pub(crate) mod token;

pub(crate) use self::key::{CertificateKey, KeyType};
pub(crate) use self::model::{Credentials, Ended, Identity, Renewal, Stage};
pub(crate) use self::schedule::Schedule;
