//! The statuses of tokens, keys, CAs, operators, providers, commands, policy and the license.
//!
//! The console's API and the verifier both take their statuses from here, so that they use the same
//! words. A sensor's status is its [`Trust`](crate::fleet::Trust).

use serde::{Deserialize, Serialize};
use serde_plain::derive_display_from_serialize;

use crate::access::{ACTOR_WITHIN_LEASE, Access, ApiKey, Operator, Provider};
use crate::approval::{Command, Preapproval, Stage};
use crate::fleet::{Ca, Fleet, Sensor, Token};
use crate::license::{Licensing, Phase};
use crate::policy::{Policies, PolicyKey};
use crate::{Actor, Id, State, Timestamp};

/// Whether an enrollment token still works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenStatus {
    /// A sensor can enroll with the token.
    Active,
    /// The token has no uses left.
    Spent,
    /// The token has expired.
    Expired,
    /// The token was revoked.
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

const CLOCK_SET_BACK: &str = "the console's clock was set back";

impl Token {
    /// Says why the token is expired, if its time has not come yet. Only a clock correction and a
    /// recovery from lost history end a token early.
    pub fn expired_because(&self, state: &State, at: Timestamp) -> Option<&'static str> {
        let is_early = at < self.terms.expires_at && self.status(at) == TokenStatus::Expired;
        is_early.then(|| match (state.clock_corrections() > 0, state.has_lost_history()) {
            (true, false) => CLOCK_SET_BACK,
            (false, true) => "the ledger lost history",
            _ => "the console's clock was set back, or the ledger lost history",
        })
    }
}

impl ApiKey {
    /// Says why the key is expired, if its time has not come yet.
    pub fn expired_because(&self, at: Timestamp) -> Option<&'static str> {
        let is_early = self.lapsed && !self.revoked && self.expires_at.is_none_or(|end| at < end);
        is_early.then_some(CLOCK_SET_BACK)
    }
}

/// Whether an API key still works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ApiKeyStatus {
    /// The key works.
    Active,
    /// The key has expired.
    Expired,
    /// The key was revoked.
    Revoked,
    /// The key's owner is disabled or deprovisioned.
    OwnerDisabled,
    /// The key will work again once its owner signs in through their provider.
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
    /// The operator may act.
    Active,
    /// An admin disabled the operator.
    Disabled,
    /// The identity provider no longer confirms the operator.
    Deprovisioned,
}
derive_display_from_serialize!(OperatorStatus);

impl OperatorStatus {
    /// The status of an operator, given whether an admin has disabled them and whether their
    /// provider has dropped them.
    pub fn new(is_disabled: bool, is_deprovisioned: bool) -> Self {
        match (is_disabled, is_deprovisioned) {
            (true, _) => Self::Disabled,
            (false, true) => Self::Deprovisioned,
            (false, false) => Self::Active,
        }
    }
}

impl Operator {
    /// The operator's status.
    pub fn status(&self) -> OperatorStatus {
        let is_deprovisioned = self.provider.as_ref().is_some_and(|member| member.deprovisioned);
        OperatorStatus::new(self.disabled, is_deprovisioned)
    }
}

/// Whether people can sign in through an identity provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProviderStatus {
    /// People can sign in through the provider.
    Active,
    /// A recovery destroyed the provider's secret, and an admin must configure it again.
    Suspended,
    /// An admin removed the provider, which is permanent.
    Removed,
}
derive_display_from_serialize!(ProviderStatus);

impl Provider {
    /// The provider's status.
    pub fn status(&self) -> ProviderStatus {
        if self.removed {
            ProviderStatus::Removed
        } else if self.suspended {
            ProviderStatus::Suspended
        } else {
            ProviderStatus::Active
        }
    }
}

/// Where a certificate authority is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CaStatus {
    /// The CA has never been active.
    Created,
    /// The CA issues the new certificates.
    Active,
    /// A later CA is active, but the certificates of this one still work.
    Replaced,
    /// The CA's certificates no longer work.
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
    /// The key may sign policy.
    Pinned,
    /// The key may sign no new policy.
    Unpinned,
    /// The key was unpinned as compromised.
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

/// Whether a sensor runs the policy that it should. The first variant that applies is its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SensorPolicyStatus {
    /// The sensor has loaded files that have no signature.
    Degraded,
    /// The key that signed the assigned pack was declared compromised.
    Compromised,
    /// The sensor's last report was a rejection.
    Rejected,
    /// The sensor has not yet reported that it runs the assigned pack in the assigned mode.
    Pending,
    /// The sensor still runs a signed pack, but none is assigned to it any more.
    Unassigned,
    /// The sensor runs its assigned pack, and has nothing more to apply.
    Applied,
    /// The sensor has no pack assigned, and runs none.
    None,
}
derive_display_from_serialize!(SensorPolicyStatus);

