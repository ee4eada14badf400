//! What the state records about each operator, API key and identity provider.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Maker, Role};
use crate::fleet::Label;
use crate::{BlobRef, Digest, Id, Name, Timestamp};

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

/// What an account can sign in with.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Factors {
    /// The admin whose invitation is open, and when it ends.
    pub invitation: Option<(Id, Timestamp)>,
    /// Who made each invitation, oldest first. Any of them may have got into the account, and may
    /// have made the later invitations from inside it.
    pub(crate) invited_by: imbl::Vector<Maker>,
    /// Whether it has a password.
    pub password: bool,
    /// Whether it has an authenticator, and so recovery codes.
    pub totp: bool,
    /// Whether an admin lets it sign in with none.
    pub mfa_waived: bool,
    /// Its passkeys, by id.
    #[doc(hidden)]
    pub passkeys: imbl::OrdMap<Id, Passkey>,
    /// The index of the last entry that signed it out everywhere.
    pub changed: u64,
}

/// A passkey that an account can sign in with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Passkey {
    /// The personal blob that holds its name.
    pub label: BlobRef,
    /// When it was added.
    pub added_at: Timestamp,
}

/// What ties an account to its provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Membership {
    /// The provider's id.
    pub id: Id,
    /// Its protocol.
    pub kind: ProviderKind,
    /// The person's groups that have a grant.
    pub groups: BTreeSet<Name>,
    /// The labels of the sensors that they manage.
    pub labels: BTreeSet<Label>,
    /// The last sign-in, and when the provider's word from then runs out.
    pub lease: Option<(Timestamp, Timestamp)>,
    /// Whether the provider vouches for them no longer.
    pub deprovisioned: bool,
}

impl Membership {
    /// Whether the last sign-in is recent enough at `at`.
    pub fn is_leased(&self, at: Timestamp) -> bool {
        self.lease.is_some_and(|(_, until)| at < until)
    }
}

/// A key that is limited to this source, with the role `viewer`, can record nothing. A console lets
/// it read the metrics, and nothing else.
pub const METRICS_SOURCE: &str = "metrics";

/// An API key. Neither its secret nor a digest of it is in the ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ApiKey {
    /// What it is for.
    pub name: Name,
    /// Its owner.
    pub operator: Id,
    /// The highest role that it can act in.
    pub role: Role,
    /// The one source that it is limited to.
    pub source: Option<Id>,
    /// Who made it, and so has seen it.
    pub maker: Option<Maker>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it stops working.
    pub expires_at: Option<Timestamp>,
    /// Whether it was revoked.
    pub revoked: bool,
    /// Whether it had expired when the clock was corrected, which does not bring it back.
    pub lapsed: bool,
}

impl ApiKey {
    /// Whether it only reads the metrics.
    pub fn is_for_metrics(&self) -> bool {
        self.source.as_ref().is_some_and(|source| is_for_metrics(self.role, source))
    }

    /// Whether its time is over at `at`.
    pub fn has_expired(&self, at: Timestamp) -> bool {
        self.lapsed || self.expires_at.is_some_and(|expiry| expiry <= at)
    }
}

pub(super) fn is_for_metrics(role: Role, source: &Id) -> bool {
    role == Role::Viewer && source.as_str() == METRICS_SOURCE
}

/// The protocol that a provider speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProviderKind {
    /// OpenID Connect.
    Oidc,
    /// SAML 2.0.
    Saml,
    /// An LDAP directory.
    Ldap,
}

impl fmt::Display for ProviderKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Oidc => "oidc",
            Self::Saml => "saml",
            Self::Ldap => "ldap",
        })
    }
}

/// What the members of one of a provider's groups may do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct GroupGrant {
    /// The group, as the provider names it.
    pub group: Name,
    /// Its members' role.
    pub role: Role,
    /// For `sensor_owner`: they manage every sensor that has one of these labels.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub labels: BTreeSet<Label>,
}

/// What a provider's grants give to one person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Granted {
    /// Those of the person's groups that have a grant.
    pub groups: BTreeSet<Name>,
    /// The highest of their roles.
    pub role: Role,
    /// All their labels.
    pub labels: BTreeSet<Label>,
}

/// An identity provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Provider {
    /// Its last configuration.
    pub terms: ProviderConfigured,
    /// The index of that entry.
    pub entry: u64,
    /// Whether a recovery has destroyed its secret since.
    pub suspended: bool,
    /// Whether it has been removed, which is for ever.
    pub removed: bool,
}

impl Provider {
    /// What a member of the groups that `is_member` picks gets, if anything.
    pub fn grant(&self, is_member: impl Fn(&GroupGrant) -> bool) -> Option<Granted> {
        let grants: Vec<_> = self.terms.grants.iter().filter(|it| is_member(it)).collect();
        Some(Granted {
            role: grants.iter().map(|it| it.role).max()?,
            groups: grants.iter().map(|it| it.group.clone()).collect(),
            labels: grants.iter().flat_map(|it| it.labels.iter().cloned()).collect(),
        })
    }

    /// How long its word about a person holds.
    pub fn lease(&self) -> Duration {
        Duration::from_secs(self.terms.lease_seconds)
    }
}

/// An admin added a provider, or replaced its settings and grants.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProviderConfigured {
    /// Its protocol.
    pub kind: ProviderKind,
    /// What the sign-in page calls it.
    pub name: Name,
    /// The digest of who it is: the issuer, the entity id, or the directory's name.
    pub party: Digest,
    /// A blob: its settings as JSON, without the secret.
    pub settings: BlobRef,
    /// What its groups may do.
    pub grants: Vec<GroupGrant>,
    /// How long its word about a person holds.
    pub lease_seconds: u64,
}
