//! Creating operators, changing their roles and disabling them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    AN_ADMIN_REMAINS, Access, Authority, Credential, Maker, OPERATOR_IS_ACTIVE, Operator, Role,
};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Id, Reason, State};

/// An operator's account was created.
///
/// The console writes this entry while there is no operator. After that it requires the `admin`
/// role. It is allowed only if:
///
/// 1. The subject is new.
/// 2. The role is licensed.
/// 3. An admin remains.
///
/// The entry adds a local operator, who has no invitation, password, authenticator, passkey or
/// waiver.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperatorCreated {
    /// The operator's role.
    pub role: Role,
    /// A personal blob: JSON with `name`, perhaps `email`, and a random `salt`.
    pub profile: BlobRef,
}

impl Meaning for OperatorCreated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Added {} with {}", names.subject(), self.role.in_words())
    }
}

impl Transition for OperatorCreated {
    fn authority(&self, state: &State) -> Authority {
        if state.access.operators.is_empty() {
            Authority::Console
        } else {
            Authority::Role(Role::Admin)
        }
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        state.licensing.check_grant(self.role)?;
        state.access.put_operator(&step.id, Operator::new(self.role, self.profile, step.at))
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.profile]
    }

    fn content(&self) -> Content {
        Content::Personal
    }

    fn blob_reader(&self) -> Role {
        Role::Admin
    }
}

/// An admin gave an operator another role.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The role is licensed.
/// 2. The subject is active and local.
/// 3. An admin remains.
///
/// The entry sets the role. Unless the new role is `admin`, it ends the open invitations that the
/// subject made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperatorRoleChanged {
    /// The new role.
    pub role: Role,
}

impl Meaning for OperatorRoleChanged {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::IfDemotion;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Gave {} {}", names.subject(), self.role.in_words())
    }
}

impl Transition for OperatorRoleChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.licensing.check_grant(self.role)?;
        state.access.check_local(&step.id)?;
        let operator =
            Operator { role: self.role, ..state.access.active_operator(&step.id)?.clone() };
        state.access.put_operator(&step.id, operator)
    }
}

/// An admin disabled an account, which also stops its API keys.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The subject is not disabled, though it may be deprovisioned.
/// 2. An admin remains.
///
/// The entry disables the operator for good, and ends the open invitations that they made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OperatorDisabled {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for OperatorDisabled {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Disable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Disabled the account of {}", names.subject())
    }
}

impl Transition for OperatorDisabled {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator =
            Operator { disabled: true, ..state.access.undisabled_operator(&step.id)?.clone() };
        state.access.put_operator(&step.id, operator)
    }
}

impl Access {
    pub(crate) fn active_operator(&self, id: &Id) -> Result<&Operator, Violation> {
        let operator = self.undisabled_operator(id)?;
        if !operator.is_active() {
            let expected = format!("operator:{id} to be active");
            return Err(OPERATOR_IS_ACTIVE
                .broken(expected, "that it is deprovisioned")
                .showing("deprovisioned"));
        }
        Ok(operator)
    }

    /// Notes that a personal blob of this operator has been erased.
    pub(crate) fn note_erased(&mut self, id: &Id, blob: BlobRef) {
        if let Some(operator) = self.operators.get_mut(id).filter(|known| known.profile == blob) {
            Arc::make_mut(operator).erased = true;
        }
    }

    /// Notes a personal blob that names one of this operator's keys.
    pub(crate) fn add_label(&mut self, id: &Id, label: BlobRef) {
        if let Some(operator) = self.operators.get_mut(id) {
            Arc::make_mut(operator).key_labels.push_back(label);
        }
    }

    /// Returns the operator, unless they are disabled. They may be deprovisioned.
    pub(super) fn undisabled_operator(&self, id: &Id) -> Result<&Operator, Violation> {
        let operator = existing(self.operator(id), "operator", id)?;
        if operator.disabled {
            return Err(OPERATOR_IS_ACTIVE
                .broken(format!("operator:{id} to be active"), "that it is disabled")
                .showing("disabled"));
        }
        Ok(operator)
    }

    pub(super) fn put_operator(&mut self, id: &Id, operator: Operator) -> Result<(), Violation> {
        let before = self.active_role(id);
        self.operators.insert(id.clone(), Arc::new(operator));
        if self.active_role(id) < before {
            self.departed.push(id.clone());
            // An admin has seen the codes of the invitations that they made, so those end.
            if before == Some(Role::Admin) {
                self.change_factors(|factors| _ = factors.invitation.take_if(|(by, _)| by == id));
            }
        }
        if !self.operators().any(|(_, operator)| operator.is_local_admin()) {
            return Err(AN_ADMIN_REMAINS.broken("an active local admin after this entry", "none"));
        }
        Ok(())
    }
}

impl Access {
    /// The maker of whatever this entry creates, if its actor is an operator or an API key.
    pub(crate) fn maker(&self, step: &Step<'_>) -> Option<Maker> {
        let operator = step.principal.as_ref()?.operator.clone();
        let account = self.operator(&operator)?;
        let credential = match step.api_key() {
            Some(key) => Credential::ApiKey(key.clone()),
            None if account.factors.password || account.provider.is_some() => Credential::SignIn,
            None => Credential::Host,
        };
        Some(Maker { operator, credential })
    }
}
