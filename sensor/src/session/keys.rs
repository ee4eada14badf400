//! Keeps up with the ledger's key.

use anyhow::{Context, Result, ensure};
use sigledger_api::Client;
use sigledger_api::sensor::{self, Heartbeat, Pulse, Rotations};
use sigledger_core::ledger::{KeyRotated, LedgerRecovered, RecoveryKeyRotated};
use sigledger_core::{Followed, NoteError, Receipt};
use tracing::{info, warn};

use super::Session;
use crate::history;
use crate::policy::event;
use crate::state::State;

impl Session<'_> {
    /// Makes a call whose answer the ledger's key must have signed. If another key has, and rotations
    /// lead to it, the call is made again.
    pub(super) fn rekeying<T>(
        &mut self,
        client: impl Fn(&Self) -> Result<Client>,
        mut call: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        match call(self) {
            Err(error) if is_by_other_key(&error) => match self.learn_keys_from(&client(self)?)? {
                true => call(self),
                false => Err(error),
            },
            outcome => outcome,
        }
    }

    /// Takes in the ledger's rotations and recoveries.
    pub(crate) fn learn_keys(&mut self) -> Result<()> {
        self.reach(|session| session.learn_keys_from(&session.anonymous()?)).map(drop)
    }

    /// Says whether they have led to a new key. They prove themselves, so the client need not know
    /// whom it talks to.
    fn learn_keys_from(&mut self, client: &Client) -> Result<bool> {
        self.take_rotations(client).context("cannot follow the ledger's keys")
    }

    /// Follows a loss of history that only the host's next identity has followed so far. That one
    /// starts from what this one has seen, and inherits from it, so this one must never stay behind.
    pub(crate) fn share_loss(&mut self, next: &State) -> Result<()> {
        if self.state.missed_loss(next).is_none() {
            return Ok(());
        }
        self.commit(|state| state.see_as(next))?;
        self.reconnect();
        self.publish()
    }

    /// What a halted sensor still does. It shows the console the checkpoint that it lacks, which stops
    /// that from signing, and looks for the recovery key's word that the history is lost.
    pub(crate) fn appeal(&mut self) {
        let Ok(inquiry) = self.state.inquiry() else { return };
        let shown = Heartbeat { checkpoint: self.state.checkpoint.clone(), ..inquiry };
        // Neither can make things worse, and the halt is what gets reported.
        let _ = self.anonymous().map(|client| client.post::<Pulse>(sensor::CHECKPOINT, &shown));
        let _ = self.unchecked().and_then(|client| self.take_rotations(&client));
    }

    fn take_rotations(&mut self, client: &Client) -> Result<bool> {
        let Rotations { rotations, consistency } =
            client.post(sensor::ROTATIONS, &self.state.inquiry()?)?;
        let (mut next, own) = (self.state.clone(), &self.state.vkey);
        let recovery_keys = self.state.policy.keys.recovery_keys(&self.state.reader(None))?;
        let followed =
            Receipt::follow_rotations(&rotations, (own, self.state.seen_size()?), recovery_keys)?;
        let lost_from = followed.as_ref().and_then(|followed| followed.lost_from);
        if lost_from.is_none() {
            self.folder.check_not_halted()?;
        }
        if let Some(Followed { keys: mut later, checkpoint, .. }) = followed {
            match (lost_from, self.state.seen()?) {
                (Some(index), _) => next.rewind(index),
                (None, Some(seen)) => history::judge(&seen, &checkpoint, &consistency)?,
                (None, None) => {}
            }
            next.vkey = later.pop().unwrap_or_else(|| own.clone());
            ensure!(!self.state.knows(&next.vkey), "they lead back to the key {}", next.vkey);
            next.retired.extend([own.clone()].into_iter().chain(later));
            next.checkpoint = Some(checkpoint.to_string());
        }
        // Keys from before this sensor's time count too, so that it knows an older token's ledger.
        let (reader, mut handover) = (next.reader(None), None);
        for receipt in &rotations {
            let entry = receipt.verify(&next.vkey)?.entry;
            if entry.event().get::<RecoveryKeyRotated>().is_some() {
                if next.policy.keys.hand_over(&reader, receipt)? {
                    handover = Some(receipt.index);
                }
                continue;
            }
            if entry.event().get::<LedgerRecovered>().is_some() {
                if let Some(keys) = next.policy.keys.recovery_keys(&reader)? {
                    receipt.open_recovery(own.first_origin(), keys.at(receipt.index))?;
                    next.recoveries.insert(receipt.index);
                }
                continue;
            }
            let KeyRotated { statements: [by], .. } = event(&entry, "ledger.key_rotated")?;
            let previous = &by.open(own.first_origin())?.previous;
            if !next.knows(previous) {
                next.retired.push(previous.clone());
            }
        }
        let moved = next.vkey != *own;
        let recovery = next.recoveries.difference(&self.state.recoveries).last().copied();
        if let (Some(index), Some(seen)) = (lost_from, self.state.seen()?) {
            self.folder.abandon(&seen)?;
            warn!(
                "the ledger has lost its history from entry {index} on; this sensor saw {}",
                seen.head()
            );
        }
        if moved || recovery.or(handover).is_some() || next.retired != self.state.retired {
            self.commit(|state| *state = next)?;
        }
        if let Some(index) = handover {
            info!("the recovery key has signed over to a successor, in entry {index}");
        }
        if let Some(index) = recovery.filter(|_| moved) {
            warn!("the recovery key has replaced the ledger's key, in entry {index}");
        }
        if moved {
            info!(
                "the ledger has rotated its key; only {} is trusted from now on",
                self.state.vkey
            );
        }
        Ok(moved)
    }
}

/// Whether a checkpoint was refused because the key that the sensor trusts has no line on it.
pub(crate) fn is_by_other_key(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| matches!(cause.downcast_ref(), Some(NoteError::OtherKey { .. })))
}
