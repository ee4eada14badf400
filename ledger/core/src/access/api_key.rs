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
    /// Invalidates every credential, because a recovery follows the loss of all the console's
    /// secrets.
    pub(crate) fn handle_recovery(&mut self, index: u64) {
        self.change_factors(|factors| {
            *factors = super::Factors { changed: index, ..Default::default() }
        });
        self.suspend_providers();
        self.end_leases();
        for (id, key) in self.api_keys.clone() {
            self.api_keys.insert(id, Arc::new(ApiKey { revoked: true, ..ApiKey::clone(&key) }));
        }
    }

    /// Handles a clock correction. API keys that had expired by `from` stay expired, and every
    /// invitation and lease ends.
    pub(crate) fn handle_clock_correction(&mut self, from: Timestamp) {
        self.change_factors(|factors| factors.invitation = None);
        self.end_leases();
        for (id, key) in self.api_keys.clone().into_iter().filter(|(_, key)| key.has_expired(from))
        {
            self.api_keys.insert(id, Arc::new(ApiKey { lapsed: true, ..ApiKey::clone(&key) }));
        }
    }
}

/// An admin created an API key, or a signed-in operator created one for themselves.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The actor is the owning operator, or the effective role is `admin` (`actor-has-role`).
/// 2. The subject is new.
/// 3. The owner is active.
/// 4. `role` is not above the owner's (`api-key-within-owner-role`).
/// 5. The role is licensed, unless it is the owner's or the key has a source.
/// 6. Any `expires_at` is after now (`expiry-in-future`).
///
/// The entry adds the key. A key for the metrics has the role `viewer` and the source `metrics`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApiKeyCreated {
    /// A name that says what the key is for.
    pub name: Name,
    /// The operator who owns the key.
    pub operator: Id,
    /// The highest role that the key can act in.
    pub role: Role,
    /// If present, the key can only record events for this source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Id>,
    /// When the key stops working.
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
        let role = self.role.in_words();
        format!("Created the API key {} for {owner} with {role}{limit}{until}", self.name)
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
        // Otherwise a key could create another key, and so outlive its own expiry or revocation.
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
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The key exists.
/// 2. The effective role is at least the key's `role` if the acting operator owns it, and otherwise
///    `admin` (`actor-has-role`).
/// 3. The key is not revoked (`api-key-revoked-once`).
///
/// The entry revokes the key, and ends the open invitations that were made with it.
///
/// The console can also write it about a subject that `access.withdrawn` has listed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ApiKeyRevoked {
    /// The reason that the actor gave.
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
        // Whoever held the key has seen the codes of the invitations that were made with it.
        state.access.change_factors(|factors| {
            if factors.invited_by.last().and_then(Maker::api_key) == Some(&step.id) {
                factors.invitation = None;
            }
        });
        Ok(())
    }
}

impl ApiKey {
    /// Checks that the actor may revoke this key. A weak key must not be able to revoke a stronger
    /// key of the same owner.
    pub(crate) fn check_revocable_by(&self, step: &Step<'_>) -> Result<(), Violation> {
        step.principal.iter().try_for_each(|actor| {
            actor.require(if actor.operator == self.operator { self.role } else { Role::Admin })
        })
    }
}
