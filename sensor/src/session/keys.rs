//! Follows changes to the ledger's key.

use anyhow::{Context, Result, ensure};
use sigledger_api::Client;
use sigledger_api::sensor::{self, Heartbeat, Pulse, Rotations};
use sigledger_core::ledger::{KeyRotated, LedgerRecovered, RecoveryKeyRotated};
use sigledger_core::{Followed, Receipt};
use tracing::{info, warn};

use super::Session;
use crate::ledger::{event, history, is_signed_by_other_key};

impl Session<'_> {
    /// Makes a call whose answer the ledger's key must have signed. If another key signed it, and
    /// rotations or recoveries lead to that key, the call is made again.
    pub(super) fn following_keys<T>(
        &mut self,
        client: impl Fn(&Self) -> Result<Client>,
        mut call: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        match call(self) {
            Err(error) if is_signed_by_other_key(&error) => {
                match self.learn_keys_from(&client(self)?)? {
                    true => call(self),
                    false => Err(error),
                }
            }
            outcome => outcome,
        }
    }

    /// Fetches and follows the ledger's rotations and recoveries.
    pub(crate) fn learn_keys(&mut self) -> Result<()> {
        self.call(|session| session.learn_keys_from(&session.anonymous()?)).map(drop)
    }

    /// Follows the ledger's key changes, and returns whether the key has changed. The changes are
    /// signed, so `client` need not check TLS.
    fn learn_keys_from(&mut self, client: &Client) -> Result<bool> {
        self.follow_key_changes(client).context("cannot follow the ledger's keys")
    }

    /// Tries to end a halt. It shows the console the checkpoint that the console lacks, which stops
    /// the console from signing. It then looks for a recovery that declares that history lost.
    pub(crate) fn resolve_halt(&mut self) {
        let Ok(inquiry) = self.state.ledger.public_request() else { return };
        let shown = Heartbeat { checkpoint: self.state.ledger.checkpoint.clone(), ..inquiry };
        // The console's CA may have changed since the halt. Checkpoints are public and key changes
        // are signed, so TLS need not be checked. Errors are dropped, since the halt is reported.
        let Ok(client) = self.unchecked() else { return };
        let _ = client.post::<Pulse>(sensor::CHECKPOINT, &shown);
        let _ = self.follow_key_changes(&client);
    }

    fn follow_key_changes(&mut self, client: &Client) -> Result<bool> {
        let Rotations { rotations, consistency } =
            client.post(sensor::ROTATIONS, &self.state.ledger.public_request()?)?;
        let (mut next, own) = (self.state.clone(), &self.state.ledger.vkey);
        let recovery_keys = self.state.policy.keys.recovery_keys(&self.state.checker(None))?;
        let followed = Receipt::follow_rotations(
            &rotations,
            (own, self.state.ledger.seen_size()?),
            recovery_keys,
        )?;
        let lost_from = followed.as_ref().and_then(|followed| followed.lost_from);
        if lost_from.is_none() {
            self.folder.check_not_halted()?;
        }
        if let Some(Followed { keys: mut later, checkpoint, .. }) = followed {
            match (lost_from, self.state.ledger.seen()?) {
                (Some(index), _) => next.rewind(index),
                (None, Some(seen)) => history::check_extends(&seen, &checkpoint, &consistency)?,
                (None, None) => {}
            }
            next.ledger.vkey = later.pop().unwrap_or_else(|| own.clone());
            ensure!(
                !self.state.ledger.has_key(&next.ledger.vkey),
                "they lead back to the key {}",
                next.ledger.vkey
            );
            next.ledger.retired.extend([own.clone()].into_iter().chain(later));
            next.ledger.checkpoint = Some(checkpoint.to_string());
        }
        // Keys from before this sensor enrolled are kept too, so that it recognizes an older token
        // as this ledger's.
        let (checker, mut handover) = (next.checker(None), None);
        for receipt in &rotations {
            let entry = receipt.verify(&next.ledger.vkey)?.entry;
            if entry.event().get::<RecoveryKeyRotated>().is_some() {
                if next.policy.keys.add_recovery_key(&checker, receipt)? {
                    handover = Some(receipt.index);
                }
                continue;
            }
            if entry.event().get::<LedgerRecovered>().is_some() {
                if let Some(keys) = next.policy.keys.recovery_keys(&checker)? {
                    receipt.open_recovery(own.first_origin(), keys.at(receipt.index))?;
                    next.ledger.recoveries.insert(receipt.index);
                }
                continue;
            }
            let KeyRotated { statements: [by], .. } = event(&entry, "ledger.key_rotated")?;
            let previous = &by.open(own.first_origin())?.previous;
            if !next.ledger.has_key(previous) {
                next.ledger.retired.push(previous.clone());
            }
        }
        let moved = next.ledger.vkey != *own;
        let recovery =
            next.ledger.recoveries.difference(&self.state.ledger.recoveries).last().copied();
        if let (Some(index), Some(seen)) = (lost_from, self.state.ledger.seen()?) {
            self.folder.abandon(&seen)?;
            warn!(
                "the ledger has lost its history from entry {index} on; this sensor saw {}",
                seen.head()
            );
        }
        if moved
            || recovery.or(handover).is_some()
            || next.ledger.retired != self.state.ledger.retired
        {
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
                self.state.ledger.vkey
            );
        }
        Ok(moved)
    }
}
