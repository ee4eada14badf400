use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    AN_ADMIN_REMAINS, Access, Authority, Factors, Membership, OPERATOR_IS_ACTIVE, ProviderKind,
    Role,
};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Id, Reason, State, Timestamp};

/// A person with an account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Operator {
    /// Their role now.
    pub role: Role,
    /// The personal blob that holds their name and e-mail address.
    pub profile: BlobRef,
    /// Whether an admin has erased that blob, so that no address signs in to the account.
    pub erased: bool,
    /// Those that it has replaced.
    pub earlier_profiles: Vec<BlobRef>,
    /// What they sign in with.
    pub factors: Factors,
    /// The personal blobs of every name that their passkeys have had.
    #[doc(hidden)]
    pub passkey_labels: imbl::Vector<BlobRef>,
    /// When the account was made.
    pub created_at: Timestamp,
    /// Whether the account has been closed.
    pub disabled: bool,
    /// The provider that vouches for it. A local account has none.
    pub provider: Option<Membership>,
}

impl Operator {
    /// Whether it is neither disabled nor deprovisioned.
    pub fn is_active(&self) -> bool {
        !self.disabled && !self.provider.as_ref().is_some_and(|it| it.deprovisioned)
    }

    /// Whether it is an active admin who depends on no provider.
    pub fn is_local_admin(&self) -> bool {
        self.role == Role::Admin && !self.disabled && self.provider.is_none()
    }

    /// The protocol of its provider.
    pub fn provider_kind(&self) -> Option<ProviderKind> {
        self.provider.as_ref().map(|it| it.kind)
    }

    pub(super) fn new(role: Role, profile: BlobRef, created_at: Timestamp) -> Self {
        Self {
            role,
            profile,
            erased: false,
            earlier_profiles: Vec::new(),
            passkey_labels: imbl::Vector::new(),
            factors: Factors::default(),
            created_at,
            disabled: false,
            provider: None,
        }
    }
}

/// An account was made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperatorCreated {
    /// Its role.
    pub role: Role,
    /// A personal blob: JSON with `name`, perhaps `email`, and a random `salt`.
    pub profile: BlobRef,
}

impl Meaning for OperatorCreated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Added the operator {} as {}", names.subject(), self.role)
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
        format!("Changed the role of {} to {}", names.subject(), self.role)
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

/// An admin closed an account, and so stopped its API keys.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OperatorDisabled {
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for OperatorDisabled {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Disable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Disabled the operator {}", names.subject())
    }
}

impl Transition for OperatorDisabled {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let operator = Operator { disabled: true, ..state.access.open_operator(&step.id)?.clone() };
        state.access.put_operator(&step.id, operator)
    }
}

impl Access {
    pub(crate) fn active_operator(&self, id: &Id) -> Result<&Operator, Violation> {
        let operator = self.open_operator(id)?;
        if !operator.is_active() {
            let expected = format!("operator:{id} to be active");
            return Err(OPERATOR_IS_ACTIVE.broken(expected, "it deprovisioned"));
        }
        Ok(operator)
    }

    /// Notes that a personal blob of this operator has been erased.
    pub(crate) fn note_erased(&mut self, id: &Id, blob: BlobRef) {
        if let Some(operator) = self.operators.get_mut(id).filter(|known| known.profile == blob) {
            Arc::make_mut(operator).erased = true;
        }
    }

    /// One that is not disabled, though it may be deprovisioned.
    pub(super) fn open_operator(&self, id: &Id) -> Result<&Operator, Violation> {
        let operator = existing(self.operator(id), "operator", id)?;
        if operator.disabled {
            return Err(
                OPERATOR_IS_ACTIVE.broken(format!("operator:{id} to be active"), "it disabled")
            );
        }
        Ok(operator)
    }

    pub(super) fn put_operator(&mut self, id: &Id, operator: Operator) -> Result<(), Violation> {
        let before = self.active_role(id);
        self.operators.insert(id.clone(), Arc::new(operator));
        if self.active_role(id) < before {
            self.departed.push(id.clone());
            // An admin has seen the code of each invitation that they made.
            if before == Some(Role::Admin) {
                self.change_factors(|it| _ = it.invitation.take_if(|(by, _)| by == id));
            }
        }
        if !self.operators().any(|(_, operator)| operator.is_local_admin()) {
            return Err(AN_ADMIN_REMAINS.broken("an active local admin after this entry", "none"));
        }
        Ok(())
    }
}
