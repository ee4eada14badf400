//! Operators, their API keys and identity providers, and what each may do.

mod api_key;
mod authority;
mod maker;
mod membership;
mod operator;
mod oversight;
mod passkey;
mod provider;
mod records;
mod role;
mod rules;
mod sign_in;
mod state;

pub use api_key::{ApiKeyCreated, ApiKeyRevoked};
pub(crate) use authority::Authority;
pub use maker::{Credential, Maker};
pub use membership::{GroupsChanged, OperatorDeprovisioned, OperatorProvisioned};
pub use operator::{OperatorCreated, OperatorDisabled, OperatorRoleChanged};
pub use oversight::{AccessRefused, AlertAcknowledged};
pub use passkey::{PasskeyAdded, PasskeyRemoved, PasskeyRenamed};
pub use provider::ProviderRemoved;
pub use records::{
    ApiKey, Factors, Granted, GroupGrant, METRICS_SOURCE, Membership, Operator, Passkey, Provider,
    ProviderConfigured, ProviderKind,
};
pub use role::{Principal, Role};
pub use rules::*;
pub use sign_in::{
    Method, MfaEnrolled, MfaReset, MfaWaived, OperatorInvited, PasswordSet, ProfileChanged,
    SignInRevoked, SignedIn, SignedOut,
};
pub use state::Access;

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
