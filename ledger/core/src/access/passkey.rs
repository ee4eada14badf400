//! Adding, renaming and removing passkeys. Their credentials are stored, encrypted, outside the
//! ledger.

use serde::{Deserialize, Serialize};

use super::{
    Authority, Operator, PASSKEY_EXISTS, PASSKEY_NEEDS_FACTORS, PASSKEYS_ARE_FEW, Passkey, Role,
};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, BlobRef, Id, Reason, State};

const MAX_PASSKEYS: usize = 20;

/// An operator added a passkey to their account.
///
/// The operator writes this entry. It is allowed only if:
///
/// 1. The account is local, and has a password, and an authenticator or waiver
///    (`passkey-needs-factors`).
/// 2. The account has fewer than 20 passkeys, and none with this id (`passkeys-are-few`).
///
/// The entry adds the passkey.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PasskeyAdded {
    /// A random id, which reveals nothing about the credential.
    pub passkey: Id,
    /// A personal blob: JSON with `name` and a random `salt`.
    pub label: BlobRef,
}

impl Meaning for PasskeyAdded {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Added a passkey for {}", names.subject())
    }
}

impl Transition for PasskeyAdded {
    fn authority(&self, _: &State) -> Authority {
        Authority::Operator
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator = state.access.account(step)?;
        operator.check_may_add_passkey()?;
        let passkey = Passkey { label: self.label, added_at: step.at };
        if operator.factors.passkeys.insert(self.passkey.clone(), passkey).is_some() {
            return Err(PASSKEYS_ARE_FEW.broken("an id that is not in use", &self.passkey));
        }
        operator.key_labels.push_back(self.label);
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.label]
    }

    fn content(&self) -> Content {
        Content::Personal
    }
}

/// An operator gave one of their passkeys another name.
///
/// The operator writes this entry. It is allowed only if the account has the passkey
/// (`passkey-exists`).
///
/// The entry replaces the label.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PasskeyRenamed {
    /// The passkey's id.
    pub passkey: Id,
    /// The new personal blob.
    pub label: BlobRef,
}

impl Meaning for PasskeyRenamed {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Renamed a passkey of {}", names.subject())
    }
}

impl Transition for PasskeyRenamed {
    fn authority(&self, _: &State) -> Authority {
        Authority::Operator
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator = state.access.account(step)?;
        held(operator.factors.passkeys.get_mut(&self.passkey), &self.passkey)?.label = self.label;
        operator.key_labels.push_back(self.label);
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.label]
    }

    fn content(&self) -> Content {
        Content::Personal
    }
}

/// An admin, or the operator in person, removed a passkey.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The actor is the subject, or the effective role is `admin` (`actor-has-role`).
/// 2. The subject is active, and has the passkey (`passkey-exists`).
///
/// The entry removes the passkey.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PasskeyRemoved {
    /// The passkey's id.
    pub passkey: Id,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for PasskeyRemoved {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Removed a passkey of {}", names.subject())
    }
}

impl Transition for PasskeyRemoved {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.check_admin_or(&Actor::Operator(step.id.clone()))?;
        let passkeys = &mut state.access.account(step)?.factors.passkeys;
        held(passkeys.remove(&self.passkey), &self.passkey).map(drop)
    }
}

impl Operator {
    /// Checks that the account may have one more passkey.
    pub fn check_may_add_passkey(&self) -> Result<(), Violation> {
        let factors = &self.factors;
        if let Some(provider) = &self.provider {
            let found = format!("one of provider:{}", provider.id);
            return Err(PASSKEY_NEEDS_FACTORS.broken("a local account", found));
        }
        if !(factors.password && (factors.totp || factors.mfa_waived)) {
            let expected = "an account with a password, and an authenticator or a waiver";
            return Err(PASSKEY_NEEDS_FACTORS.broken(expected, "another"));
        }
        if factors.passkeys.len() >= MAX_PASSKEYS {
            let expected = format!("an account with fewer than {MAX_PASSKEYS} passkeys");
            return Err(PASSKEYS_ARE_FEW.broken(expected, factors.passkeys.len()));
        }
        Ok(())
    }

    /// Checks that a sign-in names one of the account's passkeys.
    pub(super) fn check_passkey(&self, id: Option<&Id>) -> Result<(), Violation> {
        let id = id.ok_or_else(|| PASSKEY_EXISTS.broken("the id of a passkey", "none"))?;
        held(self.factors.passkeys.get(id), id).map(drop)
    }
}

fn held<T>(found: Option<T>, id: &Id) -> Result<T, Violation> {
    found.ok_or_else(|| PASSKEY_EXISTS.broken("a passkey that the account has", id))
}
