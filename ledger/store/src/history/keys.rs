//! The ledger's private keys, and which of them signs a checkpoint.

use sigledger_core::tree::Head;
use sigledger_core::{LedgerKey, State, VerifiedCheckpoint, Vkey};

use crate::Error;

/// A ledger's private keys, oldest first. The entries say which one is in force. Retired keys are
/// kept so that repeating an export or a request gives the same checkpoint as before.
#[derive(Clone)]
pub struct Keys {
    pub(crate) held: Vec<LedgerKey>,
    /// How many of the keys are known to be retired. More than one key may follow them, because the
    /// commit of a rotation can fail.
    retired: usize,
}

impl From<LedgerKey> for Keys {
    fn from(key: LedgerKey) -> Self {
        vec![key].into()
    }
}

impl From<&LedgerKey> for Keys {
    fn from(key: &LedgerKey) -> Self {
        key.clone().into()
    }
}

impl From<Vec<LedgerKey>> for Keys {
    fn from(held: Vec<LedgerKey>) -> Self {
        Self { retired: held.len().saturating_sub(1), held }
    }
}

impl Keys {
    /// Whether the private key of `vkey` is among these keys.
    pub fn has(&self, vkey: &Vkey) -> bool {
        self.get(vkey).is_ok()
    }

    /// Returns the public half of the oldest key.
    pub fn oldest(&self) -> Option<&Vkey> {
        self.held.first().map(LedgerKey::vkey)
    }

    pub(crate) fn get(&self, vkey: &Vkey) -> Result<&LedgerKey, Error> {
        let held = self.held.iter().find(|key| key.vkey() == vkey);
        held.ok_or_else(|| {
            Error::damaged("the ledger key", format!("this console does not hold {vkey}"))
        })
    }

    pub(crate) fn unretired(&self) -> impl Iterator<Item = &LedgerKey> {
        self.held.iter().skip(self.retired)
    }

    /// Returns a copy in which every key before `in_force` is known to be retired.
    pub(crate) fn retired_before(&self, in_force: &Vkey) -> Self {
        let retired = self.held.iter().position(|key| key.vkey() == in_force);
        Self { held: self.held.clone(), retired: retired.unwrap_or(self.retired) }
    }

    /// Signs a head that `state` covers, with the key that was in force at that size. During the
    /// overlap after a rotation, the previous key signs too. The overlap is judged by the ledger's
    /// own time, so the same state always gives the same bytes.
    pub(crate) fn sign(&self, head: Head, state: &State) -> Result<VerifiedCheckpoint, Error> {
        let checkpoint = VerifiedCheckpoint::sign(head, self.get(state.key_at(head.size))?);
        let mut in_force = state.keys().iter().rev().skip_while(|epoch| epoch.index >= head.size);
        Ok(match (in_force.next(), in_force.next()) {
            (Some(new), Some(old)) if !new.recovered && state.at() < new.overlap_until => {
                checkpoint.countersign(self.get(&old.vkey)?)
            }
            _ => checkpoint,
        })
    }
}
