use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{ASSIGNMENT_NEEDS_SIGNED_PACK, PACK_KEY_NOT_COMPROMISED};
use crate::access::{Authority, Role};
use crate::fleet::Label;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{FormatError, Id, Reason, State};

/// Whom a pack is assigned to, written `sensor:<id>` or `label:<label>`.
#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    /// One sensor.
    Sensor(Id),
    /// Every sensor that has the label, now or later.
    Label(Label),
}

/// A version of a policy, given to a target.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Assignment {
    /// The index of its entry.
    pub index: u64,
    /// The policy's name.
    pub policy: Id,
    /// The version.
    pub version: u64,
    /// Whom it is for.
    pub target: Target,
}

/// An operator assigned a version of the policy that is the subject. It may be an older one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyAssigned {
    /// The version.
    pub version: u64,
    /// Whom it is for.
    pub target: Target,
    /// Why.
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

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sensor(id) => write!(f, "sensor:{id}"),
            Self::Label(label) => write!(f, "label:{label}"),
        }
    }
}

impl FromStr for Target {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match text.split_once(':') {
            Some(("sensor", id)) => id.parse().map(Self::Sensor),
            Some(("label", label)) => label.parse().map(Self::Label),
            _ => Err(FormatError::expected("target", "sensor:<id> or label:<label>", text)),
        }
    }
}

written_as_text!(Target);
