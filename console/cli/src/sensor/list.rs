//! `sigledger sensor list`: lists the sensors that match the filters.

use anyhow::{Result, ensure};
use clap::Args;
use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};
use sigledger_api::filter::AnyOf;
use sigledger_api::fleet::{Liveness, SensorQuery, SensorView};
use sigledger_api::policy::SensorPolicy;
use sigledger_core::Id;
use sigledger_core::fleet::{Label, Stage, Trust};
use sigledger_core::status::SensorPolicyStatus;
use sigledger_core::status::SensorPolicyStatus::{
    Applied, Degraded, Pending, Rejected, Unassigned,
};

use super::lookup::matching;
use crate::output::{cell, joined, time};
use crate::session::Session;
use crate::{ca, values};

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger sensor list --label web
  sigledger sensor list --trust expired,quarantined --liveness offline")]
pub(crate) struct Filters {
    /// Only those that are pending, approved, denied, enrolled, revoked or merged
    #[arg(long, value_delimiter = ',', value_parser = parse_enum::<Stage>)]
    status: Vec<Stage>,
    /// Only those that are trusted, renewal_recommended, renewal_due, expired, quarantined or
    /// trust_revoked
    #[arg(long, value_delimiter = ',', value_name = "STATE", value_parser = parse_enum::<Trust>)]
    trust: Vec<Trust>,
    /// Only those that are online, stale or offline
    #[arg(long, value_delimiter = ',', value_name = "STATE", value_parser = parse_enum::<Liveness>)]
    liveness: Vec<Liveness>,
    /// Only those that have this label
    #[arg(long, value_delimiter = ',')]
    label: Vec<Label>,
    /// Only those that use a certificate from the CA with this id
    #[arg(long, value_delimiter = ',', value_parser = |text: &str| values::bare(text, "ca").parse::<Id>())]
    ca: Vec<Id>,
}

impl Filters {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self { status, trust, liveness, label, ca } = self;
        // A mistyped id must not look like a CA that every sensor has left.
        for id in &ca {
            let known = ca::all(session)?.iter().any(|ca| ca.id == *id);
            ensure!(known, "no CA has the id {id}; `sigledger ca list` shows them");
        }
        let query = SensorQuery {
            status: AnyOf::given(status),
            trust: AnyOf::given(trust),
            liveness: AnyOf::given(liveness),
            label: AnyOf::given(label),
            ca: AnyOf::given(ca),
            ..SensorQuery::default()
        };
        let header = [
            "ID",
            "NAME",
            "STATUS",
            "TRUST",
            "LIVENESS",
            "POLICY",
            "MODE",
            "LAST SEEN",
            "CERTIFICATE EXPIRES",
            "LABELS",
        ];
        session.list(matching(session, &query)?, header, row)
    }
}

fn row(sensor: &SensorView) -> [String; 10] {
    [
        sensor.id.to_string(),
        sensor.name.to_string(),
        format!("{}{}", sensor.status, if sensor.halted.is_some() { " (halted)" } else { "" }),
        cell(sensor.trust),
        cell(sensor.liveness),
        policy_status(&sensor.policy),
        mode(&sensor.policy),
        cell(sensor.last_seen.map(time)),
        match &sensor.expired_because {
            Some(cause) => format!("early: {cause}"),
            None => {
                cell(sensor.certificate.as_ref().map(|certificate| time(certificate.not_after)))
            }
        },
        cell(joined(&sensor.labels)),
    ]
}

/// Describes a sensor's policy status. A status that needs attention is in capitals.
pub(super) fn policy_status(policy: &SensorPolicy) -> String {
    match (policy.status, &policy.assigned) {
        (Degraded, _) => "DEGRADED (runs unsigned policy)".to_owned(),
        (Rejected, _) => match &policy.applied {
            Some(running) => format!("REJECTED (runs {} v{})", running.policy, running.version),
            None => "REJECTED (runs nothing)".to_owned(),
        },
        (Unassigned, _) => {
            let runs = policy
                .applied
                .as_ref()
                .map(|pack| format!(" (runs {} v{})", pack.policy, pack.version));
            "UNASSIGNED".to_owned() + &runs.unwrap_or_default()
        }
        (status, assigned) => {
            let is_normal = matches!(status, Applied | Pending | SensorPolicyStatus::None);
            let pack = assigned.as_ref().map(|to| format!(" ({} v{})", to.policy, to.version));
            (if is_normal { status.to_string() } else { status.to_string().to_uppercase() })
                + &pack.unwrap_or_default()
        }
    }
}

pub(super) fn mode(policy: &SensorPolicy) -> String {
    if policy.mode == policy.applied_mode {
        return policy.mode.to_string();
    }
    format!("{} -> {}", policy.applied_mode, policy.mode)
}

/// Parses an enum from its name in the API, in either letter case and with `-` or `_`.
fn parse_enum<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    T::deserialize(StrDeserializer::new(&text.trim().to_lowercase().replace('-', "_")))
}
