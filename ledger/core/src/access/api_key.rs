//! Creating and revoking API keys.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::records::is_for_metrics;
use super::{
    API_KEY_REVOKED_ONCE, API_KEY_WITHIN_OWNER_ROLE, Access, ApiKey, Authority, Maker, Role,
};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Id, Name, Reason, State, Timestamp};

impl Access {
    /// Voids every credential, since a recovery follows the loss of all the console's secrets.
    pub(crate) fn recover(&mut self, index: u64) {
        self.change_factors(|it| *it = super::Factors { changed: index, ..Default::default() });
        self.suspend_providers();
        self.end_leases();
        for (id, key) in self.api_keys.clone() {
            self.api_keys.insert(id, Arc::new(ApiKey { revoked: true, ..ApiKey::clone(&key) }));
        }
    }

    /// Keeps every key that has expired by `from` expired, whatever the clock says later, and ends
    /// every invitation and lease.
    pub(crate) fn turn_back(&mut self, from: Timestamp) {
        self.change_factors(|factors| factors.invitation = None);
        self.end_leases();
        for (id, key) in self.api_keys.clone().into_iter().filter(|(_, key)| key.has_expired(from))
        {
            self.api_keys.insert(id, Arc::new(ApiKey { lapsed: true, ..ApiKey::clone(&key) }));
        }
    }
}

/// An admin made an API key, or an operator in person made one of their own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApiKeyCreated {
    /// What it is for.
    pub name: Name,
    /// Its owner.
    pub operator: Id,
    /// The highest role that it can act in.
    pub role: Role,
    /// Limits it to recording the events of this source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Id>,
    /// When it stops working.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

impl Meaning for ApiKeyCreated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let owner = names.of("operator", &self.operator);
        let limit = match &self.source {
            None => String::new(),
            Some(source) if is_for_metrics(self.role, source) => {
                ", for the metrics only".to_owned()
            }
            Some(source) => format!(", for the source {source} only"),
        };
        let until = clause(", until ", self.expires_at);
        format!("Created the API key {} for {owner} as {}{limit}{until}", self.name, self.role)
    }

    fn subject_name(&self) -> Option<&Name> {
        Some(&self.name)
    }
}

impl Transition for ApiKeyCreated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        // One key could otherwise outlive its own expiry or revocation in another.
        step.check_admin_or(&Actor::Operator(self.operator.clone()))?;
        step.creates()?;
        let owner = state.access.active_operator(&self.operator)?;
        if self.role > owner.role {
            return Err(
                API_KEY_WITHIN_OWNER_ROLE.broken(format!("{} at most", owner.role), self.role)
            );
        }
        // A key in its owner's role grants nothing new, so an admin can always replace theirs.
        if self.role != owner.role && self.source.is_none() {
            state.licensing.check_grant(self.role)?;
        }
        self.expires_at.map_or(Ok(()), |expiry| step.expires_later(expiry))?;
        let Self { name, operator, role, source, expires_at } = self.clone();
        let key = ApiKey {
            name,
            operator,
            role,
            source,
            expires_at,
            maker: state.access.maker(step),
            created_at: step.at,
            revoked: false,
            lapsed: false,
        };
        state.access.api_keys.insert(step.id.clone(), Arc::new(key));
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        let source = self.source.iter().map(|source| format!("source:{source}"));
        source.chain([format!("operator:{}", self.operator)]).collect()
    }
}

/// An admin, or the key's owner, revoked an API key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ApiKeyRevoked {
    /// Why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for ApiKeyRevoked {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Revoked the API key {}", names.subject())
    }
}

impl Transition for ApiKeyRevoked {
    fn authority(&self, _: &State) -> Authority {
        Authority::Withdrawal(Role::Viewer)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let key = existing(state.access.api_keys.get_mut(&step.id), "api_key", &step.id)?;
        key.check_revocable_by(step)?;
        if key.revoked {
            return Err(API_KEY_REVOKED_ONCE.broken("a key that is not revoked", "one that is"));
        }
        Arc::make_mut(key).revoked = true;
        // Whoever had the key has seen the code of each invitation that it made.
        state.access.change_factors(|it| {
            if it.invited_by.last().and_then(Maker::api_key) == Some(&step.id) {
                it.invitation = None;
            }
        });
        Ok(())
    }
}

impl ApiKey {
    /// A weak key must not be able to knock out a stronger one of the same owner.
    pub(crate) fn check_revocable_by(&self, step: &Step<'_>) -> Result<(), Violation> {
        step.principal.iter().try_for_each(|actor| {
            actor.require(if actor.operator == self.operator { self.role } else { Role::Admin })
        })
    }
}
