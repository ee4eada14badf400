//! Key succession: which ledger key and which recovery key are in force at each entry.
//!
//! Three kinds of entry change a key. In a rotation, the ledger key signs over to a new one. In a
//! recovery, the offline recovery key replaces a ledger key that was lost. In a handover, the
//! recovery key signs over to a new recovery key. [`KeyHistory`] checks all three, for the rules,
//! for extracts and for sensors.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    HandoverClaim, KEY_NAMES_ORIGIN, ROTATION_NEEDS_NEW_KEY, RecoveryClaim, SuccessionClaim,
};
use crate::rules::{STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Violation};
use crate::tree::Head;
use crate::{PublicKey, Statement, Timestamp, Vkey};

/// The ledger keys and recovery keys of one ledger, oldest first.
///
/// A history that starts at entry 0 knows every key. One that starts later is a
/// [`PartialKeyHistory`](super::PartialKeyHistory), which may not know the recovery keys; `R` is
/// the only difference between the two. A change that is refused leaves the history as it was.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyHistory<R = RecoveryKeys> {
    /// The key of the last epoch.
    current: Arc<Vkey>,
    epochs: Arc<[Epoch]>,
    pub(super) recovery_keys: R,
}

/// One ledger key, with the entry that introduced it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Epoch {
    /// The key.
    pub vkey: Vkey,
    /// The index of the entry that introduced the key. Until the next key takes over, this key
    /// signs every later entry and every checkpoint that includes that entry. It also signs the
    /// entry itself if that is a recovery.
    pub index: u64,
    /// The time of the entry that introduced the key.
    pub at: Timestamp,
    /// Until this time, checkpoints also carry the signature of the previous key.
    pub overlap_until: Timestamp,
    /// Whether the recovery key introduced this key, because the earlier keys were lost.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub recovered: bool,
}

/// Every recovery key that a ledger has had.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecoveryKeys {
    first: PublicKey,
    /// The later keys, each with the index of the entry that introduced it.
    later: Arc<[(u64, PublicKey)]>,
}

impl KeyHistory {
    /// The recovery keys.
    pub fn recovery_keys(&self) -> &RecoveryKeys {
        &self.recovery_keys
    }

    /// Every ledger key, oldest first.
    pub fn epochs(&self) -> &[Epoch] {
        &self.epochs
    }

    /// The key that signs the checkpoint of the first `size` entries. It also signs the entry at
    /// index `size`, unless that entry is a recovery.
    pub fn key_at(&self, size: u64) -> &Vkey {
        let epoch = self.epochs.iter().rfind(|epoch| epoch.index < size).or(self.epochs.first());
        epoch.map_or(&self.current, |epoch| &epoch.vkey)
    }

    /// The index of the last recovery. The private keys from before it are lost.
    pub fn last_recovery(&self) -> Option<u64> {
        self.epochs.iter().rfind(|epoch| epoch.recovered).map(|epoch| epoch.index)
    }

    /// The indexes of the entries that introduced a ledger key or a recovery key, in order.
    pub fn entries(&self) -> Vec<u64> {
        let ledger_keys = self.epochs.iter().map(|epoch| epoch.index);
        let mut entries: Vec<_> = ledger_keys.chain(self.recovery_keys.entries()).collect();
        entries.sort_unstable();
        entries
    }

    pub(crate) fn new(key: &Vkey, recovery_key: PublicKey, at: Timestamp) -> Self {
        Self::with_first_key(key, at, RecoveryKeys::new(recovery_key))
    }

    pub(super) fn hand_over(
        &mut self,
        statements: &[Statement<HandoverClaim>; 2],
        index: u64,
    ) -> Result<(), Violation> {
        self.recovery_keys.hand_over(self.current.first_origin(), index, statements)
    }

    /// Checks that no earlier ledger key has the key id of `key`, since entries name keys by id.
    pub(super) fn check_new_key_id(&self, key: &Vkey) -> Result<(), Violation> {
        let Some(earlier) = self.epochs.iter().find(|epoch| epoch.vkey.id() == key.id()) else {
            return Ok(());
        };
        let found = format!("that of entry {}", earlier.index);
        Err(ROTATION_NEEDS_NEW_KEY.broken("a key with a new key id", found))
    }

    /// Checks that no earlier ledger key has the origin of `key`.
    pub(super) fn check_new_origin(&self, key: &Vkey) -> Result<(), Violation> {
        if self.epochs.iter().any(|epoch| epoch.vkey.name() == key.name()) {
            return Err(KEY_NAMES_ORIGIN.broken("a new origin", "an earlier one"));
        }
        Ok(())
    }
}

