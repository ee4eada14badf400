//! The one word that says how a token, key, CA, operator or command stands.
//!
//! The console's API and the verifier both take their statuses from here, so that they use the same
//! words. A sensor's status is its [`Trust`](crate::fleet::Trust).

use serde::{Deserialize, Serialize};
use serde_plain::derive_display_from_serialize;

use crate::access::{ACTOR_WITHIN_LEASE, Access, ApiKey, Operator};
use crate::approval::{Approvals, Command, Preapproval, Stage};
use crate::fleet::{Ca, Fleet, Token};
use crate::policy::PolicyKey;
use crate::{Actor, Id, Timestamp};

/// Whether an enrollment token still works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenStatus {
    /// A sensor can enroll with it.
    Active,
    /// All of its uses are taken.
    Spent,
    /// Its time is over.
    Expired,
    /// It was revoked.
    Revoked,
}
derive_display_from_serialize!(TokenStatus);

impl Token {
    /// The token's status at `at`.
    pub fn status(&self, at: Timestamp) -> TokenStatus {
        match self.check_usable(at) {
            Ok(()) => TokenStatus::Active,
            Err(_) if self.revoked => TokenStatus::Revoked,
            Err(_) if self.used >= self.terms.uses => TokenStatus::Spent,
            Err(_) => TokenStatus::Expired,
        }
    }
}

/// Whether an API key still works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ApiKeyStatus {
    /// It works.
    Active,
    /// Its time is over.
    Expired,
    /// It was revoked.
    Revoked,
    /// Its owner is disabled or deprovisioned.
    OwnerDisabled,
    /// It will work again once its owner signs in through their provider.
    LeaseEnded,
}
derive_display_from_serialize!(ApiKeyStatus);

impl Access {
    /// The status at `at` of the API key with this id.
    pub fn api_key_status(&self, id: &Id, key: &ApiKey, at: Timestamp) -> ApiKeyStatus {
        match self.principal(&Actor::ApiKey(id.clone()), at) {
            Ok(_) => ApiKeyStatus::Active,
            Err(_) if key.revoked => ApiKeyStatus::Revoked,
            Err(_) if key.has_expired(at) => ApiKeyStatus::Expired,
            Err(broken) if broken.rule == ACTOR_WITHIN_LEASE => ApiKeyStatus::LeaseEnded,
            Err(_) => ApiKeyStatus::OwnerDisabled,
        }
    }
}

/// Whether an operator may act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OperatorStatus {
    /// They may act.
    Active,
    /// An admin disabled them.
    Disabled,
    /// Their identity provider no longer vouches for them.
    Deprovisioned,
}
derive_display_from_serialize!(OperatorStatus);

impl Operator {
    /// The operator's status.
    pub fn status(&self) -> OperatorStatus {
        if self.disabled {
            OperatorStatus::Disabled
        } else if self.is_active() {
            OperatorStatus::Active
        } else {
            OperatorStatus::Deprovisioned
        }
    }
}

/// Where a certificate authority is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CaStatus {
    /// It has never been active.
    Created,
    /// It issues the new certificates.
    Active,
    /// A later CA is active, but the certificates of this one still work.
    Replaced,
    /// Its certificates no longer work.
    Retired,
}
derive_display_from_serialize!(CaStatus);

impl Fleet {
    /// The status of the CA with this id.
    pub fn ca_status(&self, id: &Id, ca: &Ca) -> CaStatus {
        if ca.retired.is_some() {
            CaStatus::Retired
        } else if self.active_ca().is_some_and(|(active, _)| active == id) {
            CaStatus::Active
        } else if ca.activated.is_some() {
            CaStatus::Replaced
        } else {
            CaStatus::Created
        }
    }
}

/// Whether a key may sign policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PolicyKeyStatus {
    /// It may sign policy.
    Pinned,
    /// It may sign no new policy.
    Unpinned,
    /// It was unpinned as compromised.
    Compromised,
}
derive_display_from_serialize!(PolicyKeyStatus);

impl PolicyKey {
    /// The key's status.
    pub fn status(&self) -> PolicyKeyStatus {
        if self.compromised {
            PolicyKeyStatus::Compromised
        } else if self.unpinned.is_empty() {
            PolicyKeyStatus::Pinned
        } else {
            PolicyKeyStatus::Unpinned
        }
    }
}

/// How far a command has come, and what it waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CommandStatus {
    /// Too few approvers have signed.
    AwaitingApproval,
    /// It waits for its sensor.
    Approved,
    /// The sensor has it.
    Dispatched,
    /// It ran, and the sensor holds its output.
    AwaitingRelease,
    /// The sensor has yet to hand the output over.
    Released,
    /// The console has its output.
    Delivered,
    /// It was started, and there is no output to release.
    Executed,
    /// Its output will not leave the sensor.
    Withheld,
    /// An approver rejected it, or an operator cancelled it.
    Rejected,
    /// The sensor would not run it.
    Refused,
    /// It was not dispatched in time.
    Expired,
}
derive_display_from_serialize!(CommandStatus);

/// Whether a pre-approval can still approve a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PreapprovalStatus {
    /// It approves the runs that match it.
    Active,
    /// Too few of the host's approvers have signed it.
    ShortOfQuorum,
    /// All of its runs are taken.
    Spent,
    /// Its time is over.
    Expired,
    /// It was revoked.
    Revoked,
}
derive_display_from_serialize!(PreapprovalStatus);

impl Approvals {
    /// The command's status at `at`.
    pub fn command_status(&self, command: &Command, at: Timestamp) -> CommandStatus {
        match command.stage {
            Stage::Waiting if command.has_expired(at) => CommandStatus::Expired,
            Stage::Waiting if self.approval_of(command, at).is_some() => CommandStatus::Approved,
            Stage::Waiting => CommandStatus::AwaitingApproval,
            Stage::Dispatched => CommandStatus::Dispatched,
            Stage::Executed if self.release_of(command, at).is_some() => CommandStatus::Released,
            Stage::Executed if command.output().is_some() => CommandStatus::AwaitingRelease,
            Stage::Executed => CommandStatus::Executed,
            Stage::Delivered => CommandStatus::Delivered,
            Stage::Withheld => CommandStatus::Withheld,
            Stage::Rejected => CommandStatus::Rejected,
            Stage::Refused => CommandStatus::Refused,
        }
    }

    /// The status at `at` of the pre-approval with this id.
    pub fn preapproval_status(
        &self,
        id: &Id,
        grant: &Preapproval,
        at: Timestamp,
    ) -> PreapprovalStatus {
        let host = self.host(&grant.terms.sensor);
        match grant.check_usable(id, &host, at) {
            Ok(()) if host.quorum_of(&grant.signers).is_some() => PreapprovalStatus::Active,
            Ok(()) => PreapprovalStatus::ShortOfQuorum,
            Err(_) if host.revoked.contains_key(id) => PreapprovalStatus::Revoked,
            Err(_) if grant.used >= grant.terms.runs => PreapprovalStatus::Spent,
            Err(_) => PreapprovalStatus::Expired,
        }
    }
}
