//! The API's types for identity providers.

pub mod ldap;
pub(crate) mod oidc;
pub(crate) mod saml;

use serde::{Deserialize, Serialize};
use sigledger_core::access::{GroupGrant, ProviderKind};
use sigledger_core::fleet::Label;
use sigledger_core::status::ProviderStatus;
use sigledger_core::{Id, Name, Timestamp};
use utoipa::ToSchema;

pub use self::ldap::LdapSettings;
pub use self::oidc::OidcSettings;
pub use self::saml::SamlSettings;

/// How to reach a provider, and how to read its answers. None of it is secret: it is logged as a blob.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum ProviderSettings {
    /// OpenID Connect.
    Oidc(OidcSettings),
    /// SAML 2.0.
    Saml(SamlSettings),
    /// An LDAP directory.
    Ldap(LdapSettings),
}

impl ProviderSettings {
    /// Returns the provider's protocol.
    pub fn kind(&self) -> ProviderKind {
        match self {
            Self::Oidc(_) => ProviderKind::Oidc,
            Self::Saml(_) => ProviderKind::Saml,
            Self::Ldap(_) => ProviderKind::Ldap,
        }
    }
}

/// The body of `POST /api/v1/providers` and of `POST /api/v1/providers/{provider}`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewProvider {
    /// Its id, which begins with a letter or a digit and is never used again.
    pub id: Id,
    /// What the sign-in page calls it.
    pub name: Name,
    /// How to reach it.
    pub settings: ProviderSettings,
    /// The client secret or bind password. A replacement that has none keeps the one that is there,
    /// unless it would go to another address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
    /// What its groups may do.
    pub grants: Vec<GroupGrant>,
    /// How long an account works after the provider last vouched for it. The default is 8 hours.
    pub lease_seconds: Option<u64>,
}

/// An item of `GET /api/v1/providers`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ProviderView {
    /// The id.
    pub id: Id,
    /// What the sign-in page calls it.
    pub name: Name,
    /// Its protocol.
    pub kind: ProviderKind,
    /// `active`, `removed`, or after a recovery `suspended` until it is replaced.
    #[schema(value_type = String)]
    pub status: ProviderStatus,
    /// How it is reached, or null if that blob cannot be read.
    pub settings: Option<ProviderSettings>,
    /// What its groups may do.
    pub grants: Vec<GroupGrant>,
    /// How long an account works after the provider last vouched for it.
    pub lease_seconds: u64,
    /// How many of its accounts are neither disabled nor deprovisioned.
    pub accounts: u64,
    /// For a directory, when a sync last succeeded.
    pub synced_at: Option<Timestamp>,
    /// Why the last sync failed, if it did.
    pub sync_error: Option<String>,
}

/// The answer to `POST /api/v1/providers/{provider}/test`, if the test passes.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ProviderTest {
    /// What was found to work, a sentence each.
    pub checks: Vec<String>,
}

/// The answer to `POST /api/v1/providers/{provider}/sync`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Synced {
    /// How many accounts were looked up.
    pub checked: u64,
    /// The operators whose groups changed.
    pub changed: Vec<Id>,
    /// The operators who were deprovisioned.
    pub deprovisioned: Vec<Id>,
}

/// What ties an account to its provider.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MembershipView {
    /// The provider's id.
    pub id: Id,
    /// Its protocol.
    pub kind: ProviderKind,
    /// The person's groups that have a grant.
    pub groups: Vec<Name>,
    /// The labels of the sensors that they manage.
    pub labels: Vec<Label>,
    /// When the provider's word at their last sign-in runs out.
    pub lease_until: Option<Timestamp>,
    /// Whether the provider vouches for them no longer.
    pub deprovisioned: bool,
}