impl<R> KeyHistory<R> {
    /// The ledger key in force, which signs the next entry.
    pub fn current(&self) -> &Vkey {
        &self.current
    }

    pub(super) fn with_first_key(key: &Vkey, at: Timestamp, recovery_keys: R) -> Self {
        let first = Epoch { vkey: key.clone(), index: 0, at, overlap_until: at, recovered: false };
        Self { current: Arc::new(key.clone()), epochs: Arc::new([first]), recovery_keys }
    }

    /// Records a rotation, if the new key has signed that it succeeds the key in force. If
    /// `recovery_key` is given, the new key must also have named it.
    pub(super) fn rotate(
        &mut self,
        statement: &Statement<SuccessionClaim>,
        overlap_until: Timestamp,
        recovery_key: Option<PublicKey>,
        index: u64,
        at: Timestamp,
    ) -> Result<(), Violation> {
        let claim = statement.open(self.current.first_origin())?;
        STATEMENT_SIGNER.same(claim.ledger_key.public(), statement.key())?;
        STATEMENT_FITS_ENTRY.same(self.current(), &claim.previous)?;
        KEY_NAMES_ORIGIN.same(self.current.name(), claim.ledger_key.name())?;
        if let Some(in_force) = recovery_key {
            STATEMENT_FITS_ENTRY.same(in_force, claim.recovery_key)?;
        }
        let vkey = claim.ledger_key.clone();
        self.push(Epoch { vkey, index, at, overlap_until, recovered: false });
        Ok(())
    }

    /// Records a recovery, if `recovery_key` has signed that it continues the origin in force from
    /// exactly `head_before`. There is no other way to add a recovered key to a history.
    pub(super) fn recover(
        &mut self,
        statement: &Statement<RecoveryClaim>,
        recovery_key: PublicKey,
        head_before: Option<Head>,
        index: u64,
        at: Timestamp,
    ) -> Result<(), Violation> {
        let claim = statement.open_recovery(
            self.current.first_origin(),
            recovery_key,
            index,
            head_before,
        )?;
        KEY_NAMES_ORIGIN.same(self.current.name(), claim.origin_before())?;
        let vkey = claim.ledger_key.clone();
        self.push(Epoch { vkey, index, at, overlap_until: at, recovered: true });
        Ok(())
    }

    fn push(&mut self, epoch: Epoch) {
        self.current = Arc::new(epoch.vkey.clone());
        self.epochs = self.epochs.iter().cloned().chain([epoch]).collect();
    }
}

impl RecoveryKeys {
    /// Starts from the recovery key that entry 0 names.
    pub fn new(first: PublicKey) -> Self {
        Self { first, later: Arc::new([]) }
    }

    /// The recovery key in force.
    pub fn current(&self) -> PublicKey {
        self.at(u64::MAX)
    }

    /// The recovery key that is authorized to sign a statement in the entry at `index`.
    pub fn at(&self, index: u64) -> PublicKey {
        self.later.iter().rfind(|(since, _)| *since < index).map_or(self.first, |(_, key)| *key)
    }

    /// The indexes of the handovers, in order.
    pub fn entries(&self) -> impl Iterator<Item = u64> {
        self.later.iter().map(|(index, _)| *index)
    }

    /// The index of the entry that introduced the recovery key in force.
    pub fn since(&self) -> u64 {
        self.entries().last().unwrap_or(0)
    }

    /// Records the handover in the entry at `index`, if both the key in force and the new key have
    /// signed it.
    pub(super) fn hand_over(
        &mut self,
        origin: &str,
        index: u64,
        statements: &[Statement<HandoverClaim>; 2],
    ) -> Result<(), Violation> {
        let (old, new) = (self.current(), statements[1].key());
        STATEMENT_SIGNER.same(old, statements[0].key())?;
        for statement in statements {
            let claim = statement.open(origin)?;
            STATEMENT_FITS_ENTRY.same(old, claim.previous)?;
            STATEMENT_FITS_ENTRY.same(new, claim.recovery_key)?;
        }
        self.later = self.later.iter().copied().chain([(index, new)]).collect();
        Ok(())
    }

    pub(crate) fn contains(&self, key: PublicKey) -> bool {
        self.first == key || self.later.iter().any(|(_, later)| *later == key)
    }
}
