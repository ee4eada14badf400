//! The API's types for enrollment tokens, sensors and CAs, as operators see them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use sigledger_core::fleet::{Auth, Certificate, Label, Stage, Trust};
use sigledger_core::status::CaStatus;
use sigledger_core::status::TokenStatus;
use sigledger_core::{Digest, Id, Name, PublicKey, Reason, Receipt, Timestamp};
use utoipa::{IntoParams, ToSchema};

use crate::command::Approvers;
use crate::filter::AnyOf;
use crate::policy::SensorPolicy;

/// The body of `POST /api/v1/tokens`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    /// How many sensors may use it. The default is 1.
    pub uses: Option<u32>,
    /// How long it works. The default is 900.
    pub ttl_seconds: Option<u64>,
    /// Whether each request waits for an operator. The default is true.
    pub needs_approval: Option<bool>,
    /// What it is for.
    pub name: Option<Name>,
    /// The id or name of the operator who will own its sensors.
    pub owner: Option<String>,
    /// The labels that its sensors start with.
    pub labels: Option<BTreeSet<Label>>,
    /// The id or name of the sensor to re-enroll: the one request takes over its record.
    pub sensor: Option<String>,
    /// The public half of a key that the caller has made, so that the console never has the secret.
    /// The answer's token then has zeros as its first 32 bytes, where the caller puts the key's seed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<PublicKey>,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// The answer to `POST /api/v1/tokens`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct CreatedToken {
    /// The secret to give to `sigledger-sensor enroll`. It is shown only here.
    pub token: String,
    /// The token's id.
    pub id: Id,
    /// How many sensors may use it.
    pub uses: u32,
    /// When it stops working.
    pub expires_at: Timestamp,
    /// Whether each request waits for an operator.
    pub needs_approval: bool,
    /// The receipt of `token.created`.
    pub receipt: Receipt,
    /// What the license means for its sensors, if it is about to end, has ended or is full.
    pub warnings: Vec<String>,
}

/// An item of `GET /api/v1/tokens`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TokenView {
    /// The id.
    pub id: Id,
    /// What it is for.
    pub name: Option<Name>,
    /// `active`, `spent`, `expired` or `revoked`.
    #[schema(value_type = String)]
    pub status: TokenStatus,
    /// Why it is `expired`, if `expires_at` has not come yet.
    pub expired_because: Option<String>,
    /// How many sensors may use it.
    pub uses: u32,
    /// How many have.
    pub used: u32,
    /// Whether each request waits for an operator.
    pub needs_approval: bool,
    /// The id of the operator who will own its sensors.
    pub owner: Option<Id>,
    /// The labels that its sensors start with.
    pub labels: BTreeSet<Label>,
    /// The sensor that it re-enrolls.
    pub sensor: Option<Id>,
    /// The id under which its last request was made.
    pub last_used_by: Option<Id>,
    /// The id of the operator who made it, and so has seen it.
    pub created_by: Option<Id>,
    /// The id of the API key that it was made with, if any.
    pub created_with: Option<Id>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it stops working.
    pub expires_at: Timestamp,
}

/// The query of `GET /api/v1/sensors`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct SensorQuery {
    /// Only sensors with this status. Each filter also takes several values, with commas between
    /// them, any of which may match.
    #[param(inline, value_type = Option<Stage>)]
    pub status: Option<AnyOf<Stage>>,
    /// Only sensors with this label.
    #[param(value_type = Option<String>)]
    pub label: Option<AnyOf<Label>>,
    /// Only sensors in this trust state.
    #[param(inline, value_type = Option<Trust>)]
    pub trust: Option<AnyOf<Trust>>,
    /// Only enrolled sensors with this liveness.
    #[param(inline, value_type = Option<Liveness>)]
    pub liveness: Option<AnyOf<Liveness>>,
    /// Only enrolled sensors that use a certificate from the CA with this id.
    #[param(value_type = Option<String>)]
    pub ca: Option<AnyOf<Id>>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}

