//! Accounts that come from an identity provider. Their role and labels follow from their groups and
//! from the admin's grants, so a replay can check both.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    ACCOUNT_KEEPS_ITS_PROVIDER, Access, ApiKey, Authority, CONSOLE_WRITES_FIXED_TYPES, Granted,
    Membership, Operator, ProviderKind, ROLE_FOLLOWS_GROUPS, Role,
};
use crate::content::Content;
use crate::fleet::Label;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, BlobRef, Id, Reason, State};

impl Operator {
    /// Whether the account can already do all that this role and these labels allow.
    pub fn covers(&self, role: Role, labels: &BTreeSet<Label>) -> bool {
        let has_labels =
            self.provider.as_ref().is_some_and(|membership| membership.labels.is_superset(labels));
        role <= self.role && (has_labels || self.role >= Role::Operator)
    }
}

/// An identity provider confirmed a person who had no account, or whose account was deprovisioned.
///
/// The vouched operator writes this entry. It is allowed only if:
///
/// 1. `granted` fits, and its role is licensed.
/// 2. If the account exists, it is not disabled (`operator-is-active`), belongs to this provider
///    and is deprovisioned.
///
/// The entry adds the account, or reactivates it with the new profile and its earlier factors. The
/// account has no lease yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperatorProvisioned {
    /// The provider's id.
    pub provider: Id,
    /// The person's groups, and the role and labels that those groups give.
    pub granted: Granted,
    /// A personal blob, which also holds the provider's own id for the person.
    pub profile: BlobRef,
}

impl Meaning for OperatorProvisioned {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let (role, provider) = (self.granted.role.in_words(), &self.provider);
        format!("Admitted {} with {role}, through the provider {provider}", names.subject())
    }
}

impl Transition for OperatorProvisioned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Vouched
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let kind = check_granted(state, &self.provider, &self.granted)?;
        state.licensing.check_grant(self.granted.role)?;
        let mut operator = Operator::new(self.granted.role, self.profile, step.at);
        if state.access.operator(&step.id).is_some() {
            operator = state.access.undisabled_operator(&step.id)?.clone();
            if !operator.provider.as_ref().is_some_and(|membership| {
                membership.id == self.provider && membership.deprovisioned
            }) {
                let expected =
                    format!("a new account, or one that {} deprovisioned", self.provider);
                return Err(ACCOUNT_KEEPS_ITS_PROVIDER.broken(expected, "another"));
            }
            operator.erased = false;
            operator.earlier_profiles.push(std::mem::replace(&mut operator.profile, self.profile));
        }
        let Granted { groups, role, labels } = self.granted.clone();
        let id = self.provider.clone();
        let membership = Membership { id, kind, groups, labels, lease: None, deprovisioned: false };
        state
            .access
            .put_operator(&step.id, Operator { role, provider: Some(membership), ..operator })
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

    fn mentions(&self) -> Vec<String> {
        vec![format!("provider:{}", self.provider)]
    }
}

/// An identity provider reported different groups for a person, at a sign-in or when the console
/// asked.
///
/// The vouched operator can write this entry. The console writes this entry too, if it grants
/// nothing new. The entry is allowed only if:
///
/// 1. The subject is active, and has a provider.
/// 2. `granted` fits.
/// 3. If the console writes it, the role is no higher, and there is no new label unless the role
///    was `operator` or `admin` (`console-writes-fixed-types`).
/// 4. A new role is licensed.
///
/// The entry sets the groups, role and labels. If that gives more than before, it ends the lease.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupsChanged {
    /// The person's new groups, and the role and labels that those groups give.
    pub granted: Granted,
}

impl Meaning for GroupsChanged {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    // The rules let the console change groups only in ways that grant less.
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::IfByConsole;

    fn sentence(&self, names: &Names<'_>) -> String {
        let role = self.granted.role.in_words();
        format!("Changed the groups of {}, who now has {role}", names.subject())
    }
}

impl Transition for GroupsChanged {
    fn authority(&self, _: &State) -> Authority {
        Authority::VouchedOrConsole
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (operator, membership) = state.access.member(&step.id)?;
        let Granted { role, labels, .. } = &self.granted;
        check_granted(state, &membership.id, &self.granted)?;
        if step.is_by(&Actor::Console) && !operator.covers(*role, labels) {
            return Err(CONSOLE_WRITES_FIXED_TYPES
                .broken("a change that grants nothing new", "a higher role or a new label"));
        }
        if *role != operator.role {
            state.licensing.check_grant(*role)?;
        }
        // If the change grants more, the lease ends. The person must sign in through the provider
        // again before they can use the new rights.
        let lease = membership.lease.filter(|_| operator.covers(*role, labels));
        let membership = Membership { lease, ..membership.clone() };
        state.access.regrant(&step.id, membership, &self.granted)
    }
}

