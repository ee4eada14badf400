//! What keeps a command or a pre-approval from its next step.

use serde::{Deserialize, Serialize};

use super::{Command, Preapproval, Stage};
use crate::status::{CommandStatus, PreapprovalStatus};
use crate::{Id, State, Timestamp, fleet};

/// What stops a command or a pre-approval. Only a quarantine can end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Blocked {
    /// The sensor is in quarantine.
    SensorQuarantined,
    /// The sensor was revoked.
    SensorRevoked,
    /// Another key has taken over the sensor's record.
    SensorReplaced,
    /// A recovery of the console, a correction of its clock or the start of signing ended it.
    Lapsed,
}

impl Blocked {
    /// Returns what blocks a command or a pre-approval that names this sensor and this `identity` of
    /// it.
    pub fn on(state: &State, sensor: &Id, identity: Option<&Id>, has_lapsed: bool) -> Option<Self> {
        let sensor = state.fleet().sensor(sensor)?;
        if sensor.stage == fleet::Stage::Revoked {
            Some(Self::SensorRevoked)
        } else if sensor.successor_key().as_ref() != identity {
            Some(Self::SensorReplaced)
        } else if has_lapsed {
            Some(Self::Lapsed)
        } else {
            sensor.quarantine.map(|_| Self::SensorQuarantined)
        }
    }

    /// Whether the block is for good.
    pub fn is_final(self) -> bool {
        self != Self::SensorQuarantined
    }

    /// The cause, as words that can follow "because".
    pub fn cause(self) -> &'static str {
        match self {
            Self::SensorQuarantined => "its sensor is in quarantine",
            Self::SensorRevoked => "its sensor was revoked",
            Self::SensorReplaced => "its sensor was replaced",
            Self::Lapsed => {
                "the console was recovered, its clock was corrected or signing was turned on"
            }
        }
    }
}

impl Command {
    /// Returns the command's status. One that is blocked for good waits for no signature.
    pub fn status(&self, state: &State, now: Timestamp) -> CommandStatus {
        match (self.stage, self.blocked(state, now).is_some_and(Blocked::is_final)) {
            (Stage::Waiting, true) => CommandStatus::CannotRun,
            (Stage::Executed, true) => CommandStatus::Executed,
            _ => state.command_status(self, now),
        }
    }

    /// Returns what keeps the command from its next step, if it is unfinished.
    pub fn blocked(&self, state: &State, now: Timestamp) -> Option<Blocked> {
        let manifest = &self.manifest;
        let is_unfinished = match self.stage {
            Stage::Waiting => now < manifest.expires_at,
            Stage::Dispatched => true,
            Stage::Executed => self.output().is_some(),
            _ => false,
        };
        is_unfinished.then(|| {
            Blocked::on(state, &manifest.sensor, manifest.identity.as_ref(), self.lapsed)
        })?
    }
}

impl Preapproval {
    /// Returns the status of the pre-approval, whose id is `id`.
    pub fn status(&self, id: &Id, state: &State, now: Timestamp) -> PreapprovalStatus {
        match self.blocked(id, state, now).is_some_and(Blocked::is_final) {
            true => PreapprovalStatus::Ended,
            false => state.preapproval_status(id, self, now),
        }
    }

    /// Returns what keeps the pre-approval from being used, unless it is revoked, spent or past its
    /// time.
    pub fn blocked(&self, id: &Id, state: &State, now: Timestamp) -> Option<Blocked> {
        let (terms, status) = (&self.terms, state.preapproval_status(id, self, now));
        let has_ended = now >= terms.expires_at
            || matches!(status, PreapprovalStatus::Revoked | PreapprovalStatus::Spent);
        Blocked::on(state, &terms.sensor, terms.identity.as_ref(), self.lapsed)
            .filter(|_| !has_ended)
    }
}
