use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::LABELS_WITHIN_LIMIT;
use crate::State;
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::listed;
use crate::transition::{Meaning, Names, Step, Transition};

const MAX_LABELS: usize = 32;

checked_text! {
    /// A word that groups sensors, such as `web` or `site=oslo`.
    Label, "label", "1 to 128 of the characters A-Z a-z 0-9 . _ - = /",
    |text| (1..=128).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-=/".contains(&b))
}

/// An operator replaced a sensor's labels, which at first are its token's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensorLabeled {
    /// All its labels from now on, in order.
    pub labels: BTreeSet<Label>,
}

impl Meaning for SensorLabeled {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        if self.labels.is_empty() {
            return format!("Removed the labels of {}", names.subject());
        }
        format!("Labeled {} {}", names.subject(), listed(&self.labels))
    }
}

impl Transition for SensorLabeled {
    fn authority(&self, _: &State) -> Authority {
        // Labels choose a sensor's policy, which is not for its owner to do.
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        check_count(&self.labels)?;
        let sensor = state.fleet.sensor_mut(&step.id)?;
        (sensor.labels, sensor.labels_entry) = (self.labels.clone(), step.index);
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        mentions(&self.labels).collect()
    }
}

pub(super) fn check_count(labels: &BTreeSet<Label>) -> Result<(), Violation> {
    if labels.len() > MAX_LABELS {
        return Err(
            LABELS_WITHIN_LIMIT.broken(format!("at most {MAX_LABELS} labels"), labels.len())
        );
    }
    Ok(())
}

pub(super) fn mentions(labels: &BTreeSet<Label>) -> impl Iterator<Item = String> {
    labels.iter().map(|label| format!("label:{label}"))
}
