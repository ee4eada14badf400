//! Activating the key with which the console signs the manifests of commands.

use serde::{Deserialize, Serialize};

use super::{CODE_KEY_NEEDS_PREDECESSOR, CodeKeys, MANIFEST_NEEDS_CODE_KEY};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, OrNone, STATEMENT_FITS_ENTRY, Violation, check_strong};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Claim, PublicKey, State, Statement};

impl CodeKeys {
    /// Checks and records the activation in the entry at `index`, which must be later than all
    /// earlier ones. A refused activation changes nothing.
    pub fn follow(
        &mut self,
        event: &CodeKeyActivated,
        index: u64,
        origin: &str,
    ) -> Result<(), Violation> {
        check_strong(&event.key)?;
        let by = event.statements.as_ref().map(|[statement]| statement);
        CODE_KEY_NEEDS_PREDECESSOR
            .same(OrNone(self.active_at(index)), OrNone(by.map(Statement::key)))?;
        if let Some(statement) = by {
            STATEMENT_FITS_ENTRY.same(event.key, statement.open(origin)?.key)?;
        }
        self.0.insert(index, Some(event.key));
        Ok(())
    }

    /// Checks that `key` was the active one at `index`.
    pub(super) fn check_active_at(&self, key: PublicKey, index: u64) -> Result<(), Violation> {
        MANIFEST_NEEDS_CODE_KEY.same(OrNone(self.active_at(index)), OrNone(Some(key)))
    }
}

/// The claim with which the active code-signing key names its successor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SuccessorClaim {
    /// The new key.
    pub key: PublicKey,
}

impl Claim for SuccessorClaim {
    const KIND: &'static str = "code_key.successor";
}

/// The console created its first code-signing key, or an admin rotated it. This key signs
/// manifests, and cannot approve a command.
///
/// With a statement, this entry requires the `admin` role. The console writes this entry if it has
/// no statement, which only the first key, and the first after a recovery, may lack. It is allowed
/// only if:
///
/// 1. The subject is new, and named after `key`, which is unused and strong.
/// 2. There is a statement by the active key, or none if no key is active
///    (`code-key-needs-predecessor`).
/// 3. Any statement opens, and names `key` (`statement-fits-entry`).
///
/// The key becomes the active one. Commands that an earlier key signed continue.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CodeKeyActivated {
    /// The public key.
    pub key: PublicKey,
    /// The statement of the previous key, if there is one.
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
