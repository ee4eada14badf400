//! Activating the key with which the console signs the manifests of commands.

use serde::{Deserialize, Serialize};

use super::{CODE_KEY_NEEDS_PREDECESSOR, CodeKeys, MANIFEST_NEEDS_CODE_KEY};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, Maybe, STATEMENT_FITS_ENTRY, Violation, strong};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Claim, PublicKey, State, Statement};

impl CodeKeys {
    /// Judges the activation in the entry at `index`, which must be later than all so far, and takes
    /// it in. One that is refused changes nothing.
    pub fn follow(
        &mut self,
        event: &CodeKeyActivated,
        index: u64,
        origin: &str,
    ) -> Result<(), Violation> {
        strong(&event.key)?;
        let by = event.statements.as_ref().map(|[statement]| statement);
        CODE_KEY_NEEDS_PREDECESSOR
            .same(Maybe(self.active_at(index)), Maybe(by.map(Statement::key)))?;
        if let Some(statement) = by {
            STATEMENT_FITS_ENTRY.same(event.key, statement.open(origin)?.key)?;
        }
        self.0.insert(index, Some(event.key));
        Ok(())
    }

    /// Checks that `key` was the active one at `index`.
    pub(super) fn check_active_at(&self, key: PublicKey, index: u64) -> Result<(), Violation> {
        MANIFEST_NEEDS_CODE_KEY.same(Maybe(self.active_at(index)), Maybe(Some(key)))
    }
}

/// The active code-signing key says: this one takes over from me.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SuccessorClaim {
    /// The new key.
    pub key: PublicKey,
}

impl Claim for SuccessorClaim {
    const KIND: &'static str = "code_key.successor";
}

/// The console made its first code-signing key, or an admin rotated it. The key approves nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CodeKeyActivated {
    /// The public key.
    pub key: PublicKey,
    /// The statement of the key before it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statements: Option<[Statement<SuccessorClaim>; 1]>,
}

impl Meaning for CodeKeyActivated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Activate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Made {} the key that signs commands", names.subject())
    }
}

impl Transition for CodeKeyActivated {
    fn authority(&self, _: &State) -> Authority {
        if self.statements.is_none() { Authority::Console } else { Authority::Role(Role::Admin) }
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        ID_FROM_FINGERPRINT.same(&self.key.id(), &step.id)?;
        state.check_key_unused(self.key)?;
        state.approvals.code_keys.follow(self, step.index, &state.origin)
    }

    fn statements(&self) -> usize {
        self.statements.iter().len()
    }
}
