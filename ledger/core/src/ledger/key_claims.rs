//! The claims that keys sign when one takes over from another.

use serde::{Deserialize, Serialize};

use super::{KEY_NAMES_ORIGIN, RECOVERY_CONTINUES_LEDGER};
use crate::rules::{Maybe, STATEMENT_SIGNER, Violation};
use crate::tree::{Hash, Head};
use crate::{Claim, Id, PublicKey, SecretKey, Statement, Vkey};

/// The new key says: I take over from this one, and only this recovery key can replace me.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuccessionClaim {
    /// The key that is retired.
    pub previous: Vkey,
    /// The new key.
    pub ledger_key: Vkey,
    /// The recovery key in force. Without it, a thief of the retired key could put this statement
    /// after a first entry with their own, and recover the ledger in the eyes of the new key's auditors.
    pub recovery_key: PublicKey,
}

impl Claim for SuccessionClaim {
    const KIND: &'static str = "ledger.succession";
}

/// The recovery key says: go on from exactly this history, under this key and with this admin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryClaim {
    /// The number of entries before the recovery.
    pub size: u64,
    /// Their root.
    pub root: Hash,
    /// The new key.
    pub ledger_key: Vkey,
    /// The admin who acts next.
    pub admin: Id,
    /// The newest checkpoint that is known of a history that was lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abandoned: Option<Abandoned>,
}

impl Claim for RecoveryClaim {
    const KIND: &'static str = "ledger.recovery";
}

/// A checkpoint that the ledger does not go on from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Abandoned {
    /// Its origin, under which nothing more is signed.
    pub origin: String,
    /// Its size.
    pub size: u64,
    /// Its root.
    pub root: Hash,
}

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

impl HandoverClaim {
    /// The two statements with which `old` hands over to `new`.
    pub fn sign(origin: &str, old: &SecretKey, new: &SecretKey) -> [Statement<Self>; 2] {
        let claim = Self { previous: old.public(), recovery_key: new.public() };
        [old, new].map(|key| Statement::sign(claim.clone(), origin, key))
    }
}

impl RecoveryClaim {
    /// The origin that it says was in force before it.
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
        RECOVERY_CONTINUES_LEDGER.same(Maybe(head_before), Maybe(Some(claimed)))?;
        Ok(claim)
    }
}
