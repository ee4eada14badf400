//! Checks the receipt with which the console proves that it has logged an approver's statement.

use anyhow::{Result, bail, ensure};
use serde_json::Value;
use sigledger_core::tree::{Hash, check_inclusion};
use sigledger_core::{Envelope, NoteError, Proof, Receipt, ReceiptError, Vkey};

/// Checks that the receipt holds `statement` and has a valid inclusion proof. If `key` is given,
/// also checks that it signed the receipt.
pub(super) fn check(receipt: &Receipt, statement: &Value, key: Option<&Vkey>) -> Result<()> {
    let entry = Envelope::parse(receipt.entry.as_bytes())?;
    ensure!(
        entry.body()["data"]["statements"][0] == *statement,
        "its receipt is for another statement"
    );
    let Proof { path, checkpoint, .. } = receipt.proof.parse()?;
    check_inclusion(
        checkpoint.claimed_head(),
        receipt.index,
        Hash::leaf(receipt.entry.as_bytes()),
        &path,
    )?;
    match key.map(|key| receipt.verify(key)) {
        Some(Err(ReceiptError::Checkpoint(other @ NoteError::OtherKey { .. }))) => bail!(
            "its checkpoint is not trusted: {other}. If the ledger's key has been rotated, give \
             --vkey the new one"
        ),
        outcome => Ok(outcome.transpose().map(drop)?),
    }
}
