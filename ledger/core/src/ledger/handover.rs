//! The ledger's recovery keys, from the first to the one in force.

use serde::{Deserialize, Serialize};

use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Claim, PublicKey, Reason, SecretKey, State, Statement};

/// Both recovery keys say: the one hands over to the other. No key ever comes back, so it works once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandoverClaim {
    /// The key that is retired.
    pub previous: PublicKey,
    /// The new key.
    pub recovery_key: PublicKey,
}

impl Claim for HandoverClaim {
    const KIND: &'static str = "recovery_key.handover";
}

/// The recovery key signed over to a successor, and an admin logged it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryKeyRotated {
    /// The old key's statement, and then the new key's.
    pub statements: [Statement<HandoverClaim>; 2],
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl HandoverClaim {
    /// The two statements with which `old` hands over to `new`.
    pub fn sign(origin: &str, old: &SecretKey, new: &SecretKey) -> [Statement<Self>; 2] {
        let claim = Self { previous: old.public(), recovery_key: new.public() };
        [old, new].map(|key| Statement::sign(claim.clone(), origin, key))
    }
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
        keys.hand_over(self, step.index)?;
        state.check_key_unused(keys.recovery_keys().current())?;
        state.keys = keys;
        Ok(())
    }

    fn statements(&self) -> usize {
        2
    }
}
