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
    /// The operator's current role.
    pub role: Role,
    /// The personal blob that holds the operator's name and e-mail address.
    pub profile: BlobRef,
    /// Whether an admin has erased the profile, so that no e-mail address signs in to the account.
    pub erased: bool,
    /// The operator's earlier profiles, oldest first.
    pub earlier_profiles: Vec<BlobRef>,
    /// The credentials that the operator signs in with.
    pub factors: Factors,
    /// The personal blobs of every name that the operator's passkeys and signing keys have had.
    pub(crate) key_labels: imbl::Vector<BlobRef>,
    /// When the account was created.
    pub created_at: Timestamp,
    /// Whether an admin has disabled the account.
    pub disabled: bool,
    /// The account's link to its identity provider. A local account has none.
    pub provider: Option<Membership>,
}

impl Operator {
    /// Whether the account is neither disabled nor deprovisioned.
    pub fn is_active(&self) -> bool {
        !self.disabled && !self.provider.as_ref().is_some_and(|membership| membership.deprovisioned)
    }

    /// Whether the account is an active admin that depends on no provider.
    pub fn is_local_admin(&self) -> bool {
        self.role == Role::Admin && !self.disabled && self.provider.is_none()
    }

    /// The protocol of the account's provider.
    pub fn provider_kind(&self) -> Option<ProviderKind> {
        self.provider.as_ref().map(|membership| membership.kind)
    }

    pub(super) fn new(role: Role, profile: BlobRef, created_at: Timestamp) -> Self {
        Self {
            role,
            profile,
            erased: false,
            earlier_profiles: Vec::new(),
            key_labels: imbl::Vector::new(),
            factors: Factors::default(),
            created_at,
            disabled: false,
            provider: None,
        }
    }
}

/// The credentials that an account can sign in with.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Factors {
    /// The admin who made the open invitation, and when that invitation expires.
    pub invitation: Option<(Id, Timestamp)>,
    /// Who made each invitation, oldest first. Any of them could have entered the account, and made
    /// the later invitations from inside it.
    pub(crate) invited_by: imbl::Vector<Maker>,
    /// Whether the account has a password.
    pub password: bool,
    /// Whether the account has an authenticator, and with it recovery codes.
    pub totp: bool,
    /// Whether an admin lets the account sign in without an authenticator.
    pub mfa_waived: bool,
    /// The account's passkeys, by id.
    pub passkeys: imbl::OrdMap<Id, Passkey>,
    /// The index of the last entry that ended all of the account's sessions.
    pub changed: u64,
}

/// A passkey that an account can sign in with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Passkey {
    /// The personal blob that holds the passkey's name.
    pub label: BlobRef,
    /// When the passkey was added.
    pub added_at: Timestamp,
}

/// The link between an account and its identity provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Membership {
    /// The provider's id.
    pub id: Id,
    /// The provider's protocol.
    pub kind: ProviderKind,
    /// The person's groups that have a grant.
    pub groups: BTreeSet<Name>,
    /// The labels of the sensors that the person manages.
    pub labels: BTreeSet<Label>,
    /// The start and the end of the lease: the time after a sign-in during which the account may
    /// act.
    pub lease: Option<(Timestamp, Timestamp)>,
    /// Whether the provider no longer confirms the person.
    pub deprovisioned: bool,
}

impl Membership {
    /// Whether the lease from the last sign-in is still running at `at`.
    pub fn is_leased(&self, at: Timestamp) -> bool {
        self.lease.is_some_and(|(_, until)| at < until)
    }
}

/// The source name that marks a metrics key. An API key with this source and the role `viewer` can
/// read the console's metrics, and can do nothing else.
pub const METRICS_SOURCE: &str = "metrics";

/// An API key. Neither its secret nor a digest of it is in the ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ApiKey {
    /// A name that says what the key is for.
    pub name: Name,
    /// The operator who owns the key.
    pub operator: Id,
    /// The highest role that the key can act in.
    pub role: Role,
    /// If present, the key can only record events for this source.
    pub source: Option<Id>,
    /// Who created the key, and has therefore seen its secret.
    pub maker: Option<Maker>,
    /// When the key was created.
    pub created_at: Timestamp,
    /// When the key stops working.
    pub expires_at: Option<Timestamp>,
    /// Whether the key was revoked.
    pub revoked: bool,
    /// Whether the key had expired when the clock was set back. It stays expired.
    pub lapsed: bool,
}

impl ApiKey {
    /// Whether the key can only read the metrics.
    pub fn is_for_metrics(&self) -> bool {
        self.source.as_ref().is_some_and(|source| is_for_metrics(self.role, source))
    }

    /// Whether the key has expired at `at`.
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
    /// The role of the group's members.
    pub role: Role,
    /// For `sensor_owner` only: the members manage every sensor that has one of these labels.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub labels: BTreeSet<Label>,
}

/// What a provider's grants give to one person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Granted {
    /// The person's groups that have a grant.
    pub groups: BTreeSet<Name>,
    /// The highest role of those groups.
    pub role: Role,
    /// The labels of all those groups.
    pub labels: BTreeSet<Label>,
}

/// An identity provider.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Provider {
    /// The provider's latest configuration.
    pub terms: ProviderConfigured,
    /// The index of the entry that last configured the provider.
    pub entry: u64,
    /// Whether a recovery has destroyed the provider's secret since it was last configured.
    pub suspended: bool,
    /// Whether the provider has been removed, which is permanent.
    pub removed: bool,
}

impl Provider {
    /// The role and labels of a person who is in the groups for which `is_member` is true. Returns
    /// `None` if none of those groups has a grant.
    pub fn grant(&self, is_member: impl Fn(&GroupGrant) -> bool) -> Option<Granted> {
        let grants: Vec<_> = self.terms.grants.iter().filter(|grant| is_member(grant)).collect();
        Some(Granted {
            role: grants.iter().map(|grant| grant.role).max()?,
            groups: grants.iter().map(|grant| grant.group.clone()).collect(),
            labels: grants.iter().flat_map(|grant| grant.labels.iter().cloned()).collect(),
        })
    }

    /// How long an account may act after the provider has confirmed a sign-in.
    pub fn lease(&self) -> Duration {
        Duration::from_secs(self.terms.lease_seconds)
    }
}

/// An admin added a provider, or replaced its settings and grants.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. If the provider exists, it is in use, and `kind` and `party` are unchanged
///    (`provider-stays-the-same`).
/// 2. The lease is from 60 to 2,592,000 seconds, no group has two grants, and only `sensor_owner`
///    has labels (`provider-within-limits`).
/// 3. Each role is licensed.
///
/// The entry adds or replaces the provider. Each active account keeps those of its groups that have
/// a grant, and gets their role and labels. An account with no such group is deprovisioned. A
/// running lease is cut to the new length, and never extended. Replay does not compare `party` with
/// the blob.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProviderConfigured {
    /// The provider's protocol.
    pub kind: ProviderKind,
    /// The name that the sign-in page shows.
    pub name: Name,
    /// The digest of the provider's identity: its issuer, its entity id, or the directory's name.
    pub party: Digest,
    /// The blob that holds the provider's settings as JSON, without the secret.
    pub settings: BlobRef,
    /// What the members of each group may do.
    pub grants: Vec<GroupGrant>,
    /// How long an account may act after the provider has confirmed a sign-in.
    pub lease_seconds: u64,
}
