//! How far a sensor is trusted at a moment, and the quarantine that suspends it.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Fleet, Issued, RELEASE_NEEDS_QUARANTINE, Sensor, Stage};
use crate::access::{Authority, Role};
use crate::ledger::Settings;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Reason, State, Timestamp};

/// A sensor's trust state. It follows from the ledger and the time, and says nothing of liveness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Trust {
    /// The sensor's certificate is valid and has time left.
    Trusted,
    /// The certificate is near its end or from an earlier CA, or an operator has asked for a new
    /// one.
    RenewalRecommended,
    /// The certificate is about to expire.
    RenewalDue,
    /// The certificate is not valid, or its CA was retired.
    Expired,
    /// An operator has quarantined the sensor.
    Quarantined,
    /// An operator has revoked the sensor.
    TrustRevoked,
}

impl Trust {
    /// Every state, best first.
    pub const ALL: [Self; 6] = [
        Self::Trusted,
        Self::RenewalRecommended,
        Self::RenewalDue,
        Self::Expired,
        Self::Quarantined,
        Self::TrustRevoked,
    ];
}

impl fmt::Display for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Trusted => "trusted",
            Self::RenewalRecommended => "renewal_recommended",
            Self::RenewalDue => "renewal_due",
            Self::Expired => "expired",
            Self::Quarantined => "quarantined",
            Self::TrustRevoked => "trust_revoked",
        })
    }
}

impl State {
    /// The sensor's trust state at `at`, based on the certificate that it uses. A sensor that has
    /// not enrolled yet has none.
    pub fn trust(&self, sensor: &Sensor, at: Timestamp) -> Option<Trust> {
        if sensor.stage == Stage::Revoked {
            return Some(Trust::TrustRevoked);
        }
        let held = sensor.current.as_ref()?;
        let end = held.certificate.not_after;
        let within = |seconds, share| {
            end.since(at) <= Duration::from_secs(seconds).min(end.since(held.at) / share)
        };
        Some(if sensor.quarantine.is_some() {
            Trust::Quarantined
        } else if self.fleet.has_lapsed(held, at) {
            Trust::Expired
        } else if within(self.settings.renewal_due_seconds, Settings::DUE_DIVISOR) {
            Trust::RenewalDue
        } else if within(self.settings.renewal_recommended_seconds, Settings::RENEWAL_DIVISOR)
            || sensor.renewal_requested()
            || self.fleet.active_ca.as_ref() != Some(&held.certificate.issuer)
        {
            Trust::RenewalRecommended
        } else {
            Trust::Trusted
        })
    }

    /// Says why a sensor is expired, if the end of its certificate has not come yet.
    pub fn expired_because(&self, sensor: &Sensor, at: Timestamp) -> Option<&'static str> {
        let certificate = &sensor.current.as_ref()?.certificate;
        let is_early = at < certificate.not_after && self.trust(sensor, at) == Some(Trust::Expired);
        is_early.then_some(match at < certificate.not_before {
            true => "its certificate was issued while the console's clock ran ahead",
            false => "its CA was retired",
        })
    }
}

impl Fleet {
    /// Whether a sensor's certificate is not valid at `at`, or its CA has been retired. A
    /// certificate that is not valid yet, because it was issued while the clock ran ahead, counts
    /// as lapsed too.
    pub fn has_lapsed(&self, held: &Issued, at: Timestamp) -> bool {
        !held.certificate.is_valid_at(at)
            || self.ca(&held.certificate.issuer).is_none_or(|ca| ca.retired.is_some())
    }
}

/// An operator, or the sensor's owner, suspended a sensor's trust.
///
/// This entry requires the `sensor_owner` role. It is allowed only if the sensor is admitted, and
/// the actor manages it.
///
/// The entry quarantines the sensor, whose stage stays `enrolled`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SensorQuarantined {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for SensorQuarantined {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Suspend;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Quarantined {}", names.subject())
    }
}

impl Transition for SensorQuarantined {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::SensorOwner)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let sensor = state.fleet.trusted_mut(&step.id).map_err(|violation| {
            match violation.rule == super::SENSOR_NOT_QUARANTINED {
                true => violation.saying("{sensor} is already in quarantine."),
                false => violation,
            }
        })?;
        sensor.check_managed_by(step)?;
        (sensor.quarantine, sensor.token_version) = (Some(step.index), step.index);
        (sensor.reason, sensor.since) = (self.reason.clone(), step.at);
        Ok(())
    }
}

/// An operator lifted a quarantine.
///
/// This entry requires the `operator` role. It is allowed only if the sensor is enrolled, and
/// quarantined (`release-needs-quarantine`).
///
/// The quarantine ends.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SensorReleased {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for SensorReleased {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Resume;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Released {} from quarantine", names.subject())
    }
}

impl Transition for SensorReleased {
    fn authority(&self, _: &State) -> Authority {
        // This requires the operator role, so that an owner cannot undo an operator's quarantine.
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let sensor = state.fleet.enrolled_mut(&step.id)?;
        if sensor.quarantine.take().is_none() {
            return Err(RELEASE_NEEDS_QUARANTINE.broken("a quarantined sensor", "one that is not"));
        }
        (sensor.reason, sensor.since) = (None, step.at);
        Ok(())
    }
}
