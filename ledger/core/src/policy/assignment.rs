//! Assigning a policy pack to a sensor or a label.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{ASSIGNMENT_NEEDS_SIGNED_PACK, Assignment, PACK_KEY_NOT_COMPROMISED, Target};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Reason, State};

/// An operator assigned a version of the policy that is the subject. It need not be the newest
/// version.
///
/// This entry requires the `operator` role. It is allowed only if:
///
/// 1. The policy has this version (`assignment-needs-signed-pack`), whose key is not compromised
///    (`pack-key-not-compromised`).
/// 2. If the target is a sensor, it is live.
///
/// The entry adds the assignment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyAssigned {
    /// The version.
    pub version: u64,
    /// The sensor or label that the policy is assigned to.
    pub target: Target,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for PolicyAssigned {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let target = match &self.target {
            Target::Sensor(id) => format!("sensor {}", names.of("sensor", id)),
            Target::Label(label) => format!("label {label}"),
        };
        format!("Assigned version {} of the policy {} to {target}", self.version, names.subject())
    }
}

impl Transition for PolicyAssigned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let Self { version, target, .. } = self.clone();
        let Some(pack) = state.policies.pack(&step.id, version) else {
            let expected = format!("a policy.signed entry for version {version} of {}", step.id);
            return Err(ASSIGNMENT_NEEDS_SIGNED_PACK.broken(expected, "none"));
        };
        let assignment = Assignment { index: step.index, policy: step.id.clone(), version, target };
        if state.policies.is_compromised(&assignment) {
            return Err(PACK_KEY_NOT_COMPROMISED
                .broken("a pack by a sound key", format!("one by {}", pack.key)));
        }
        if let Target::Sensor(sensor) = &assignment.target {
            state.fleet.sensor_mut(sensor)?;
        }
        state.policies.newest.insert(assignment.target.to_string(), step.index);
        state.policies.assignments.insert(step.index, Arc::new(assignment));
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![self.target.to_string()]
    }
}
