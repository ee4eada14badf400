//! Changing how strictly a sensor applies its policy.

use serde::{Deserialize, Serialize};

use super::{ENFORCEMENT_NEEDS_HEALTHY_TRUST, ENFORCEMENT_ONE_STEP, Mode};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, Reason, State, Timestamp};

/// An operator changed a sensor's mode.
///
/// This entry requires the `operator` role. It is allowed only if:
///
/// 1. The sensor is enrolled.
/// 2. Unless `mode` is `observe`, it is the next mode after the sensor's (`enforcement-one-step`),
///    and the sensor is healthy (`enforcement-needs-healthy-trust`).
///
/// The entry sets the mode.
///
/// A sensor is *healthy* if it is not quarantined and its current certificate has not lapsed. Its
/// last report must also be a `policy.applied` of its current assignment in its current mode, with
/// no `unsigned`, and that pack's key must not be compromised.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EnforcementChanged {
    /// The new mode.
    pub mode: Mode,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for EnforcementChanged {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("{} is now {}", names.subject(), self.mode.in_words())
    }
}

impl Transition for EnforcementChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.fleet.enrolled_mut(&step.id)?;
        self.mode.check_change(state, &step.id, step.at)?;
        let policy_state = state.policies.state_mut(&step.id);
        (policy_state.mode, policy_state.mode_entry) = (self.mode, Some(step.index));
        Ok(())
    }
}

impl Mode {
    /// How a sensor in this mode is described, such as `ready to enforce`.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Observe => "observing",
            Self::EnforceReady => "ready to enforce",
            Self::Enforced => "enforced",
        }
    }

    /// Checks that an enrolled sensor may move to this mode at the time `at`.
    pub fn check_change(self, state: &State, sensor: &Id, at: Timestamp) -> Result<(), Violation> {
        if self == Self::Observe {
            return Ok(());
        }
        let from = state.policies.state_of(sensor).mode;
        if self as u8 != from as u8 + 1 {
            let expected = format!("observe or the step after {from}");
            return Err(ENFORCEMENT_ONE_STEP.broken(expected, self));
        }
        match state.health_problem(sensor, at) {
            Some(problem) => Err(ENFORCEMENT_NEEDS_HEALTHY_TRUST
                .broken("a healthy sensor", format!("one that {problem}"))
                .showing(problem)),
            None => Ok(()),
        }
    }
}

impl State {
    /// Returns what keeps a sensor's mode from going up, in words that follow its name.
    pub fn health_problem(&self, id: &Id, at: Timestamp) -> Option<&'static str> {
        let (sensor, policies) = (self.fleet.sensor(id)?, &self.policies);
        let policy_state = policies.state_of(id);
        let Some(assigned) = policies.assigned_to(id, sensor) else {
            return Some("has no policy assigned");
        };
        let certified =
            sensor.current.as_ref().is_some_and(|held| !self.fleet.has_lapsed(held, at));
        let problems = [
            (sensor.quarantine.is_some(), "is quarantined"),
            (!certified, "has a certificate that has expired"),
            (policies.is_compromised(assigned), "has a pack whose key is compromised"),
            (policy_state.rejected.is_some(), "rejected its policy in its last report"),
            (policy_state.applied != Some(assigned.index), "has not applied its assigned pack"),
            (policy_state.applied_mode != policy_state.mode, "has not applied its present mode"),
            (policy_state.unsigned, "has loaded unsigned policy"),
        ];
        problems.into_iter().find_map(|(applies, found)| applies.then_some(found))
    }
}
