//! The ledger's recovery keys, from the first to the one in force.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::access::{Authority, Role};
use crate::event::Transition;
use crate::rules::{STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Step, Violation};
use crate::{Claim, PublicKey, Reason, SecretKey, State, Statement};

/// Both recovery keys say: the one hands over to the other. No key ever comes back, so it works once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HandoverClaim {
    /// The key that is retired.
    pub previous: PublicKey,
    /// The new key.
    pub recovery_key: PublicKey,
}

impl Claim for HandoverClaim {
    const KIND: &'static str = "recovery_key.handover";
}

/// The recovery key signed over to a successor, and an admin logged it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryKeyRotated {
    /// The old key's statement, and then the new key's.
    pub statements: [Statement<HandoverClaim>; 2],
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl HandoverClaim {
    /// The two statements with which `old` hands over to `new`.
    pub fn sign(origin: &str, old: &SecretKey, new: &SecretKey) -> [Statement<Self>; 2] {
        let claim = Self { previous: old.public(), recovery_key: new.public() };
        [old, new].map(|key| Statement::sign(claim.clone(), origin, key))
    }
}

impl Transition for RecoveryKeyRotated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let mut keys = state.recovery_keys.clone();
        keys.follow(state.origin(), step.index, self)?;
        state.check_key_unused(keys.current())?;
        state.recovery_keys = keys;
        Ok(())
    }

    fn statements(&self) -> usize {
        2
    }
}

/// Every recovery key that a ledger has had. Those who have no state, such as a sensor, keep this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecoveryKeys {
    first: PublicKey,
    /// Each with the index of the entry that brought it in.
    later: Arc<[(u64, PublicKey)]>,
}

impl RecoveryKeys {
    /// Starts from the key that entry 0 names.
    pub fn new(first: PublicKey) -> Self {
        Self { first, later: Arc::new([]) }
    }

    /// The key in force.
    pub fn current(&self) -> PublicKey {
        self.at(u64::MAX)
    }

    /// The key that has the say in the entry at `index`.
    pub fn at(&self, index: u64) -> PublicKey {
        self.later.iter().rfind(|(since, _)| *since < index).map_or(self.first, |(_, key)| *key)
    }

    /// The indexes of the rotations, in order.
    pub fn entries(&self) -> impl Iterator<Item = u64> {
        self.later.iter().map(|(index, _)| *index)
    }

    /// The index of the entry that brought in the key in force.
    pub fn since(&self) -> u64 {
        self.entries().last().unwrap_or(0)
    }

    /// Takes in the rotation at `index`, if the key in force and the new one have both signed it.
    pub fn follow(
        &mut self,
        origin: &str,
        index: u64,
        rotation: &RecoveryKeyRotated,
    ) -> Result<(), Violation> {
        let (old, new) = (self.current(), rotation.statements[1].key());
        STATEMENT_SIGNER.same(old, rotation.statements[0].key())?;
        for statement in &rotation.statements {
            let claim = statement.open(origin)?;
            STATEMENT_FITS_ENTRY.same(old, claim.previous)?;
            STATEMENT_FITS_ENTRY.same(new, claim.recovery_key)?;
        }
        self.later = self.later.iter().copied().chain([(index, new)]).collect();
        Ok(())
    }

    pub(crate) fn contains(&self, key: PublicKey) -> bool {
        self.first == key || self.later.iter().any(|(_, later)| *later == key)
    }
}
