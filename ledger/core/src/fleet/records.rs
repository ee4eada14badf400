//! What the state records about each sensor, enrollment token and CA.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Issued, Label, TOKEN_HAS_USES, TOKEN_NOT_EXPIRED, TOKEN_NOT_REVOKED};
use crate::access::Maker;
use crate::rules::Violation;
use crate::{BlobRef, Digest, Id, Name, PublicKey, Reason, Timestamp};

/// A machine that has asked to enroll.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensor {
    /// The name that it gave itself, which others may share.
    pub name: Name,
    /// The key that signs its statements.
    pub identity_key: PublicKey,
    /// On whose word it asked.
    pub via: Via,
    /// The operator who approved its request, if one did.
    pub approved_by: Option<Maker>,
    /// The blob that holds the address that it asked from.
    pub address: Option<BlobRef>,
    /// The sensor whose record this request is to take over, or has.
    pub merge_into: Option<Id>,
    /// The index of the entry in which another identity key last took this record over.
    pub reenrolled: Option<u64>,
    /// How many requests that its key has vouched for are waiting.
    pub returns: u32,
    /// The operator who owns it.
    pub owner: Option<Id>,
    /// Its labels.
    pub labels: BTreeSet<Label>,
    /// The index of the entry that gave them: its token's or its request's, or the last
    /// `sensor.labeled` or `sensor.reenrolled`.
    pub labels_entry: u64,
    /// When it asked.
    pub requested_at: Timestamp,
    /// The key that it asked its first certificate for.
    pub requested_key: Digest,
    /// How far it has come.
    pub stage: Stage,
    /// The index of the entry that brought it there.
    pub stage_entry: u64,
    /// The index of the entry that quarantined it, until it is released.
    pub quarantine: Option<u64>,
    /// When its stage last changed, or a quarantine began or ended.
    pub since: Timestamp,
    /// Why it was denied, quarantined or revoked.
    pub reason: Option<Reason>,
    /// The certificate that it uses.
    pub current: Option<Issued>,
    /// A renewed certificate that it has not used yet. Both hold until it does.
    pub next: Option<Issued>,
    /// How many times an operator has asked it to renew.
    pub renewal_generation: u64,
    /// The last of those that a renewal has answered.
    pub renewed_generation: u64,
    /// How it proves who it is.
    pub auth: Auth,
    /// What its access and refresh tokens must carry: the index of the last entry that voided them.
    pub token_version: u64,
    /// The number of its last claim.
    pub seq: u64,
}

/// How far a sensor has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Stage {
    /// It waits for an operator.
    Pending,
    /// It may collect its first certificate.
    Approved,
    /// An operator refused it.
    Denied,
    /// It has a certificate.
    Enrolled,
    /// It is trusted no more, for good.
    Revoked,
    /// Its key has taken over another sensor's record, and goes on there.
    Merged,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Denied => "denied",
            Self::Enrolled => "enrolled",
            Self::Revoked => "revoked",
            Self::Merged => "merged",
        })
    }
}

impl Sensor {
    /// Whether an operator has asked for a renewal that none has answered yet.
    pub fn renewal_requested(&self) -> bool {
        self.renewal_generation > self.renewed_generation
    }

    /// The id of its identity key, if that has taken the record over. Commands and pre-approvals
    /// name it, so that what was approved for one host never runs on its successor.
    pub fn successor_key(&self) -> Option<Id> {
        self.reenrolled.map(|_| self.identity_key.id())
    }

    /// Its current certificate, and then any renewed one.
    pub fn held(&self) -> impl DoubleEndedIterator<Item = &Issued> {
        self.current.iter().chain(&self.next)
    }
}

/// Whose key signed a request's first statement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Via {
    /// The token with this id.
    Token(Id),
    /// The sensor with this id.
    Sensor(Id),
}

/// How a sensor proves who it is on each request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Auth {
    /// With its certificate, in TLS.
    #[default]
    Certificate,
    /// With access tokens that are bound to its identity key.
    Token,
}

impl std::fmt::Display for Auth {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Certificate => "certificate",
            Self::Token => "token",
        })
    }
}

/// An enrollment token, of which the ledger knows only the public key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Token {
    /// What it was made with.
    pub terms: TokenCreated,
    /// The index of the entry that made it.
    pub index: u64,
    /// Who made it, and so has seen it.
    pub maker: Option<Maker>,
    /// When it was made.
    pub created_at: Timestamp,
    /// How many requests it has signed.
    pub used: u32,
    /// The id under which the last of them was made.
    pub last_used_by: Option<Id>,
    /// Whether it was revoked.
    pub revoked: bool,
    /// Whether a clock correction or lost history has ended it.
    pub lapsed: bool,
}

impl Token {
    /// Checks that it can sign one more request at `at`.
    pub fn check_usable(&self, at: Timestamp) -> Result<(), Violation> {
        self.check_not_revoked()?;
        let TokenCreated { expires_at, uses, .. } = self.terms;
        if self.used >= uses {
            let expected = format!("a token with a use left of its {uses}");
            return Err(TOKEN_HAS_USES.broken(expected, "one that is spent"));
        }
        if self.lapsed {
            let found = "one that a clock correction or lost history ended";
            return Err(TOKEN_NOT_EXPIRED.broken("a live token", found));
        }
        if at >= expires_at {
            return Err(TOKEN_NOT_EXPIRED.broken(format!("a use before {expires_at}"), at));
        }
        Ok(())
    }

    pub(super) fn check_not_revoked(&self) -> Result<(), Violation> {
        if self.revoked {
            return Err(TOKEN_NOT_REVOKED.broken("a token that is not revoked", "one that is"));
        }
        Ok(())
    }
}

/// An operator made an enrollment token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenCreated {
    /// The public key of the token's seed.
    pub key: PublicKey,
    /// How many sensors may ask to enroll with it.
    pub uses: u32,
    /// When it stops working.
    pub expires_at: Timestamp,
    /// Whether each request waits for an operator. If not, the token is the approval.
    pub needs_approval: bool,
    /// What it is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Name>,
    /// The operator who will own its sensors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<Id>,
    /// The labels that its sensors start with, in order.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub labels: BTreeSet<Label>,
    /// The sensor whose record its one request takes over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensor: Option<Id>,
}

/// A certificate authority, and how far it has come.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ca {
    /// Its own certificate.
    pub root: Issued,
    /// The index of the entry that last activated it.
    pub activated: Option<u64>,
    /// The index of the entry that retired it.
    pub retired: Option<u64>,
}
