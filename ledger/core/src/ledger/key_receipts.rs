//! Following a ledger's key changes from their receipts alone, as a sensor does.

use super::{KeyHistory, KeyRotated, LedgerRecovered, RecoveryKeyRotated, RecoveryKeys};
use crate::{
    Entry, Envelope, EventType, FormatError, Proof, Receipt, ReceiptError, Timestamp,
    VerifiedCheckpoint, Vkey,
};

/// A key history that starts from a trusted ledger key instead of from entry 0. Without the
/// recovery keys, it follows rotations and skips recoveries and handovers.
pub type PartialKeyHistory = KeyHistory<Option<RecoveryKeys>>;

/// What the receipts of a ledger's key changes have proved.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KeyChanges {
    /// The ledger key that is in force now, if it is not the one that was trusted before.
    pub successor: Option<Successor>,
    /// The ledger keys that are no longer in force. They include the key that was
    /// trusted before, if it has a successor, and keys that rotations replaced before that one.
    pub retired: Vec<Vkey>,
    /// The index of the first newly followed recovery that abandoned history. Whatever the caller
    /// knows about entries from that index on belongs to the abandoned history.
    pub lost_from: Option<u64>,
    /// The index of every recovery that the recovery key signed, whether it is new or not.
    pub recoveries: Vec<u64>,
    /// The receipts of the handovers that were not yet among the recovery keys, oldest first.
    pub handovers: Vec<Receipt>,
}

/// A ledger key that has replaced the trusted one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Successor {
    /// The key.
    pub key: Vkey,
    /// The one checkpoint, signed by that key, that includes all the changes which lead to it.
    /// Unless history was lost, the caller must check that it extends the last one they have seen.
    pub checkpoint: VerifiedCheckpoint,
}

impl PartialKeyHistory {
    /// Starts from a trusted ledger key, and from the recovery keys if they are known.
    pub fn starting_at(key: &Vkey, recovery_keys: Option<RecoveryKeys>) -> Self {
        Self::with_first_key(key, Timestamp::from_millis(0), recovery_keys)
    }

    /// Follows the receipts of a ledger's rotations, recoveries and handovers, oldest first.
    /// `seen` is the size of the newest checkpoint that the caller has accepted.
    ///
    /// The receipts prove themselves, so they may come from anyone. Every one must verify under the
    /// key that they lead to, including those from before the trusted key.
    pub fn follow_receipts(
        mut self,
        receipts: &[Receipt],
        mut seen: u64,
    ) -> Result<KeyChanges, ReceiptError> {
        let mut changes = KeyChanges::default();
        let mut followed = Vec::<&Receipt>::new();
        for receipt in receipts {
            let (index, line) = (receipt.index, receipt.entry.as_bytes());
            let (envelope, previous) = (Envelope::parse(line)?, self.current().clone());
            let origin = previous.first_origin();
            // A retired recovery key signs nothing more, even in an entry that claims an old index.
            let recovery_keys = self.recovery_keys.as_mut().filter(|keys| keys.since() < index);
            if envelope.body()["type"] == RecoveryKeyRotated::NAME {
                let entry = Entry::decode(envelope)?;
                if let Some((keys, handover)) = recovery_keys.zip(entry.event().get()) {
                    keys.follow(origin, index, handover)?;
                    changes.handovers.push(receipt.clone());
                    followed.push(receipt);
                }
                continue;
            }
            if LedgerRecovered::announced_by(line).is_some() {
                let entry = Entry::decode(envelope.clone())?;
                let Some(recovery) = entry.event().get::<LedgerRecovered>() else { continue };
                // An old recovery would lead back to a key that has been retired since. An origin
                // is never used twice, so a recovery that abandons the present one is always new.
                let [statement] = &recovery.statements;
                let abandons = recovery.abandoned().is_some();
                let newest = followed.last().map_or(seen, |last| last.index.max(seen));
                let is_new = statement.unverified().origin_before() == previous.name()
                    && (abandons || index >= newest);
                let Some(keys) = recovery_keys.filter(|_| is_new) else { continue };
                let (key, head_before) =
                    (keys.current(), receipt.proof.parse::<Proof>()?.head_before());
                self.recover(statement, key, Some(head_before), index, entry.body().at)?;
                envelope.verify(self.current())?;
                if abandons {
                    seen = index;
                    changes.lost_from.get_or_insert(index);
                }
            } else if envelope.key_id() == previous.id() {
                envelope.verify(&previous)?;
                let entry = Entry::decode(envelope)?;
                let KeyRotated { statements: [statement], overlap_until, .. } =
                    rotation_in(&entry)?;
                // The caller may not know which recovery key was in force at that index.
                self.rotate(statement, *overlap_until, None, index, entry.body().at)?;
            } else {
                continue;
            }
            changes.retired.push(previous);
            followed.push(receipt);
        }
        if !changes.retired.is_empty() {
            let checkpoint = common_checkpoint(&followed, self.current())?;
            changes.successor = Some(Successor { key: self.current().clone(), checkpoint });
        }
        for receipt in receipts {
            self.note_past_change(receipt, &mut changes)?;
        }
        Ok(changes)
    }

    /// Verifies a receipt under the key in force, and notes the recovery or the retired key in it.
    /// This is how a sensor learns of the keys from before its own time.
    fn note_past_change(
        &self,
        receipt: &Receipt,
        changes: &mut KeyChanges,
    ) -> Result<(), ReceiptError> {
        let (entry, index) = (receipt.verify(self.current())?.entry, receipt.index);
        let origin = self.current().first_origin();
        if let Some(recovery) = entry.event().get::<LedgerRecovered>() {
            let Some(keys) = &self.recovery_keys else { return Ok(()) };
            let head_before = receipt.proof.parse::<Proof>()?.head_before();
            let claim = recovery.statements[0].open_recovery(
                origin,
                keys.at(index),
                index,
                Some(head_before),
            )?;
            Envelope::parse(receipt.entry.as_bytes())?.verify(&claim.ledger_key)?;
            changes.recoveries.push(index);
        } else if entry.event().get::<RecoveryKeyRotated>().is_none() {
            let previous = &rotation_in(&entry)?.statements[0].open(origin)?.previous;
            if previous != self.current() && !changes.retired.contains(previous) {
                changes.retired.push(previous.clone());
            }
        }
        Ok(())
    }
}

fn rotation_in(entry: &Entry) -> Result<&KeyRotated, FormatError> {
    entry.event().get().ok_or_else(|| FormatError::new("receipt", "it is not a key rotation's"))
}

/// The checkpoint of all the receipts, if they have the same one and `key` signed it.
fn common_checkpoint(
    receipts: &[&Receipt],
    key: &Vkey,
) -> Result<VerifiedCheckpoint, ReceiptError> {
    let mut checkpoints = Vec::new();
    for receipt in receipts {
        checkpoints.push(receipt.verify(key)?.checkpoint);
    }
    checkpoints.dedup_by_key(|checkpoint| checkpoint.head());
    let several = || FormatError::new("receipt", "the rotations are under several checkpoints");
    let [checkpoint] = checkpoints.try_into().map_err(|_| several())?;
    Ok(checkpoint)
}
