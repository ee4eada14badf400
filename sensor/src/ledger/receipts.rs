//! Checks the receipts that the console sends and those that the sensor has stored.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use sigledger_core::tree::Head;
use sigledger_core::{Entry, EventType, Id, Receipt, Vkey};

/// What a receipt is judged by.
#[derive(Clone)]
pub(crate) struct ReceiptChecker {
    pub(crate) vkey: Vkey,
    /// Earlier keys, under which a stored receipt may have come.
    pub(crate) retired: Vec<Vkey>,
    /// The indexes of the recoveries that have been verified.
    pub(crate) recoveries: BTreeSet<u64>,
    pub(crate) sensor: Id,
    /// The id of the identity key, if that has taken the record over.
    pub(crate) identity: Option<Id>,
    pub(crate) token: Id,
    /// The checkpoint that came with it. A stored receipt has passed this check already.
    pub(crate) head: Option<Head>,
}

impl ReceiptChecker {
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

    pub(crate) fn is_own(&self, entry: &Entry) -> bool {
        entry.body().subject.as_str() == format!("sensor:{}", self.sensor)
    }
}

/// The event of an entry that must be of the type `name`.
pub(crate) fn event<'a, T: EventType>(entry: &'a Entry, name: &str) -> Result<&'a T> {
    match entry.event().get() {
        Some(event) => Ok(event),
        None => bail!("entry {} is {}, not {name}", entry.body().index, entry.event().name()),
    }
}
