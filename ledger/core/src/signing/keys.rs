//! Adding and removing signing keys.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{ActionKind, SIGNING_KEY_FITS_OWNER, SIGNING_KEY_IS_LIVE, SigningKey, SshKey};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, Violation, existing};
use crate::text::{clause, listed};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Id, Reason, State};

const MAX_KEYS_OF_ONE_OPERATOR: usize = 20;

/// An operator got a key to sign with. This is a grant even while signing is off.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. `operator` is active.
/// 2. The effective role is at least that operator's if they are the one who acts, and otherwise
///    `admin` (`actor-has-role`).
/// 3. The subject is new, and its id is the first 16 hex digits of the SHA-256 of the key's bare
///    point (`id-from-fingerprint`). An Ed25519 key is unused.
/// 4. `role` is the operator's, any `only` is not empty and lacks `signing`, and the operator has
///    fewer than 20 live keys (all `signing-key-fits-owner`).
///
/// The entry adds the key, and `label` becomes a personal blob of the operator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigningKeyAdded {
    /// The OpenSSH public key, with no comment.
    pub key: SshKey,
    /// The operator whose signature the key makes.
    pub operator: Id,
    /// The operator's role, which the key's endorsers agree to.
    pub role: Role,
    /// For a pipeline's key, the only kinds of action that it signs, in the order of their list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only: Option<BTreeSet<ActionKind>>,
    /// A personal blob: JSON with `name`, a random `salt`, and for a passkey its `credential` id.
    pub label: BlobRef,
}

impl Meaning for SigningKeyAdded {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let only = self.only.as_ref().map(|only| listed(only.iter().map(|kind| kind.in_words())));
        let (owner, only) = (names.of("operator", &self.operator), clause(", only for ", only));
        format!("Added the signing key {} for {owner}{only}", self.key.fingerprint())
    }
}

impl Transition for SigningKeyAdded {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let role = state.access.active_operator(&self.operator)?.role;
        check_manages_keys(step, &self.operator, role)?;
        step.creates().map_err(|violation| {
            violation.saying("This key has been registered before. Generate a new one.")
        })?;
        ID_FROM_FINGERPRINT.same(&self.key.id(), &step.id)?;
        self.key.ed25519().map_or(Ok(()), |key| state.check_key_unused(key))?;
        if self.role != role {
            return Err(SIGNING_KEY_FITS_OWNER.broken(format!("the role {role}"), self.role));
        }
        if self
            .only
            .as_ref()
            .is_some_and(|only| only.is_empty() || only.contains(&ActionKind::Signing))
        {
            let expected = "at least one kind of action, and not the kind signing";
            return Err(SIGNING_KEY_FITS_OWNER.broken(expected, "another limit"));
        }
        // The entry that turns signing on must have room to list them all.
        let own = state.signing.live_keys().filter(|(_, key)| key.operator == self.operator);
        if own.count() >= MAX_KEYS_OF_ONE_OPERATOR {
            let full = SIGNING_KEY_FITS_OWNER.broken("an owner with fewer than 20 live keys", 20);
            return Err(full.saying("This account has 20 signing keys. Remove one first."));
        }
        let Self { key, operator, role, only, label } = self.clone();
        state.access.add_label(&operator, label);
        let (added, added_at) = (step.index, step.at);
        let key = SigningKey { key, operator, role, only, label, added, added_at, ended: None };
        Arc::make_mut(&mut state.signing).keys.insert(step.id.clone(), Arc::new(key));
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.label]
    }

    fn content(&self) -> Content {
        Content::Personal
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("operator:{}", self.operator)]
    }
}

/// An admin, or the key's owner, removed a signing key.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The key exists.
/// 2. The effective role is at least the owner's if they are the one who acts, and otherwise `admin`
///    (`actor-has-role`).
/// 3. The key is live (`signing-key-is-live`).
///
/// The key ends for good, also as an approver's. No quorum changes, and no pin.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SigningKeyRemoved {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for SigningKeyRemoved {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        match names.state.and_then(|state| state.signing.key(&names.subject.id())) {
            Some(SigningKey { key, operator, .. }) => {
                let owner = names.of("operator", operator);
                format!("Removed the signing key {} of {owner}", key.fingerprint())
            }
            None => format!("Removed the signing key {}", names.subject()),
        }
    }
}

impl Transition for SigningKeyRemoved {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let keys = &mut Arc::make_mut(&mut state.signing).keys;
        let key = Arc::make_mut(existing(keys.get_mut(&step.id), "signing_key", &step.id)?);
        let role = state.access.operator(&key.operator).map_or(Role::Admin, |owner| owner.role);
        check_manages_keys(step, &key.operator, role)?;
        if key.ended.replace(step.index).is_some() {
            let ended = SIGNING_KEY_IS_LIVE.broken("a live key", "an ended one");
            return Err(ended.saying("This signing key has already ended."));
        }
        Ok(())
    }
}

/// Checks that the actor is an admin, or the owner in their full role, so that a weak API key cannot
/// change its owner's signing keys.
fn check_manages_keys(step: &Step<'_>, owner: &Id, role: Role) -> Result<(), Violation> {
    step.principal.iter().try_for_each(|actor| {
        actor.require(if actor.operator == *owner { role } else { Role::Admin })
    })
}
