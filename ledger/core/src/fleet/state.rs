//! The part of the state that holds CAs, enrollment tokens and sensors.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{Ca, Sensor, Token};
use crate::{Digest, Id, Name};

/// Every CA, token and sensor that there has been.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fleet {
    pub(super) cas: OrdMap<Id, Arc<Ca>>,
    pub(super) active_ca: Option<Id>,
    pub(super) tokens: OrdMap<Id, Arc<Token>>,
    pub(super) sensors: OrdMap<Id, Arc<Sensor>>,
    /// The sensor of each certificate that has not been replaced.
    pub(super) holders: OrdMap<Digest, Id>,
    /// The keys of those certificates, and of every CA.
    pub(super) certified: OrdSet<Digest>,
    /// The sensors under each name, but those that were denied or merged.
    pub(super) names: OrdMap<Name, OrdSet<Id>>,
    pub(super) enrolled: u64,
    pub(super) waiting: u64,
}

impl Fleet {
    /// One CA.
    pub fn ca(&self, id: &Id) -> Option<&Ca> {
        self.cas.get(id).map(Arc::as_ref)
    }

    /// Every CA, by id.
    pub fn cas(&self) -> impl Iterator<Item = (&Id, &Ca)> {
        self.cas.iter().map(|(id, ca)| (id, &**ca))
    }

    /// The CA that issues certificates now.
    pub fn active_ca(&self) -> Option<(&Id, &Ca)> {
        let id = self.active_ca.as_ref()?;
        Some((id, self.ca(id)?))
    }

    /// One token.
    pub fn token(&self, id: &Id) -> Option<&Token> {
        self.tokens.get(id).map(Arc::as_ref)
    }

    /// Every token, by id.
    pub fn tokens(&self) -> impl Iterator<Item = (&Id, &Token)> {
        self.tokens.iter().map(|(id, token)| (id, &**token))
    }

    /// One sensor.
    pub fn sensor(&self, id: &Id) -> Option<&Sensor> {
        self.sensors.get(id).map(Arc::as_ref)
    }

    /// One sensor, with an id that lives as long as the state.
    pub fn sensor_entry(&self, id: &Id) -> Option<(&Id, &Sensor)> {
        self.sensors.get_key_value(id).map(|(id, sensor)| (id, &**sensor))
    }

    /// Every sensor, by id.
    pub fn sensors(&self) -> impl Iterator<Item = (&Id, &Sensor)> {
        self.sensors.iter().map(|(id, sensor)| (id, &**sensor))
    }

    /// How many sensors are enrolled and not revoked: the nodes that a license counts.
    pub fn enrolled(&self) -> u64 {
        self.enrolled
    }

    /// How many requests wait for an operator.
    pub fn waiting(&self) -> u64 {
        self.waiting
    }

    /// The sensor whose current or next certificate has this fingerprint. It may be revoked, and
    /// the certificate may have expired.
    pub fn holder(&self, fingerprint: &Digest) -> Option<(&Id, &Sensor)> {
        let id = self.holders.get(fingerprint)?;
        Some((id, self.sensor(id)?))
    }
}
