//! `sigledger sensor`: approves, inspects, renews, quarantines and revokes sensors.

mod approve;
mod list;
mod lookup;
mod queue;
mod show;
mod summary;

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args, Subcommand};
use sigledger_api::Decision;
use sigledger_api::fleet::{Appended, BulkRenewal, NewLabels, SensorQuery, SensorView};
use sigledger_core::fleet::{Label, Trust};
use sigledger_core::ledger::LOST_HISTORY;
use sigledger_core::text::counted;

use crate::group::Run;
use crate::output::{self, joined};
use crate::session::Session;
use crate::values::{Target, Why};

pub(crate) use self::lookup::{Names, SENSORS, matching};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the sensors
    List(list::Filters),
    /// Show a sensor and its history
    #[command(after_help = "Example:\n  sigledger sensor show web-1")]
    Show {
        /// Its id or name
        sensor: Target,
    },
    /// Count the sensors by state, and score the fleet
    #[command(after_help = "Example:\n  sigledger sensor summary")]
    Summary,
    /// Show the requests that wait for an operator, and what they conflict with
    #[command(after_help = "Example:\n  sigledger sensor queue")]
    Queue,
    /// List the latest requests whose token did not work
    #[command(after_help = "Example:\n  sigledger sensor attempts")]
    Attempts,
    /// Let waiting sensors enroll
    Approve(approve::Approve),
    /// Refuse a waiting sensor
    #[command(after_help = "Example:\n  sigledger sensor deny web-1 --reason 'unknown machine'")]
    Deny(SensorDecision),
    /// Replace a sensor's labels, which choose its policy
    #[command(after_help = "Example:\n  sigledger sensor label web-1 web env=prod")]
    Label {
        /// Its id or name
        sensor: Target,
        /// All its labels from now on. With none, it loses those that it has
        labels: Vec<Label>,
    },
    /// Ask sensors to renew their certificates now, with new keys
    #[command(group(ArgGroup::new("whom").required(true)), after_help = "Examples:
  sigledger sensor renew web-1
  sigledger sensor renew --label web --reason 'image leaked'")]
    Renew {
        /// One sensor, by id or name
        #[arg(group = "whom")]
        sensor: Option<Target>,
        /// Every enrolled sensor that has this label
        #[arg(long, group = "whom")]
        label: Option<Label>,
        #[command(flatten)]
        why: Why,
    },
    /// Suspend a sensor's trust, at once and until it is released
    #[command(after_help = "Example:\n  sigledger sensor quarantine web-1 --reason 'odd traffic'")]
    Quarantine(SensorDecision),
    /// Lift a sensor's quarantine
    #[command(group(ArgGroup::new("whom").required(true)), after_help = "Examples:
  sigledger sensor release web-1 --reason 'false alarm'
  sigledger sensor release --recovered")]
    Release {
        /// One sensor, by id or name
        #[arg(group = "whom")]
        sensor: Option<Target>,
        /// Every sensor that is in quarantine only because the ledger lost history
        #[arg(long, group = "whom")]
        recovered: bool,
        #[command(flatten)]
        why: Why,
    },
    /// End a sensor's trust, at once and for good
    #[command(after_help = "Example:\n  sigledger sensor revoke web-1 --reason decommissioned")]
    Revoke(SensorDecision),
}

#[derive(Args)]
pub(crate) struct SensorDecision {
    /// The sensor's id or name
    sensor: Target,
    #[command(flatten)]
    why: Why,
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        let decide = |SensorDecision { sensor, why }, action, done| {
            let path = sensor.path(SENSORS, action);
            session.change(&path, &why.decision(), format!("{done} {sensor}"))
        };
        match self {
            Self::List(filters) => filters.run(session),
            Self::Show { sensor } => show::show(session, &sensor),
            Self::Summary => summary::show(session),
            Self::Queue => queue::show(session),
            Self::Attempts => queue::list_attempts(session),
            Self::Approve(approve) => approve.run(session),
            Self::Deny(decision) => decide(decision, "/deny", "Denied"),
            Self::Label { sensor, labels } => {
                let new = NewLabels { labels: labels.into_iter().collect() };
                let done = match joined(&new.labels) {
                    Some(labels) => format!("Labeled {sensor} {labels}"),
                    None => format!("Removed the labels of {sensor}"),
                };
                session.change(&sensor.path(SENSORS, "/labels"), &new, done)
            }
            Self::Renew { sensor: Some(sensor), why, .. } => {
                decide(SensorDecision { sensor, why }, "/renew", "Requested a renewal of")
            }
            Self::Renew { label, why, .. } => {
                let label = label.context("give a sensor or --label")?;
                renew_all(session, &BulkRenewal { label, reason: why.decision().reason })
            }
            Self::Quarantine(decision) => decide(decision, "/quarantine", "Quarantined"),
            Self::Release { sensor: Some(sensor), why, .. } => {
                decide(SensorDecision { sensor, why }, "/release", "Released")
            }
            Self::Release { why, .. } => release_recovered(session, &why.decision()),
            Self::Revoke(decision) => decide(decision, "/revoke", "Revoked"),
        }
    }
}

fn release_recovered(session: &Session, decision: &Decision) -> Result<()> {
    let quarantined = SensorQuery { trust: Some(Trust::Quarantined), ..SensorQuery::default() };
    let mut sensors = matching(session, &quarantined)?;
    sensors.retain(|sensor| {
        sensor.reason.as_ref().is_some_and(|reason| reason.as_str() == LOST_HISTORY)
    });
    ensure!(!sensors.is_empty(), "no sensor is in quarantine because of lost history");
    sensors.iter().try_for_each(|SensorView { id, name, .. }| {
        session.change(&format!("{SENSORS}/{id}/release"), decision, format!("Released {name}"))
    })
}

fn renew_all(session: &Session, bulk: &BulkRenewal) -> Result<()> {
    let appended: Appended = session.client.append("/api/v1/fleet/renew", bulk, None)?;
    if session.json {
        return output::json(&appended);
    }
    output::line(format!(
        "Requested a renewal of {} with the label {} (up to entry {}).",
        counted(appended.entries, "sensor"),
        bulk.label,
        appended.receipt.index
    ))
}
