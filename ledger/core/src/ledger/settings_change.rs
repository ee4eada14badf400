//! The meaning and the rules of a change to the settings.

use super::SettingsChanged;
use crate::State;
use crate::access::{Authority, Role};
use crate::ledger::SETTING_IN_RANGE;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::{clause, listed};
use crate::transition::{Meaning, Names, Step, Transition};

impl Meaning for SettingsChanged {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        let changes = listed(self.values().iter().map(|(name, value)| format!("{name} {value}")));
        format!(
            "Changed the settings{}",
            clause(": ", Some(changes).filter(|changes| !changes.is_empty()))
        )
    }
}

impl Transition for SettingsChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        self.write_to(&mut state.settings)?;
        let now = &state.settings;
        let pairs = [
            ("stale_seconds", now.stale_seconds, "offline_seconds", now.offline_seconds),
            (
                "renewal_due_seconds",
                now.renewal_due_seconds,
                "renewal_recommended_seconds",
                now.renewal_recommended_seconds,
            ),
        ];
        match pairs.into_iter().find(|(_, lower, _, upper)| lower > upper) {
            Some((name, lower, other, upper)) => {
                Err(SETTING_IN_RANGE.broken(format!("{name} at most {other}, {upper}"), lower))
            }
            None => Ok(()),
        }
    }
}
