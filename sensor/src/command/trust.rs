//! The code-signing keys and the use of pre-approvals. The sensor tracks them itself, because it
//! does not trust the console's account.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sigledger_core::approval::{CodeKeyActivated, CodeKeys, PreapprovalRevoked};
use sigledger_core::{Id, Receipt};

use super::Decisions;
use crate::ledger::{ReceiptChecker, event};

/// The chain is limited because whoever holds the code-signing key can make any number of
/// successors.
const MAX_CODE_KEYS: usize = 1000;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CommandTrust {
    /// The receipts that the chain of code-signing keys is replayed from.
    code_keys: Vec<Receipt>,
    /// The pre-approvals that an approver has revoked.
    pub(crate) revoked: BTreeSet<Id>,
    /// How many commands have been started under each pre-approval.
    pub(crate) runs: BTreeMap<Id, u32>,
}

impl CommandTrust {
    pub(crate) fn code_keys(&self, checker: &ReceiptChecker) -> Result<CodeKeys> {
        let (stored, mut keys) =
            (ReceiptChecker { head: None, ..checker.clone() }, CodeKeys::default());
        checker.recoveries.iter().for_each(|index| keys.end_at(*index));
        let replayed =
            self.code_keys.iter().try_for_each(|receipt| follow(&mut keys, receipt, &stored));
        replayed.map(|()| keys).context("the stored code-signing keys are damaged")
    }

    pub(super) fn rewind(&mut self, index: u64) {
        self.code_keys.retain(|receipt| receipt.index < index);
    }

    /// Stores new code-signing keys. It stops with an error at the first that does not continue the
    /// chain.
    pub(crate) fn extend(&mut self, offered: &[Receipt], checker: &ReceiptChecker) -> Result<()> {
        if offered.is_empty() {
            return Ok(());
        }
        let mut keys = self.code_keys(checker)?;
        for receipt in offered {
            if self.code_keys.last().is_none_or(|last| receipt.index > last.index) {
                ensure!(
                    self.code_keys.len() < MAX_CODE_KEYS,
                    "there are too many code-signing keys"
                );
                follow(&mut keys, receipt, checker)
                    .with_context(|| format!("the code-signing key in entry {}", receipt.index))?;
                self.code_keys.push(receipt.clone());
            }
        }
        Ok(())
    }

    /// Records the revocation of a pre-approval, if one of this host's approvers signed it. An
    /// approver who has since been unpinned still counts, because a revocation can only stop
    /// commands.
    pub(crate) fn revoke(
        &mut self,
        receipt: &Receipt,
        checker: &ReceiptChecker,
        decisions: &Decisions,
    ) -> Result<()> {
        let entry = checker.entry(receipt)?;
        let PreapprovalRevoked { statements: [statement] } = event(&entry, "preapproval.revoked")?;
        let claim = statement.open(checker.vkey.first_origin())?;
        let signer = statement.key();
        if claim.sensor == checker.sensor && decisions.ever_pinned().any(|own| own.key == signer) {
            self.revoked.insert(claim.preapproval.clone());
        }
        Ok(())
    }
}

fn follow(keys: &mut CodeKeys, receipt: &Receipt, checker: &ReceiptChecker) -> Result<()> {
    let entry = checker.entry(receipt)?;
    let activated: &CodeKeyActivated = event(&entry, "code_key.activated")?;
    Ok(keys.follow(activated, receipt.index, checker.vkey.first_origin())?)
}
