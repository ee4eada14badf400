//! The claims that keys sign when one takes over from another.

use serde::{Deserialize, Serialize};

use super::{KEY_NAMES_ORIGIN, RECOVERY_CONTINUES_LEDGER};
use crate::rules::{OrNone, STATEMENT_SIGNER, Violation};
use crate::tree::{Hash, Head};
use crate::{Claim, Id, PublicKey, SecretKey, Statement, Vkey};

/// The claim with which a new ledger key takes over from the previous one, and names the only
/// recovery key that may replace it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuccessionClaim {
    /// The key that is retired.
    pub previous: Vkey,
    /// The new key.
    pub ledger_key: Vkey,
    /// The recovery key in force. Without this field, someone who stole the retired key could forge
    /// a first entry with their own recovery key, and append this statement to it. Auditors who
    /// trust the new key would then accept the thief's recovery.
    pub recovery_key: PublicKey,
}

impl Claim for SuccessionClaim {
    const KIND: &'static str = "ledger.succession";
}

/// The claim with which the recovery key lets the ledger continue from exactly this history, under
/// a new key and with this admin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryClaim {
    /// The number of entries before the recovery.
    pub size: u64,
    /// The root hash of the entries before the recovery.
    pub root: Hash,
    /// The new key.
    pub ledger_key: Vkey,
    /// The admin whose access the recovery restores.
    pub admin: Id,
    /// If history was lost, the newest checkpoint that is known of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<Abandoned>,
}

impl Claim for RecoveryClaim {
    const KIND: &'static str = "ledger.recovery";
}

/// A checkpoint of a lost history, which the ledger does not continue from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Abandoned {
    /// The checkpoint's origin. Nothing more is signed under it.
    pub origin: String,
    /// The checkpoint's size.
    pub size: u64,
    /// The checkpoint's root hash.
    pub root: Hash,
}

/// The claim that both recovery keys sign when one hands over to the other. A key is never used
/// twice, so the claim cannot be replayed.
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

impl HandoverClaim {
    /// Signs the two statements with which `old` hands over to `new`.
    pub fn sign(origin: &str, old: &SecretKey, new: &SecretKey) -> [Statement<Self>; 2] {
        let claim = Self { previous: old.public(), recovery_key: new.public() };
        [old, new].map(|key| Statement::sign(claim.clone(), origin, key))
    }
}

impl RecoveryClaim {
    /// The origin that was in force before the recovery, according to the claim.
    pub(super) fn origin_before(&self) -> &str {
        self.abandoned.as_ref().map_or(self.ledger_key.name(), |abandoned| &abandoned.origin)
    }
}

impl Statement<RecoveryClaim> {
    /// Returns the claim, if `recovery_key` signed it for the entry at `index` of this ledger, and
    /// it names `head_before` as the size and root of the entries before it.
    pub(super) fn open_recovery(
        &self,
        origin: &str,
        recovery_key: PublicKey,
        index: u64,
        head_before: Option<Head>,
    ) -> Result<&RecoveryClaim, Violation> {
        let claim = self.open(origin)?;
        STATEMENT_SIGNER.same(recovery_key, self.key())?;
        RECOVERY_CONTINUES_LEDGER.same(index, claim.size)?;
        KEY_NAMES_ORIGIN.same(origin, claim.ledger_key.first_origin())?;
        if claim
            .abandoned
            .as_ref()
            .is_some_and(|abandoned| abandoned.origin == claim.ledger_key.name())
        {
            return Err(KEY_NAMES_ORIGIN.broken("a new origin", "the abandoned one"));
        }
        let claimed = Head { size: claim.size, root: claim.root };
        RECOVERY_CONTINUES_LEDGER.same(OrNone(head_before), OrNone(Some(claimed)))?;
        Ok(claim)
    }
}
