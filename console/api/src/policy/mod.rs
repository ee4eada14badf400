//! Policy keys, packs, assignments and enforcement.

mod commands;
mod file;
mod pack;
mod yaml;

use serde::{Deserialize, Serialize};
use sigledger_core::fleet::Label;
use sigledger_core::policy::{Assignment, Custody, EndorsementClaim, Mode, PackClaim};
use sigledger_core::status::{PolicyKeyStatus, SensorPolicyStatus};
use sigledger_core::{Digest, Id, Name, PublicKey, Reason, Receipt, Statement, Timestamp};
use utoipa::ToSchema;

pub use self::commands::CommandRules;
pub use self::file::{File, PackError};
pub use self::pack::{
    MAX_PACK_BYTES, check_pack, claim_of, read_folder, read_folder_unsigned, read_signature,
};
use crate::Problem;

/// The body of `POST /api/v1/policy-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPolicyKey {
    /// The public key. For console custody, the one from `GET /api/v1/policy-keys/next-console-key`.
    pub key: PublicKey,
    /// Who holds the private key. The default is `offline`.
    pub custody: Option<Custody>,
    /// What it is called.
    pub name: Option<Name>,
    /// A statement by a pinned offline key or the recovery key. It is needed once an offline key
    /// has ever been pinned.
    #[schema(value_type = Option<Object>)]
    pub endorsement: Option<Statement<EndorsementClaim>>,
    /// Why. It goes into the ledger for ever, as a `reason.given` entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// The answer to `GET /api/v1/policy-keys/next-console-key`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ConsoleKey {
    /// A key whose private half the console holds. It signs nothing unless it is pinned.
    pub key: PublicKey,
}

/// The body of `POST /api/v1/policy-keys/{key}/unpin`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Unpin {
    /// Whether the packs that it has signed are void too. The default is false.
    pub compromised: Option<bool>,
    /// Why.
    pub reason: Option<Reason>,
}

/// An item of `GET /api/v1/policy-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyKeyView {
    /// The id.
    pub id: Id,
    /// What it is called.
    pub name: Option<Name>,
    /// The public key.
    pub key: PublicKey,
    /// Its fingerprint.
    pub fingerprint: Digest,
    /// Who holds the private key.
    pub custody: Custody,
    /// `pinned`, `unpinned` or `compromised`.
    #[schema(value_type = String)]
    pub status: PolicyKeyStatus,
}

/// The body of `POST /api/v1/policies/{policy}/versions`: a pack with its statement, or else an
/// unsigned one with the console-held key that is to sign it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPack {
    /// The files.
    pub files: Vec<File>,
    /// The policy key's statement.
    #[schema(value_type = Option<Object>)]
    pub statement: Option<Statement<PackClaim>>,
    /// The id or name of a console-held key. This takes the admin role.
    pub console_key: Option<String>,
    /// The version for that key to sign. The default is the next.
    pub version: Option<u64>,
}

/// The answer to `GET /api/v1/policies/{policy}/versions/{version}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PackContent {
    /// The receipt of its `policy.signed`, which holds the statement.
    pub receipt: Receipt,
    /// The files.
    pub files: Vec<File>,
}

/// An item of `GET /api/v1/policies`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyView {
    /// The name.
    pub name: Id,
    /// Its versions, oldest first.
    pub versions: Vec<VersionView>,
    /// Its current assignments: those that a sensor should run, and those to a label that no sensor
    /// has yet.
    pub assignments: Vec<Assignment>,
    /// Its assignments that are the newest to their target, but that newer ones override for every
    /// sensor that they name. One of them applies again if a sensor's labels leave it the newest.
    #[serde(default)]
    pub overridden: Vec<Assignment>,
}

/// One version of a policy.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct VersionView {
    /// The number.
    pub version: u64,
    /// The index of its entry.
    pub index: u64,
    /// When it was published.
    pub published_at: Timestamp,
    /// The id of the key that signed it.
    pub key: Id,
    /// Whether that key has been declared compromised.
    pub compromised: bool,
    /// How many enrolled sensors should run it.
    #[serde(default)]
    pub assigned: u64,
    /// How many enrolled sensors run it, according to their last reports.
    #[serde(default)]
    pub running: u64,
}

/// The body of `POST /api/v1/policies/{policy}/assign`. It names a sensor or a label.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAssignment {
    /// The version. The default is the newest.
    pub version: Option<u64>,
    /// The id or name of a sensor.
    pub sensor: Option<String>,
    /// A label.
    pub label: Option<Label>,
    /// Why.
    pub reason: Option<Reason>,
}

/// The body of `POST /api/v1/sensors/{sensor}/enforcement`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMode {
    /// `observe`, `enforce_ready` or `enforced`.
    pub mode: Mode,
    /// Why.
    pub reason: Option<Reason>,
}

/// The body of `POST /api/v1/fleet/enforcement`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkMode {
    /// The change is for every enrolled sensor that has this label.
    pub label: Label,
    /// `observe`, `enforce_ready` or `enforced`.
    pub mode: Mode,
    /// The reason, which goes into each entry.
    pub reason: Option<Reason>,
    /// If true, nothing changes, and the answer says which sensors would be refused and why.
    pub dry_run: Option<bool>,
}

/// The answer to `POST /api/v1/fleet/enforcement`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ModeChanges {
    /// Every enrolled sensor that has the label.
    pub items: Vec<ModeChange>,
    /// The receipt of the last entry, if any sensor changed.
    pub receipt: Option<Receipt>,
}

/// What a request to change the mode of a label did to one sensor.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ModeChange {
    /// The sensor's id.
    pub id: Id,
    /// The sensor's name.
    pub name: Name,
    /// Whether its mode changed.
    #[serde(flatten)]
    pub outcome: ModeOutcome,
}

/// Whether a sensor's mode of enforcement changed.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub enum ModeOutcome {
    /// The sensor has the new mode.
    Changed {
        /// The index of the entry that changed it.
        index: u64,
    },
    /// The sensor had the new mode already, or this was a dry run.
    Unchanged {
        /// The mode that the sensor has.
        mode: Mode,
    },
    /// The sensor may not have the new mode. Only a dry run answers with this.
    Refused {
        /// Why it may not.
        problem: Problem,
    },
}

/// Where a sensor stands with its policy.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SensorPolicy {
    /// The first that holds of `degraded` (it has loaded unsigned files), `compromised` (so is the
    /// key of its assigned pack), `rejected`, `pending`, `applied`, `unassigned` (it runs a pack, but
    /// none is assigned to it any more) and `none`.
    #[schema(value_type = String)]
    pub status: SensorPolicyStatus,
    /// What it should run.
    pub assigned: Option<Assignment>,
    /// What it says that it runs.
    pub applied: Option<Assignment>,
    /// The mode that it should run in.
    pub mode: Mode,
    /// The mode that it says that it runs in.
    pub applied_mode: Mode,
    /// Why it last refused a pack, if it has applied nothing since.
    pub rejected: Option<Reason>,
}