/// An identity provider no longer confirms a person. Their sessions end, and their API keys are
/// revoked.
///
/// The console writes this entry. It is allowed only if the subject is active, and has a provider.
///
/// The entry deprovisions the account, and revokes its API keys.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OperatorDeprovisioned {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for OperatorDeprovisioned {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Deprovisioned {}, and revoked their API keys", names.subject())
    }
}

impl Transition for OperatorDeprovisioned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.access.member(&step.id)?;
        state.access.deprovision(&step.id, step.index)
    }
}

impl Access {
    /// A provider's accounts that are neither disabled nor deprovisioned.
    pub fn members(&self, provider: &Id) -> impl Iterator<Item = (&Id, &Operator, &Membership)> {
        let active = self.operators().filter(|(_, operator)| operator.is_active());
        let members =
            active.filter_map(|(id, operator)| Some((id, operator, operator.provider.as_ref()?)));
        members.filter(move |(_, _, membership)| membership.id == *provider)
    }

    /// Checks that an account is local. Only its provider may change a provider's account.
    pub(crate) fn check_local(&self, id: &Id) -> Result<(), Violation> {
        let Some(membership) = &self.active_operator(id)?.provider else { return Ok(()) };
        let found = format!("one of provider:{}", membership.id);
        Err(ACCOUNT_KEEPS_ITS_PROVIDER.broken("a local account", found).saying("{operator} is not a local account: its identity provider manages it. Make the change there."))
    }

    /// Restarts the lease of a provider's account. A local account has no lease.
    pub(super) fn renew_lease(&mut self, step: &Step<'_>) -> Result<(), Violation> {
        let mut operator = self.active_operator(&step.id)?.clone();
        let Some(membership) = &mut operator.provider else { return Ok(()) };
        membership.lease = Some((step.at, step.at + self.active_provider(&membership.id)?.lease()));
        self.put_operator(&step.id, operator)
    }

    pub(super) fn end_leases(&mut self) {
        for (id, mut operator) in self.operators.clone() {
            if let Some(membership) = &mut Arc::make_mut(&mut operator).provider {
                membership.lease = None;
                self.operators.insert(id, operator);
            }
        }
    }

    pub(super) fn regrant(
        &mut self,
        id: &Id,
        membership: Membership,
        granted: &Granted,
    ) -> Result<(), Violation> {
        let Granted { groups, role, labels } = granted.clone();
        let provider = Some(Membership { groups, labels, ..membership });
        self.put_operator(id, Operator { role, provider, ..self.active_operator(id)?.clone() })
    }

    pub(super) fn deprovision(&mut self, id: &Id, index: u64) -> Result<(), Violation> {
        let mut operator = existing(self.operator(id), "operator", id)?.clone();
        operator.factors.changed = index;
        operator.provider = operator.provider.map(|membership| Membership {
            deprovisioned: true,
            lease: None,
            ..membership
        });
        for (key_id, key) in
            self.api_keys.clone().into_iter().filter(|(_, key)| key.operator == *id)
        {
            self.api_keys.insert(key_id, Arc::new(ApiKey { revoked: true, ..ApiKey::clone(&key) }));
        }
        self.put_operator(id, operator)
    }

    fn member(&self, id: &Id) -> Result<(&Operator, &Membership), Violation> {
        let operator = self.active_operator(id)?;
        let local = || ACCOUNT_KEEPS_ITS_PROVIDER.broken("a provider's account", "a local one");
        Ok((operator, operator.provider.as_ref().ok_or_else(local)?))
    }
}

/// Checks that the claimed role and labels follow from the provider's grants, and returns the
/// provider's kind.
fn check_granted(state: &State, id: &Id, claimed: &Granted) -> Result<ProviderKind, Violation> {
    let provider = state.access.active_provider(id)?;
    let show = |granted: &Granted| {
        format!("{} with {:?} for the groups {:?}", granted.role, granted.labels, granted.groups)
    };
    match provider.grant(|grant| claimed.groups.contains(&grant.group)) {
        Some(granted) if granted == *claimed => Ok(provider.terms.kind),
        granted => {
            let expected = granted.as_ref().map_or("a group that has a grant".into(), show);
            Err(ROLE_FOLLOWS_GROUPS.broken(expected, show(claimed)))
        }
    }
}
