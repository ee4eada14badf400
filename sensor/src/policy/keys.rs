//! The sensor's own list of policy keys. It checks each key's endorsement itself, so whoever holds
//! the ledger key cannot add one.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sigledger_core::ledger::{LedgerCreated, RecoveryKeyRotated, RecoveryKeys};
use sigledger_core::policy::{Keyring, PolicyKeyPinned, PolicyKeyUnpinned};
use sigledger_core::{Entry, Receipt};

use super::Outbox;
use crate::ledger::{ReceiptChecker, event};

/// The receipts that the keyring is replayed from.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Keys {
    /// The receipt of entry 0, which names the first recovery key.
    genesis: Option<Receipt>,
    /// The receipt of each `recovery_key.rotated`.
    #[serde(default)]
    pub(crate) handovers: Vec<Receipt>,
    /// The receipts of the entries that pin and unpin policy keys.
    entries: Vec<Receipt>,
    /// The index of the newest entry that was refused, so that each refusal is reported only once.
    refused: u64,
}

/// The keys that result from replaying the receipts in [`Keys`].
pub(super) struct ReplayedKeys {
    pub(super) origin: String,
    recovery_keys: RecoveryKeys,
    pub(super) keyring: Keyring,
}

impl Keys {
    /// Checks the receipt of entry 0, and stores it unless one is stored already.
    pub(crate) fn set_genesis(
        &mut self,
        checker: &ReceiptChecker,
        genesis: &Receipt,
    ) -> Result<()> {
        ReplayedKeys::new(checker, genesis).context("the ledger's first entry was not accepted")?;
        self.genesis.get_or_insert_with(|| genesis.clone());
        Ok(())
    }

    /// Returns the first recovery key and its successors, or `None` if entry 0 is not stored yet.
    pub(crate) fn recovery_keys(&self, checker: &ReceiptChecker) -> Result<Option<RecoveryKeys>> {
        self.has_genesis().then(|| Ok(self.replay(checker)?.recovery_keys)).transpose()
    }

    /// Stores a `recovery_key.rotated` that the current recovery key has signed, if it is new.
    pub(crate) fn add_recovery_key(
        &mut self,
        checker: &ReceiptChecker,
        receipt: &Receipt,
    ) -> Result<()> {
        if !self.has_genesis()
            || self.handovers.last().is_some_and(|last| receipt.index <= last.index)
        {
            return Ok(());
        }
        let mut next = self.clone();
        next.handovers.push(receipt.clone());
        next.replay_receipts(checker).context("the new recovery key was not accepted")?;
        *self = next;
        Ok(())
    }

    pub(super) fn rewind(&mut self, index: u64) {
        self.entries.retain(|receipt| receipt.index < index);
        self.refused = self.refused.min(index);
    }

    pub(crate) fn has_genesis(&self) -> bool {
        self.genesis.is_some()
    }

    /// The index of the last stored entry about a policy key, or 0.
    pub(crate) fn last(&self) -> u64 {
        self.entries.last().map_or(0, |receipt| receipt.index)
    }

    /// Stores each new entry that follows the rules, and queues a refusal for each of the others.
    pub(crate) fn extend(
        &mut self,
        checker: &ReceiptChecker,
        offered: &[Receipt],
        outbox: &mut Outbox,
    ) -> Result<()> {
        let mut replayed = self.replay(checker)?;
        for receipt in offered {
            let index = receipt.index;
            if index <= self.last() {
                continue;
            }
            let take = |entry: Entry| match entry.event().get::<RecoveryKeyRotated>() {
                Some(_) => self
                    .add_recovery_key(checker, receipt)
                    .and_then(|()| self.replay(checker))
                    .map(|next| replayed = next),
                None => replayed.follow(&entry).map(|()| self.entries.push(receipt.clone())),
            };
            let error = match checker.entry(receipt).map(take) {
                Ok(Ok(())) => continue,
                Ok(Err(_)) if index <= self.refused => continue,
                Ok(Err(broken)) => {
                    self.refused = index;
                    broken
                }
                Err(unproven) => unproven,
            };
            outbox.refuse(None, &error.context(format!("the policy key in entry {index}")));
        }
        Ok(())
    }

    pub(super) fn replay(&self, checker: &ReceiptChecker) -> Result<ReplayedKeys> {
        self.replay_receipts(checker).context("the stored policy keys are damaged")
    }

    fn replay_receipts(&self, checker: &ReceiptChecker) -> Result<ReplayedKeys> {
        let stored = ReceiptChecker { head: None, ..checker.clone() };
        let genesis = self.genesis.as_ref().context("the ledger's first entry is missing")?;
        let mut replayed = ReplayedKeys::new(&stored, genesis)?;
        for receipt in &self.handovers {
            let entry = stored.entry(receipt)?;
            let rotation = event(&entry, "recovery_key.rotated")?;
            replayed.recovery_keys.follow(&replayed.origin, receipt.index, rotation)?;
        }
        for receipt in &self.entries {
            replayed.follow(&stored.entry(receipt)?)?;
        }
        Ok(replayed)
    }
}

impl ReplayedKeys {
    fn new(checker: &ReceiptChecker, genesis: &Receipt) -> Result<Self> {
        let entry = checker.entry(genesis)?;
        let created: &LedgerCreated = event(&entry, "ledger.created")?;
        ensure!(genesis.index == 0, "it is entry {}, not entry 0", genesis.index);
        let (origin, recovery_keys) =
            (created.origin.clone(), RecoveryKeys::new(created.recovery_key));
        Ok(Self { origin, recovery_keys, keyring: Keyring::default() })
    }

    fn follow(&mut self, entry: &Entry) -> Result<()> {
        let event = entry.event();
        ensure!(
            event.get::<PolicyKeyPinned>().is_some() || event.get::<PolicyKeyUnpinned>().is_some(),
            "the entry is {}, which is not about a policy key",
            event.name()
        );
        Ok(self.keyring.follow(entry, &self.origin, self.recovery_keys.at(entry.body().index))?)
    }
}
