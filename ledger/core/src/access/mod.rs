//! Operators, their API keys, and what each may do.

mod api_key;
mod authority;
mod maker;
mod membership;
mod operator;
mod oversight;
mod passkey;
mod provider;
mod role;
mod sign_in;

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

pub use api_key::{ApiKey, ApiKeyCreated, ApiKeyRevoked, METRICS_SOURCE};
pub(crate) use authority::Authority;
pub use maker::{Credential, Maker};
pub use membership::{GroupsChanged, Membership, OperatorDeprovisioned, OperatorProvisioned};
pub use operator::{Operator, OperatorCreated, OperatorDisabled, OperatorRoleChanged};
pub use oversight::{AccessRefused, AlertAcknowledged};
pub use passkey::{Passkey, PasskeyAdded, PasskeyRemoved, PasskeyRenamed};
pub use provider::{
    Granted, GroupGrant, Provider, ProviderConfigured, ProviderKind, ProviderRemoved,
};
pub use role::{Principal, Role};
pub use sign_in::{
    Factors, Method, MfaEnrolled, MfaReset, MfaWaived, OperatorInvited, PasswordSet,
    ProfileChanged, SignInRevoked, SignedIn, SignedOut,
};

use crate::rules::Violation;
use crate::{Actor, Id, Timestamp};

event_types! {
    OperatorCreated = "operator.created" about "operator";
    OperatorRoleChanged = "operator.role_changed" about "operator";
    OperatorDisabled = "operator.disabled" about "operator";
    ProfileChanged = "operator.profile_changed" about "operator";
    OperatorInvited = "operator.invited" about "operator";
    PasswordSet = "operator.password_set" about "operator";
    SignInRevoked = "operator.sign_in_revoked" about "operator";
    MfaEnrolled = "operator.mfa_enrolled" about "operator";
    MfaReset = "operator.mfa_reset" about "operator";
    MfaWaived = "operator.mfa_waived" about "operator";
    PasskeyAdded = "operator.passkey_added" about "operator";
    PasskeyRenamed = "operator.passkey_renamed" about "operator";
    PasskeyRemoved = "operator.passkey_removed" about "operator";
    SignedIn = "operator.signed_in" about "operator";
    SignedOut = "operator.signed_out" about "operator";
    OperatorProvisioned = "operator.provisioned" about "operator";
    GroupsChanged = "operator.groups_changed" about "operator";
    OperatorDeprovisioned = "operator.deprovisioned" about "operator";
    ProviderConfigured = "provider.configured" about "provider";
    ProviderRemoved = "provider.removed" about "provider";
    ApiKeyCreated = "api_key.created" about "api_key";
    ApiKeyRevoked = "api_key.revoked" about "api_key";
    AccessRefused = "access.refused" about "access";
    AlertAcknowledged = "alert.acknowledged" about "alert";
}

rules! {
    ACTOR_EXISTS = "actor-exists": "An operator or API key that acts was created before.";
    ACTOR_IS_ACTIVE = "actor-is-active": "A disabled or deprovisioned operator, their API keys, and a revoked or expired API key do nothing.";
    ACTOR_HAS_ROLE = "actor-has-role": "The actor holds the role that the entry's type needs.";
    CONSOLE_WRITES_FIXED_TYPES = "console-writes-fixed-types": "The console on its own approves and grants nothing, beyond the first admin.";
    API_KEY_KEEPS_TO_SOURCE = "api-key-keeps-to-source": "An API key for one source records that source's events and does nothing else.";
    API_KEY_WITHIN_OWNER_ROLE = "api-key-within-owner-role": "An API key is created with no higher role than its owner's.";
    API_KEY_REVOKED_ONCE = "api-key-revoked-once": "A revoked API key is not revoked again.";
    OPERATOR_IS_ACTIVE = "operator-is-active": "A disabled operator is given nothing, and is not changed again. A deprovisioned one can only be disabled, or provisioned again.";
    AN_ADMIN_REMAINS = "an-admin-remains": "The first operator is an admin, and the last local admin stays one.";
    PASSWORD_NEEDS_INVITATION = "password-needs-invitation": "An account with no password gets one only while an admin's invitation is open.";
    MFA_ENROLLED_ONCE = "mfa-enrolled-once": "An authenticator is set up only for an account that has a password, here or in a directory, and no authenticator, and a reset needs one or a passkey to remove.";
    SIGN_IN_NEEDS_FACTORS = "sign-in-needs-factors": "An operator signs in with a passkey, or with a password and a code. The password is enough if they have no authenticator and an admin has waived it. An account of an OIDC or SAML provider signs in by that protocol alone.";
    PROVIDER_IS_ACTIVE = "provider-is-active": "A removed provider is not changed again and vouches for nobody. After a recovery, a provider vouches for nobody until an admin configures it again.";
    PROVIDER_STAYS_THE_SAME = "provider-stays-the-same": "A provider's kind and party never change, so that nobody inherits its accounts. Another party is another provider.";
    PROVIDER_WITHIN_LIMITS = "provider-within-limits": "A provider has a lease from a minute to 30 days, one grant at most for each group, and labels only in grants of sensor_owner.";
    ROLE_FOLLOWS_GROUPS = "role-follows-groups": "A provider's account has one group or more, each with a grant, and exactly the highest role and all the labels of those grants.";
    ACCOUNT_KEEPS_ITS_PROVIDER = "account-keeps-its-provider": "An account is local or one provider's for ever. No admin gives a provider's account a role, a profile or a password, and no recovery names it.";
    ACTOR_WITHIN_LEASE = "actor-within-lease": "An account of an OIDC or SAML provider, and its API keys, act only within the provider's lease after its last sign-in.";
    PASSKEY_NEEDS_FACTORS = "passkey-needs-factors": "A passkey is added only to a local account that has a password, and an authenticator or a waiver.";
    PASSKEYS_ARE_FEW = "passkeys-are-few": "An account has at most 20 passkeys, each under an id of its own.";
    PASSKEY_EXISTS = "passkey-exists": "A passkey that signs in, is renamed or is removed is one that the account has.";
    REFUSALS_ARE_COUNTED = "refusals-are-counted": "A sum of refusals has at least one code, and each code a count of 1 or more.";
}

