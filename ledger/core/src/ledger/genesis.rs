//! The first entry of a ledger.

use serde::{Deserialize, Serialize};

use super::{KEY_NAMES_ORIGIN, first_origin};
use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{KEYS_ARE_SEPARATE, Violation, check_strong};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{PublicKey, State, Vkey};

/// The ledger was created. This is entry 0.
///
/// The console writes this entry. It is allowed only if:
///
/// 1. `origin` is the origin in `ledger_key`, and has no `/recovered-` (`key-names-origin`).
/// 2. The two keys differ (`keys-are-separate`).
/// 3. The recovery key is strong.
///
/// The entry sets the origin and both keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LedgerCreated {
    /// The ledger's name.
    pub origin: String,
    /// The key that signs entries and checkpoints.
    pub ledger_key: Vkey,
    /// The offline key that can replace a lost ledger key.
    pub recovery_key: PublicKey,
}

impl Meaning for LedgerCreated {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        format!("Created the ledger {}", self.origin)
    }
}

impl Transition for LedgerCreated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        KEY_NAMES_ORIGIN.same(self.origin.as_str(), self.ledger_key.name())?;
        KEY_NAMES_ORIGIN.same(first_origin(&self.origin), &self.origin)?;
        if self.recovery_key == self.ledger_key.public() {
            return Err(KEYS_ARE_SEPARATE.broken("a recovery key of its own", "the ledger key"));
        }
        check_strong(&self.recovery_key)
    }
}
