//! The ledger's keys, CAs and newest checkpoint. A host stores them once, for all its identities.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use sigledger_api::sensor::Heartbeat;
use sigledger_core::tree::Hash;
use sigledger_core::{Digest, NoteError, VerifiedCheckpoint, Vkey};

use super::cas::KnownCas;
use super::history;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KnownLedger {
    /// The key that must sign every new receipt and checkpoint.
    pub(crate) vkey: Vkey,
    /// The ledger's earlier keys. They are trusted only for receipts that are already stored.
    #[serde(default)]
    pub(crate) retired: Vec<Vkey>,
    /// The indexes of the `ledger.recovered` entries that the sensor has verified.
    #[serde(default)]
    pub(crate) recoveries: BTreeSet<u64>,
    /// The index of the first lost entry, for the last loss of history that the sensor followed.
    #[serde(default)]
    pub(crate) lost_from: Option<u64>,
    /// The fingerprint of the pinned CA, which must have issued the console's TLS certificate.
    pub(crate) ca: Digest,
    #[serde(default)]
    pub(crate) cas: KnownCas,
    /// The newest checkpoint that the sensor has accepted.
    pub(crate) checkpoint: Option<String>,
}

impl KnownLedger {
    /// Starts from the key and the CA that an enrollment token names.
    pub(crate) fn new(vkey: Vkey, ca: Digest) -> Self {
        Self {
            vkey,
            retired: Vec::new(),
            recoveries: BTreeSet::new(),
            lost_from: None,
            ca,
            cas: KnownCas::default(),
            checkpoint: None,
        }
    }

    /// The ledger's first origin. Statements name it, and no recovery changes it.
    pub(crate) fn origin(&self) -> &str {
        self.vkey.first_origin()
    }

    /// Whether `key` is the ledger's current key or one of its earlier keys.
    pub(crate) fn has_key(&self, key: &Vkey) -> bool {
        self.vkey == *key || self.retired.contains(key)
    }

    /// Verifies and returns the newest checkpoint, which an earlier key may have signed.
    pub(crate) fn seen(&self) -> Result<Option<VerifiedCheckpoint>> {
        let open = |text| {
            let open = |key| VerifiedCheckpoint::open(text, key);
            open(&self.vkey).or_else(|error| self.retired.iter().flat_map(open).next().ok_or(error))
        };
        self.checkpoint.as_deref().map(open).transpose().context("its checkpoint is damaged")
    }

    /// The size of the newest checkpoint, which requests carry as `seen`.
    pub(crate) fn seen_size(&self) -> Result<u64> {
        Ok(self.seen()?.map_or(0, |seen| seen.head().size))
    }

    /// The request body for the routes that need no certificate.
    pub(crate) fn public_request(&self) -> Result<Heartbeat> {
        Ok(Heartbeat { seen: self.seen_size()?, ..Heartbeat::default() })
    }

    /// Checks that the current key signed `checkpoint`, and that it extends the newest one.
    pub(crate) fn check(&self, checkpoint: &str, proof: &[Hash]) -> Result<VerifiedCheckpoint> {
        let offered = VerifiedCheckpoint::open(checkpoint, &self.vkey)
            .context("the console's checkpoint is not signed by the ledger's key")?;
        self.check_extends(&offered, proof).map(|()| offered)
    }

    /// Checks that `offered` extends the newest checkpoint. If it does not, the error is a boxed
    /// [`history::Conflict`].
    pub(crate) fn check_extends(&self, offered: &VerifiedCheckpoint, proof: &[Hash]) -> Result<()> {
        self.seen()?.map_or(Ok(()), |seen| Ok(history::check_extends(&seen, offered, proof)?))
    }
}

/// Whether a checkpoint was refused because it has no signature by the key that the sensor trusts.
pub(crate) fn is_signed_by_other_key(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| matches!(cause.downcast_ref(), Some(NoteError::OtherKey { .. })))
}
