//! Checks the receipts that the console sends and those that the sensor has stored.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use sigledger_core::tree::Head;
use sigledger_core::{Entry, EventType, Id, Receipt, Vkey};

/// The keys and ids that a receipt is checked against.
#[derive(Clone)]
pub(crate) struct ReceiptChecker {
    pub(crate) vkey: Vkey,
    /// The ledger's earlier keys, which may have signed a stored receipt.
    pub(crate) retired: Vec<Vkey>,
    /// The indexes of the recoveries that have been verified.
    pub(crate) recoveries: BTreeSet<u64>,
    pub(crate) sensor: Id,
    /// The id of the identity key, if that key has taken over an earlier sensor's record.
    pub(crate) identity: Option<Id>,
    pub(crate) token: Id,
    /// The checkpoint that every receipt must be under. It is `None` for stored receipts, which
    /// passed that check when they arrived.
    pub(crate) head: Option<Head>,
}

impl ReceiptChecker {
    /// Verifies a receipt, and returns its entry.
    pub(crate) fn entry(&self, receipt: &Receipt) -> Result<Entry> {
        let index = receipt.index;
        let verified = receipt.verify(&self.vkey).or_else(|error| {
            let mut earlier = self.retired.iter().filter(|_| self.head.is_none());
            earlier.find_map(|key| receipt.verify(key).ok()).ok_or(error)
        });
        let verified =
            verified.with_context(|| format!("the receipt of entry {index} does not hold"))?;
        ensure!(
            self.head.is_none_or(|head| head == verified.checkpoint.head()),
            "the receipt of entry {index} has another checkpoint than the one that it came with"
        );
        Ok(verified.entry)
    }

    /// Whether the entry is about this sensor.
    pub(crate) fn is_own(&self, entry: &Entry) -> bool {
        entry.body().subject.as_str() == format!("sensor:{}", self.sensor)
    }
}

/// Returns the entry's event, or an error if its type is not `name`.
pub(crate) fn event<'a, T: EventType>(entry: &'a Entry, name: &str) -> Result<&'a T> {
    match entry.event().get() {
        Some(event) => Ok(event),
        None => bail!("entry {} is {}, not {name}", entry.body().index, entry.event().name()),
    }
}
