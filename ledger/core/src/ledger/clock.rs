//! Setting the ledger's time back after the console's clock has run ahead.

use serde::{Deserialize, Serialize};

use super::CLOCK_CORRECTED;
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Reason, State};

/// An admin set the ledger's time back to the time of this entry, after the clock had run ahead.
///
/// This entry requires the `admin` role. It is allowed only if its time is before that of the
/// previous entry (`entry-time`).
///
/// The entry gives the warning `clock-corrected`, and ends every invitation and lease. A token, API
/// key, pre-approval or `waiting` command lapses for good if its expiry is not after the previous
/// entry's time. So does a token or `waiting` command that was made after now. The license's
/// recorded phase becomes its phase now, if that is earlier. Licenses and certificates are judged
/// by the corrected time, so one that had ended may be valid again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClockCorrected {
    /// The admin's account of what happened.
    pub reason: Reason,
}

impl Meaning for ClockCorrected {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        "Set the ledger's clock back".to_owned()
    }
}

impl Transition for ClockCorrected {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (from, to) = (state.at, step.at);
        state.fleet.handle_clock_correction(from, to);
        state.access.handle_clock_correction(from);
        state.approvals.handle_clock_correction(from, to);
        state.licensing.handle_clock_correction(to);
        state.warn(CLOCK_CORRECTED, format!("the time went back from {from} to {to}"));
        Ok(())
    }
}
