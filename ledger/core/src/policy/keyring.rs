//! Pinning and unpinning the keys that sign policy packs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Custody, Keyring, PACK_NEEDS_PINNED_KEY, POLICY_KEY_NEEDS_ENDORSEMENT,
    POLICY_KEY_UNPINNED_ONCE, PolicyKey,
};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{
    ID_FROM_FINGERPRINT, STATEMENT_FITS_ENTRY, SUBJECT_IS_NEW, Violation, check_strong, existing,
};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Claim, Id, Name, PublicKey, Reason, State, Statement};

impl Keyring {
    /// Returns the key, if it was pinned at `index`. It may have been declared compromised since.
    pub fn pinned_at(&self, key: PublicKey, index: u64) -> Result<&PolicyKey, Violation> {
        let found =
            match self.get(&key.id()).filter(|known| known.key == key && known.pinned < index) {
                None => "one that is not pinned".to_owned(),
                Some(known) => match known.unpinned.first().filter(|unpinned| **unpinned < index) {
                    None => return Ok(known),
                    Some(unpinned) => format!("one that entry {unpinned} unpinned"),
                },
            };
        Err(PACK_NEEDS_PINNED_KEY.broken("a pinned policy key", format!("{}, {found}", key.id())))
    }

    pub(super) fn pin(
        &mut self,
        event: &PolicyKeyPinned,
        id: &Id,
        index: u64,
        origin: &str,
        recovery_key: PublicKey,
    ) -> Result<(), Violation> {
        ID_FROM_FINGERPRINT.same(&event.key.id(), id)?;
        check_strong(&event.key)?;
        if let Some(known) = self.get(id) {
            let expected = format!("no earlier entry about policy_key:{id}");
            return Err(SUBJECT_IS_NEW.broken(expected, format!("entry {}", known.pinned)));
        }
        let expected = "a statement by a pinned offline policy key or the recovery key";
        if let Some([statement]) = &event.statements {
            let claim = statement.open(origin)?;
            STATEMENT_FITS_ENTRY.same(event.key, claim.key)?;
            STATEMENT_FITS_ENTRY.same(event.custody, claim.custody)?;
            let by = statement.key();
            let offline = self.pinned_at(by, index).is_ok_and(|by| by.custody == Custody::Offline);
            if !offline && by != recovery_key {
                return Err(
                    POLICY_KEY_NEEDS_ENDORSEMENT.broken(expected, format!("one by {}", by.id()))
                );
            }
        } else if self.0.values().any(|key| key.custody == Custody::Offline) {
            return Err(POLICY_KEY_NEEDS_ENDORSEMENT.broken(expected, "none"));
        }
        let PolicyKeyPinned { key, custody, name, .. } = event.clone();
        let key = PolicyKey {
            key,
            custody,
            name,
            pinned: index,
            unpinned: Vec::new(),
            compromised: false,
        };
        self.0.insert(id.clone(), Arc::new(key));
        Ok(())
    }

    pub(super) fn unpin(
        &mut self,
        event: &PolicyKeyUnpinned,
        id: &Id,
        index: u64,
    ) -> Result<(), Violation> {
        let key = Arc::make_mut(existing(self.0.get_mut(id), "policy_key", id)?);
        if let Some(earlier) = key.unpinned.last().filter(|_| key.compromised || !event.compromised)
        {
            return Err(POLICY_KEY_UNPINNED_ONCE
                .broken("a pinned key", format!("one that entry {earlier} unpinned")));
        }
        key.unpinned.push(index);
        key.compromised = event.compromised;
        Ok(())
    }
}

/// The claim with which a pinned offline key, or the recovery key, endorses a new policy key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndorsementClaim {
    /// The new key.
    pub key: PublicKey,
    /// Who holds the new private key.
    pub custody: Custody,
}

impl Claim for EndorsementClaim {
    const KIND: &'static str = "policy_key.endorsement";
}

/// An admin pinned a policy key.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The subject is new.
/// 2. The key is unused.
/// 3. The subject is named after the key, and the key is strong.
/// 4. Any statement opens, has the entry's `key` and `custody` (`statement-fits-entry`), and is
///    signed by a pinned `offline` key or the recovery key (`policy-key-needs-endorsement`).
/// 5. If there is no statement, no `offline` key was ever pinned (`policy-key-needs-endorsement`).
///
/// The entry adds the key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyKeyPinned {
    /// The public key.
    pub key: PublicKey,
    /// Who holds the private key.
    pub custody: Custody,
    /// The key's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Name>,
    /// The endorsement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statements: Option<[Statement<EndorsementClaim>; 1]>,
}

impl Meaning for PolicyKeyPinned {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Enable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Pinned the {} policy key {}", self.custody, names.subject())
    }

    fn subject_name(&self) -> Option<&Name> {
        self.name.as_ref()
    }
}

impl Transition for PolicyKeyPinned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        state.check_key_unused(self.key)?;
        let recovery_key = state.recovery_key();
        state.policies.keyring.pin(self, &step.id, step.index, &state.origin, recovery_key)
    }

    fn mentions(&self) -> Vec<String> {
        self.statements.iter().map(|[by]| format!("policy_key:{}", by.key().id())).collect()
    }

    fn statements(&self) -> usize {
        self.statements.iter().len()
    }
}

/// An admin unpinned a policy key. Packs that it signs from now on are refused.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The key exists.
/// 2. It is pinned, or else it is not yet compromised and `compromised` is true
///    (`policy-key-unpinned-once`).
///
/// The entry unpins the key for good, and sets whether it is compromised.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyKeyUnpinned {
    /// Whether the packs that the key has already signed become invalid too.
    pub compromised: bool,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for PolicyKeyUnpinned {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Disable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let cause = if self.compromised { " as compromised" } else { "" };
        format!("Unpinned the policy key {}{cause}", names.subject())
    }
}

impl Transition for PolicyKeyUnpinned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.policies.keyring.unpin(self, &step.id, step.index)
    }
}