/// An item of `GET /api/v1/sensors`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SensorView {
    /// The id.
    pub id: Id,
    /// The name that it gave itself.
    pub name: Name,
    /// How far it has come.
    pub status: Stage,
    /// How far it is trusted, once it has been enrolled.
    pub trust: Option<Trust>,
    /// Why it is `expired`, if the end of its certificate has not come yet.
    pub expired_because: Option<String>,
    /// Whether it has been heard from, while it is enrolled.
    pub liveness: Option<Liveness>,
    /// Why it was denied, quarantined or revoked.
    pub reason: Option<Reason>,
    /// The fingerprint of its identity key, which the sensor prints as it enrolls.
    pub fingerprint: Digest,
    /// The id of the token that its present key came with, or null if another sensor's key vouched for it.
    pub token: Option<Id>,
    /// That token's name.
    pub token_name: Option<Name>,
    /// Where it was last heard from, or else where it asked from.
    pub address: Option<String>,
    /// Its operating system and processor architecture, as its last heartbeat gave them. They are
    /// not in the ledger, and a sensor of release 0.1.0 does not report them.
    pub system: Option<Name>,
    /// The version of its program, as its last heartbeat gave it.
    pub version: Option<Name>,
    /// Up to ten other records that may be the same machine.
    pub conflicts: Vec<Conflict>,
    /// What has become of the token or sensor behind a waiting request, if that is reason to doubt it.
    pub caution: Option<String>,
    /// The sensor whose record this request takes over.
    pub merge_into: Option<Id>,
    /// The id of its identity key, if that has taken the record over. Approvers sign it.
    pub identity: Option<Id>,
    /// How it proves who it is.
    pub auth: Auth,
    /// The id of the operator who owns it.
    pub owner: Option<Id>,
    /// Its labels.
    pub labels: BTreeSet<Label>,
    /// Where it stands with its policy.
    pub policy: SensorPolicy,
    /// What it has reported of its approvers.
    pub approvers: Approvers,
    /// When its present key asked to enroll.
    pub requested_at: Timestamp,
    /// The certificate that it uses.
    pub certificate: Option<Certificate>,
    /// A renewed certificate that it has not used yet.
    pub next_certificate: Option<Certificate>,
    /// Whether an operator has asked for a renewal that has not happened yet.
    pub renewal_requested: bool,
    /// How many times an operator has asked.
    pub renewal_generation: u64,
    /// Its last heartbeat.
    pub last_seen: Option<Timestamp>,
    /// How far its clock was ahead of the console's then; behind if negative.
    pub skew_seconds: Option<i64>,
    /// Whether its live channel is open.
    pub connected: bool,
    /// Why it has stopped accepting changes, as of that heartbeat.
    pub halted: Option<Name>,
    /// The end of the output of its failed reload command, as of that heartbeat. It is not in the
    /// ledger, and is given only for one sensor at a time, to those who manage that sensor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reload_output: Option<Reason>,
}

/// The body of `POST /api/v1/sensors/{sensor}/labels`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewLabels {
    /// All its labels from now on.
    pub labels: BTreeSet<Label>,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// Whether a sensor has been heard from. It says nothing of trust.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Liveness {
    /// Within `stale_seconds`.
    Online,
    /// Within `offline_seconds`.
    Stale,
    /// Not for longer, or never.
    Offline,
}

impl Liveness {
    /// Every liveness, from best to worst.
    pub const ALL: [Self; 3] = [Self::Online, Self::Stale, Self::Offline];
}

impl std::fmt::Display for Liveness {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Online => "online",
            Self::Stale => "stale",
            Self::Offline => "offline",
        })
    }
}

/// Another record that may be the same machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Conflict {
    /// What the two share.
    pub kind: ConflictKind,
    /// The other's id.
    pub sensor: Id,
    /// The other's status.
    pub status: Stage,
    /// How far the other is trusted, once it has been enrolled.
    pub trust: Option<Trust>,
    /// Why the other was quarantined or revoked.
    pub reason: Option<Reason>,
    /// The other's last heartbeat.
    pub last_seen: Option<Timestamp>,
}

