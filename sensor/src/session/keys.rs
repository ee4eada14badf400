//! Follows changes to the ledger's key.

use anyhow::{Context, Result, ensure};
use sigledger_api::Client;
use sigledger_api::sensor::{self, Heartbeat, Pulse, Rotations};
use sigledger_core::ledger::{KeyChanges, PartialKeyHistory, Successor};
use tracing::{info, warn};

use super::Session;
use crate::ledger::is_signed_by_other_key;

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
        let Ok(request) = self.state.ledger.public_request() else { return };
        let shown = Heartbeat { checkpoint: self.state.ledger.checkpoint.clone(), ..request };
        // The console's CA may have changed since the halt. Checkpoints are public and key changes
        // are signed, so TLS need not be checked. Errors are dropped, since the halt is reported.
        let Ok(client) = self.unchecked() else { return };
        let _ = client.post::<Pulse>(sensor::CHECKPOINT, &shown);
        let _ = self.follow_key_changes(&client);
    }

    /// Fetches the receipts of the ledger's key changes, and saves what they prove in one write.
    /// Returns whether the ledger's key has changed.
    fn follow_key_changes(&mut self, client: &Client) -> Result<bool> {
        let known = &self.state.ledger;
        let Rotations { rotations, consistency } =
            client.post(sensor::ROTATIONS, &known.public_request()?)?;
        let recovery_keys = self.state.policy.keys.recovery_keys(&self.state.checker(None))?;
        let KeyChanges { successor, retired, lost_from, recoveries, handovers, .. } =
            PartialKeyHistory::starting_at(&known.vkey, recovery_keys)
                .follow_receipts(&rotations, known.seen_size()?)?;
        // A halted sensor follows nothing but a loss of history, which ends the halt.
        if lost_from.is_none() {
            self.folder.check_not_halted()?;
        }

        let (mut next, has_new_key) = (self.state.clone(), successor.is_some());
        if let Some(Successor { key, checkpoint, .. }) = successor {
            match lost_from {
                Some(index) => next.rewind(index),
                None => known.check_extends(&checkpoint, &consistency)?,
            }
            ensure!(!known.has_key(&key), "they lead back to the key {key}");
            (next.ledger.vkey, next.ledger.checkpoint) = (key, Some(checkpoint.to_string()));
        }
        // Keys from before this sensor enrolled are kept too, so that it recognizes an older token
        // as this ledger's.
        next.ledger.retired.extend(retired.into_iter().filter(|key| !known.retired.contains(key)));
        next.ledger.recoveries.extend(recoveries);
        let checker = next.checker(None);
        for receipt in &handovers {
            next.policy.keys.add_recovery_key(&checker, receipt)?;
        }

        if let (Some(index), Some(seen)) = (lost_from, known.seen()?) {
            self.folder.abandon(&seen)?;
            warn!(
                "the ledger has lost its history from entry {index} on; this sensor saw {}",
                seen.head()
            );
        }
        let recovery = next.ledger.recoveries.difference(&known.recoveries).last().copied();
        let handover = handovers.last().map(|receipt| receipt.index);
        if has_new_key || recovery.or(handover).is_some() || next.ledger.retired != known.retired {
            self.commit(|state| *state = next)?;
        }
        if let Some(index) = handover {
            info!("the recovery key has signed over to a successor, in entry {index}");
        }
        if let Some(index) = recovery.filter(|_| has_new_key) {
            warn!("the recovery key has replaced the ledger's key, in entry {index}");
        }
        if has_new_key {
            let key = &self.state.ledger.vkey;
            info!("the ledger has rotated its key; only {key} is trusted from now on");
        }
        Ok(has_new_key)
    }
}
