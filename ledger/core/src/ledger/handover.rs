//! Handing over from one recovery key to the next.

use serde::{Deserialize, Serialize};

use super::HandoverClaim;
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Reason, State, Statement};

/// The recovery key handed over to a successor, and an admin logged it.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The first statement's key is the recovery key in force (`statement-signer`).
/// 2. Each statement opens, and has that key as `previous` and the second statement's key as
///    `recovery_key` (`statement-fits-entry`).
/// 3. The new key is unused.
///
/// The new key is the recovery key from the next entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryKeyRotated {
    /// The old key's statement, and then the new key's.
    pub statements: [Statement<HandoverClaim>; 2],
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for RecoveryKeyRotated {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        format!("Replaced the recovery key with {}", self.statements[1].unverified().recovery_key)
    }
}

impl Transition for RecoveryKeyRotated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let mut keys = state.keys.clone();
        keys.hand_over(&self.statements, step.index)?;
        state.check_key_unused(keys.recovery_keys().current())?;
        state.keys = keys;
        Ok(())
    }

    fn statements(&self) -> usize {
        2
    }
}
