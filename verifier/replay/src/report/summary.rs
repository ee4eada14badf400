//! Summarises the state in a few counts. Unlike the state's own serialised form, this one is
//! stable.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Serialize, Serializer};
use sigledger_core::approval::Command;
use sigledger_core::fleet::{Stage, Trust};
use sigledger_core::license::{LicenseId, Phase};
use sigledger_core::policy::{Mode, PolicyKey};
use sigledger_core::status::{
    ApiKeyStatus, CaStatus, CommandStatus, OperatorStatus, PolicyKeyStatus, TokenStatus,
};
use sigledger_core::text::{counted, visible};
use sigledger_core::{Id, State, Timestamp};

#[derive(Serialize)]
pub(crate) struct Summary {
    entries: u64,
    at: Timestamp,
    operators: Counts,
    api_keys: Counts,
    active_ca: Option<Id>,
    cas: Counts,
    tokens: Counts,
    sensors: Counts,
    /// The number of requests whose key took over another sensor's record. They are not counted as
    /// sensors.
    merged_requests: u64,
    trust: Counts,
    policy: Option<Policy>,
    vendor_key: Option<Id>,
    license: Option<License>,
    approval: Option<Approval>,
}

#[derive(Serialize)]
struct Approval {
    /// The number of distinct approvers' keys that enrolled sensors have pinned.
    approvers: u64,
    /// The number of enrolled sensors that have pinned an approver's key.
    sensors_with_approvers: u64,
    /// The number of enrolled sensors that run a command on an operator's approval alone.
    sensors_operator_only: u64,
    commands: Counts,
}

#[derive(Serialize)]
struct Policy {
    keys: Counts,
    policies: u64,
    versions: u64,
    /// The enforcement modes of the enrolled sensors. `degraded` counts enrolled sensors too.
    modes: Counts,
    degraded: u64,
}

#[derive(Serialize)]
struct License {
    id: LicenseId,
    plan: String,
    nodes_used: u64,
    nodes_allowed: u64,
    status: Phase,
    valid_until: Timestamp,
    grace_until: Timestamp,
}

impl Summary {
    /// Summarises `state`. Expiry is judged at the time of the last entry, so that every replay
    /// gives the same answer.
    pub(crate) fn of(state: &State) -> Self {
        use Stage::{Approved, Denied, Enrolled, Merged, Pending, Revoked};
        let (access, fleet, at) = (state.access(), state.fleet(), state.at());
        let operators =
            access.operators().map(|(_, operator)| operator.status() == OperatorStatus::Active);
        let api_keys = access
            .api_keys()
            .map(|(id, key)| access.api_key_status(id, key, at) == ApiKeyStatus::Active);
        let tokens = fleet.tokens().map(|(_, token)| token.status(at) == TokenStatus::Active);
        let cas = fleet.cas().map(|(id, ca)| fleet.ca_status(id, ca));
        let (merged, stages): (Vec<_>, Vec<_>) =
            fleet.sensors().map(|(_, sensor)| sensor.stage).partition(|stage| *stage == Merged);
        let trust = fleet.sensors().filter_map(|(_, sensor)| state.trust(sensor, at));
        Self {
            entries: state.size(),
            at,
            operators: Counts::split("active", "disabled", operators),
            api_keys: Counts::split("active", "inactive", api_keys),
            active_ca: fleet.active_ca().map(|(id, _)| id.clone()),
            cas: Counts::of(
                &[CaStatus::Created, CaStatus::Active, CaStatus::Replaced, CaStatus::Retired],
                cas,
            ),
            tokens: Counts::split("open", "closed", tokens),
            sensors: Counts::of(
                &[Pending, Approved, Denied, Enrolled, Revoked],
                stages.into_iter(),
            ),
            merged_requests: merged.len() as u64,
            trust: Counts::of(&Trust::ALL, trust),
            policy: Policy::of(state),
            vendor_key: state.licensing().vendor_key().map(|key| key.id()),
            license: License::of(state),
            approval: Approval::of(state),
        }
    }
}

/// Returns the heading under which a policy key is counted: its custody if it is pinned, and its
/// status otherwise.
fn counted_as(key: &PolicyKey) -> String {
    match key.status() {
        PolicyKeyStatus::Pinned => key.custody.to_string(),
        ended => ended.to_string(),
    }
}

impl Policy {
    fn of(state: &State) -> Option<Self> {
        let policies = state.policies();
        let statuses = ["offline", "console", "unpinned", "compromised"].map(str::to_owned);
        let keys = || policies.keyring().iter().map(|(_, key)| counted_as(key));
        let enrolled =
            state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
        let policy_states: Vec<_> = enrolled.map(|(id, _)| policies.state_of(id)).collect();
        let degraded =
            policy_states.iter().filter(|policy_state| policy_state.unsigned).count() as u64;
        (degraded > 0 || keys().next().is_some()).then(|| Self {
            keys: Counts::of(&statuses, keys()),
            policies: policies.names().count() as u64,
            versions: policies.names().flat_map(|name| policies.versions(name)).count() as u64,
            modes: Counts::of(
                &[Mode::Observe, Mode::EnforceReady, Mode::Enforced],
                policy_states.iter().map(|policy_state| policy_state.mode),
            ),
            degraded,
        })
    }
}