/// What two records share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ConflictKind {
    /// The name.
    Name,
    /// The identity key: the request was signed with the other's.
    Fingerprint,
}

/// What to do about a conflict with an enrolled sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Resolution {
    /// The request becomes a sensor of its own, and the other stays.
    KeepBoth,
    /// The request becomes a sensor of its own, and the other is revoked.
    Replace,
    /// The request takes over the other's record, whose earlier key holds no longer.
    Merge,
}

/// The body of `POST /api/v1/sensors/{sensor}/approve`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
    /// A request that conflicts with an enrolled sensor is refused without it.
    pub on_conflict: Option<Resolution>,
    /// The id or name of the sensor to replace or merge into. The default is the one in conflict.
    pub other: Option<String>,
}

/// The body of `POST /api/v1/fleet/approve`, which approves all of the requests or none.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkApproval {
    /// The ids or names of up to 1000 requests.
    pub sensors: Vec<String>,
    /// Why. It goes into each entry, for ever.
    pub reason: Option<Reason>,
    /// What to do for each that conflicts with an enrolled sensor.
    pub on_conflict: Option<Resolution>,
}

/// The body of `POST /api/v1/fleet/renew`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkRenewal {
    /// Every enrolled sensor with this label that the caller manages is asked.
    pub label: Label,
    /// Why. It goes into each entry, for ever.
    pub reason: Option<Reason>,
}

/// The answer to a request that made several entries in one commit.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Appended {
    /// How many.
    pub entries: u64,
    /// The receipt of the last. The others come just before it.
    pub receipt: Receipt,
}

/// An item of `GET /api/v1/fleet/attempts`: a request with a token or key that did not work.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Attempt {
    /// When it last came.
    pub at: Timestamp,
    /// How many times it has come.
    pub count: u64,
    /// From where.
    pub address: Option<String>,
    /// The code of its refusal.
    pub code: String,
    /// The name that it gave.
    pub name: Name,
    /// The fingerprint of its identity key.
    pub fingerprint: Digest,
    /// The id of the token that it was signed with.
    pub token: Id,
    /// The sensor that took that token's last use, if it is spent.
    pub spent_by: Option<Id>,
}

/// The answer to `GET /api/v1/fleet`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Summary {
    /// How many sensors are enrolled and not revoked.
    pub enrolled: u64,
    /// How many requests wait for an operator.
    pub pending: u64,
    /// How many proposals wait for signatures.
    #[serde(default)]
    pub waiting_proposals: u64,
    /// How many sensors are in each trust state.
    pub trust: BTreeMap<Trust, u64>,
    /// How many enrolled sensors are online, stale and offline.
    pub liveness: BTreeMap<Liveness, u64>,
    /// How many alerts hold and have not been acknowledged.
    pub alerts: u64,
    /// How many alerts have been acknowledged, and still hold.
    #[serde(default)]
    pub acknowledged_alerts: u64,
    /// 100, less the points of the reasons, and at least 0.
    pub score: u32,
    /// What lowers the score, heaviest first.
    pub reasons: Vec<ScoreReason>,
}

/// One thing that lowers the trust score.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ScoreReason {
    /// What it is, for programs. It is stable.
    pub code: String,
    /// How many sensors or alerts it is true of.
    pub count: u64,
    /// What it takes off.
    pub points: u32,
    /// What it is, for people.
    pub detail: String,
}

/// An item of `GET /api/v1/cas`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CaView {
    /// The id.
    pub id: Id,
    /// `created`, `active`, `replaced` or `retired`.
    #[schema(value_type = String)]
    pub status: CaStatus,
    /// Its certificate.
    pub certificate: Certificate,
    /// When it was made.
    pub created_at: Timestamp,
    /// How many enrolled sensors use a certificate from it. `GET /api/v1/sensors?ca=ID` lists them.
    pub sensors: u64,
}

/// The body of `POST /api/v1/cas/{ca}/retire`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Retirement {
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
    /// Retire it although sensors still use it. They come back by their identity keys.
    pub force: Option<bool>,
}
