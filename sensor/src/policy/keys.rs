//! The sensor's own policy keys. It judges each one itself, so the ledger's key cannot add one.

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
    genesis: Option<Receipt>,
    /// Each `recovery_key.rotated`.
    #[serde(default)]
    pub(crate) handovers: Vec<Receipt>,
    entries: Vec<Receipt>,
    /// The index of the newest entry that broke the rules, so that each is reported once.
    refused: u64,
}

/// What those receipts prove.
pub(super) struct ReplayedKeys {
    pub(super) origin: String,
    recovery_keys: RecoveryKeys,
    pub(super) keyring: Keyring,
}

impl Keys {
    /// Keeps the receipt of entry 0. The first one stays for good.
    pub(crate) fn set_genesis(
        &mut self,
        checker: &ReceiptChecker,
        genesis: &Receipt,
    ) -> Result<()> {
        ReplayedKeys::new(checker, genesis).context("the ledger's first entry was not accepted")?;
        self.genesis.get_or_insert_with(|| genesis.clone());
        Ok(())
    }

    /// The one that entry 0 names and its successors, once that is known.
    pub(crate) fn recovery_keys(&self, checker: &ReceiptChecker) -> Result<Option<RecoveryKeys>> {
        self.has_genesis().then(|| Ok(self.replay(checker)?.recovery_keys)).transpose()
    }

    /// Takes in a `recovery_key.rotated` that the key in force has signed, and says whether it is news.
    pub(crate) fn add_recovery_key(
        &mut self,
        checker: &ReceiptChecker,
        receipt: &Receipt,
    ) -> Result<bool> {
        if !self.has_genesis()
            || self.handovers.last().is_some_and(|last| receipt.index <= last.index)
        {
            return Ok(false);
        }
        let mut next = self.clone();
        next.handovers.push(receipt.clone());
        next.replay_receipts(checker).context("the new recovery key was not accepted")?;
        *self = next;
        Ok(true)
    }

    pub(super) fn rewind(&mut self, index: u64) {
        self.entries.retain(|receipt| receipt.index < index);
        self.refused = self.refused.min(index);
    }

    pub(crate) fn has_genesis(&self) -> bool {
        self.genesis.is_some()
    }

    /// The index of the last entry that was taken in, or 0.
    pub(crate) fn last(&self) -> u64 {
        self.entries.last().map_or(0, |receipt| receipt.index)
    }

    /// Takes in each later entry that keeps the rules, and refuses the others.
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
                    .and_then(|_| self.replay(checker))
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