impl Approval {
    fn of(state: &State) -> Option<Self> {
        let approvals = state.approvals();
        let enrolled =
            state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
        let hosts: Vec<_> = enrolled.map(|(id, _)| approvals.host(id)).collect();
        let keys: BTreeSet<_> = hosts.iter().flat_map(|host| host.approvers.keys()).collect();
        let operator_only = hosts.iter().filter(|host| host.operator_only).count() as u64;
        // Commands are counted by their stage, except that the expired ones are counted apart.
        let status = |(_, command): (_, &Command)| match state.command_status(command, state.at()) {
            expired @ CommandStatus::Expired => expired.to_string(),
            _ => command.stage.to_string(),
        };
        let statuses = [
            "waiting",
            "expired",
            "rejected",
            "dispatched",
            "refused",
            "executed",
            "withheld",
            "delivered",
        ];
        let in_use = !keys.is_empty() || operator_only > 0 || approvals.commands().next().is_some();
        in_use.then(|| Self {
            approvers: keys.len() as u64,
            sensors_with_approvers: hosts.iter().filter(|host| !host.approvers.is_empty()).count()
                as u64,
            sensors_operator_only: operator_only,
            commands: Counts::of(&statuses.map(str::to_owned), approvals.commands().map(status)),
        })
    }
}

impl License {
    fn of(state: &State) -> Option<Self> {
        state.licensing().terms().map(|terms| Self {
            id: terms.license_id.clone(),
            plan: visible(&terms.plan).into_owned(),
            nodes_used: state.fleet().enrolled(),
            nodes_allowed: terms.max_protected_nodes,
            status: terms.phase_at(state.at()),
            valid_until: terms.valid_until,
            grace_until: terms.grace_until,
        })
    }
}

impl fmt::Display for License {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let allowed = counted(self.nodes_allowed, "node");
        write!(f, "{}, {} of {allowed}, ", self.plan, self.nodes_used)?;
        match self.status {
            Phase::Valid => write!(f, "valid until {}", self.valid_until),
            Phase::Grace => write!(f, "in its grace period until {}", self.grace_until),
            Phase::Expired => write!(f, "expired at {}", self.grace_until),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "State at {}", self.at)?;
        let mut row = |name: &str, value: &dyn fmt::Display| writeln!(f, "  {name:<12} {value}");
        match self.merged_requests {
            0 => row("sensors", &self.sensors),
            count => row(
                "sensors",
                &format_args!("{}; {}", self.sensors, counted(count, "merged request")),
            ),
        }?;
        row("trust", &self.trust)?;
        row("tokens", &self.tokens)?;
        row("operators", &self.operators)?;
        row("API keys", &self.api_keys)?;
        row("CAs", &self.cas)?;
        row("active CA", &self.active_ca.as_ref().map_or("none", Id::as_str))?;
        if let Some(Policy { keys, policies, versions, modes, degraded }) = &self.policy {
            row("policy keys", keys)?;
            row("policies", &format_args!("{policies}, in {}", counted(*versions, "version")))?;
            row("enforcement", &format_args!("{modes}; {degraded} degraded"))?;
        }
        if let Some(approval) = &self.approval {
            let keys = counted(approval.approvers, "key");
            let sensors = counted(approval.sensors_with_approvers, "sensor");
            let opted_in = approval.sensors_operator_only;
            row("approvers", &format_args!("{keys} on {sensors}; {opted_in} operator-only"))?;
            row("commands", &approval.commands)?;
        }
        match (&self.license, &self.vendor_key) {
            (Some(license), _) => row("license", license),
            (None, Some(_)) => row("license", &"none, so no sensor can enroll"),
            (None, None) => Ok(()),
        }
    }
}

pub(crate) fn serialize<S: Serializer>(state: &Option<State>, to: S) -> Result<S::Ok, S::Error> {
    state.as_ref().map(Summary::of).serialize(to)
}

/// How many subjects have each status, including the statuses that none has.
#[derive(Serialize)]
struct Counts(BTreeMap<String, u64>);

impl Counts {
    fn of<T: ToString>(known: &[T], items: impl Iterator<Item = T>) -> Self {
        let mut counts: BTreeMap<_, _> = known.iter().map(|name| (name.to_string(), 0)).collect();
        items.for_each(|item| *counts.entry(item.to_string()).or_default() += 1);
        Self(counts)
    }

    fn split(yes: &str, no: &str, items: impl Iterator<Item = bool>) -> Self {
        Self::of(&[yes, no], items.map(|item| if item { yes } else { no }))
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let present = self.0.iter().filter(|(_, count)| **count > 0);
        let parts: Vec<_> = present.map(|(name, count)| format!("{count} {name}")).collect();
        if parts.is_empty() { f.write_str("none") } else { f.write_str(&parts.join(", ")) }
    }
}