impl Policies {
    /// The policy status of the sensor with this id.
    pub fn sensor_status(&self, id: &Id, sensor: &Sensor) -> SensorPolicyStatus {
        let (state, assigned) = (self.state_of(id), self.assigned_to(id, sensor));
        let applied = state.applied.and_then(|index| self.assignment(index));
        match assigned {
            _ if state.unsigned => SensorPolicyStatus::Degraded,
            Some(assigned) if self.is_compromised(assigned) => SensorPolicyStatus::Compromised,
            _ if state.rejected.is_some() => SensorPolicyStatus::Rejected,
            Some(_) if assigned != applied || state.mode != state.applied_mode => {
                SensorPolicyStatus::Pending
            }
            Some(_) => SensorPolicyStatus::Applied,
            None if applied.is_some() => SensorPolicyStatus::Unassigned,
            None => SensorPolicyStatus::None,
        }
    }
}

/// Whether a license is needed, and how far the current one has run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LicenseStatus {
    /// No vendor key is pinned, so no license is needed.
    Unlimited,
    /// A vendor key is pinned, and no license has been imported.
    Missing,
    /// The license is within its paid period.
    Valid,
    /// The paid period is over, and everything works until the grace period ends.
    Grace,
    /// The grace period is over, and no new sensor can enroll.
    Expired,
}
derive_display_from_serialize!(LicenseStatus);

impl Licensing {
    /// The license status at `at`.
    pub fn status(&self, at: Timestamp) -> LicenseStatus {
        match (self.vendor_key(), self.terms().map(|terms| terms.phase_at(at))) {
            (None, _) => LicenseStatus::Unlimited,
            (_, None) => LicenseStatus::Missing,
            (_, Some(Phase::Valid)) => LicenseStatus::Valid,
            (_, Some(Phase::Grace)) => LicenseStatus::Grace,
            (_, Some(Phase::Expired)) => LicenseStatus::Expired,
        }
    }
}

/// How far a command has come, and what it waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CommandStatus {
    /// Too few approvers have signed.
    AwaitingApproval,
    /// The command waits for its sensor.
    Approved,
    /// The console has sent the command to the sensor.
    Dispatched,
    /// The command ran, and the sensor holds its output.
    AwaitingRelease,
    /// The sensor has yet to hand the output over.
    Released,
    /// The console has the output.
    Delivered,
    /// The command was started, and there is no output to release.
    Executed,
    /// The output will not leave the sensor.
    Withheld,
    /// An approver rejected the command, or an operator cancelled it.
    Rejected,
    /// The sensor refused to run the command.
    Refused,
    /// The command was not dispatched in time.
    Expired,
    /// The command still has time, but it is [blocked](Command::blocked) for good.
    CannotRun,
}
derive_display_from_serialize!(CommandStatus);

/// Whether a pre-approval can still approve a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PreapprovalStatus {
    /// The pre-approval approves the runs that match it.
    Active,
    /// Too few of the host's approvers have signed the pre-approval.
    ShortOfQuorum,
    /// The pre-approval has no runs left.
    Spent,
    /// The pre-approval has expired.
    Expired,
    /// The pre-approval was revoked.
    Revoked,
    /// The pre-approval still has time and runs, but it is [blocked](Preapproval::blocked) for good.
    Ended,
}
derive_display_from_serialize!(PreapprovalStatus);

impl State {
    /// The command's status at `at`, whatever has become of its sensor.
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

    /// The status at `at` of the pre-approval with this id, whatever has become of its sensor.
    pub(crate) fn preapproval_status(
        &self,
        id: &Id,
        grant: &Preapproval,
        at: Timestamp,
    ) -> PreapprovalStatus {
        let host = self.approvals.host(&grant.terms.sensor);
        match grant.check_usable(id, &host, at) {
            Ok(()) if host.quorum_of(&self.without_ended_keys(&grant.signers)).is_some() => {
                PreapprovalStatus::Active
            }
            Ok(()) => PreapprovalStatus::ShortOfQuorum,
            Err(_) if host.revoked.contains_key(id) => PreapprovalStatus::Revoked,
            Err(_) if grant.used >= grant.terms.runs => PreapprovalStatus::Spent,
            Err(_) => PreapprovalStatus::Expired,
        }
    }
}