/// Every operator, API key and provider that there has been.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Access {
    operators: OrdMap<Id, Arc<Operator>>,
    api_keys: OrdMap<Id, Arc<ApiKey>>,
    providers: OrdMap<Id, Arc<Provider>>,
    /// The operators who left or lost a role in the last entry.
    pub(crate) departed: Vec<Id>,
}

impl Access {
    /// One operator.
    pub fn operator(&self, id: &Id) -> Option<&Operator> {
        self.operators.get(id).map(Arc::as_ref)
    }

    /// Every operator, by id.
    pub fn operators(&self) -> impl Iterator<Item = (&Id, &Operator)> {
        self.operators.iter().map(|(id, operator)| (id, &**operator))
    }

    /// The role of an operator who is neither disabled nor deprovisioned.
    pub fn active_role(&self, id: &Id) -> Option<Role> {
        self.operator(id).filter(|operator| operator.is_active()).map(|operator| operator.role)
    }

    /// One API key.
    pub fn api_key(&self, id: &Id) -> Option<&ApiKey> {
        self.api_keys.get(id).map(Arc::as_ref)
    }

    /// Every API key, by id.
    pub fn api_keys(&self) -> impl Iterator<Item = (&Id, &ApiKey)> {
        self.api_keys.iter().map(|(id, key)| (id, &**key))
    }

    /// What an operator or API key may do at a moment. A key follows its owner down: it never has
    /// a higher role than the owner has now, and stops when the owner is disabled.
    pub fn principal(&self, actor: &Actor, at: Timestamp) -> Result<Principal, Violation> {
        let unknown = || ACTOR_EXISTS.broken(format!("an entry that creates {actor}"), "none");
        let inactive = |found| ACTOR_IS_ACTIVE.broken(format!("{actor} to be active"), found);
        let (id, key) = match actor {
            Actor::Operator(id) => (id, None),
            Actor::ApiKey(id) => {
                let key = self.api_key(id).ok_or_else(unknown)?;
                (&key.operator, Some(key))
            }
            Actor::Console => {
                return Err(CONSOLE_WRITES_FIXED_TYPES.broken("an operator or API key", actor));
            }
            _ => return Err(ACTOR_HAS_ROLE.broken("an operator or API key", actor)),
        };
        let operator = self.operator(id).ok_or_else(unknown)?;
        if operator.disabled {
            return Err(inactive(format!("that operator:{id} is disabled")));
        }
        if !operator.is_active() {
            return Err(inactive(format!("that operator:{id} is deprovisioned")));
        }
        if key.is_some_and(|key| key.revoked) {
            return Err(inactive("that it was revoked".to_owned()));
        }
        if let Some(expiry) = key.filter(|key| key.has_expired(at)).and_then(|key| key.expires_at) {
            return Err(inactive(format!("that it expired at {expiry}")));
        }
        let membership = operator.provider.as_ref();
        // A directory is asked instead.
        if membership.is_some_and(|it| it.kind != ProviderKind::Ldap && !it.is_leased(at)) {
            let expected = format!("a sign-in of operator:{id} within its provider's lease");
            return Err(ACTOR_WITHIN_LEASE.broken(expected, "none"));
        }
        Ok(Principal {
            labels: membership.map(|it| it.labels.clone()).unwrap_or_default(),
            operator: id.clone(),
            role: key.map_or(operator.role, |key| key.role.min(operator.role)),
            source: key.and_then(|key| key.source.clone()),
        })
    }
}
