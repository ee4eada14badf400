//! Switching a sensor between its certificate and access tokens.

use serde::{Deserialize, Serialize};

use super::{AUTH_CHANGES, Auth};
use crate::State;
use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};

/// The console gave a sensor its first access token, or saw it go back to its certificate, which
/// voids its tokens.
///
/// The console writes this entry. It is allowed only if:
///
/// 1. The sensor is admitted.
/// 2. `auth` is not the sensor's current auth (`auth-changes`).
///
/// The entry sets the auth.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuthChanged {
    /// The authentication method that the sensor now uses.
    pub auth: Auth,
}

impl Meaning for AuthChanged {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Switched {} to {} authentication", names.subject(), self.auth)
    }
}

impl Transition for AuthChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let sensor = state.fleet.trusted_mut(&step.id)?;
        if sensor.auth == self.auth {
            return Err(AUTH_CHANGES.broken("another way than the present one", self.auth));
        }
        (sensor.auth, sensor.token_version) = (self.auth, step.index);
        Ok(())
    }
}
