//! `sigledger sensor`: approves, inspects, renews, quarantines and revokes sensors.

mod approve;
mod label;
mod list;
mod lookup;
mod queue;
mod show;
mod summary;

use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand};
use sigledger_api::bulk::Renewals;
use sigledger_api::fleet::Appended;
use sigledger_core::fleet::Label;
use sigledger_core::text::counted;

use crate::group::Run;
use crate::output;
use crate::session::Session;
use crate::values::{Target, Why};

pub(crate) use self::lookup::SENSORS;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the sensors
    List(list::Filters),
    /// Show sensors and their histories
    #[command(after_help = "Example:\n  sigledger sensor show web-1")]
    Show {
        /// The sensors, by id or name. A name's history covers all of the machine's identities
        #[arg(id = "sensor", value_name = "SENSOR", required = true)]
        sensors: Vec<Target>,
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
    /// Refuse waiting sensors
    #[command(after_help = "Example:\n  sigledger sensor deny web-1 --reason 'unknown machine'")]
    Deny(SensorDecision),
    /// Add, remove or replace labels, which choose a sensor's policy
    Label(label::Labeling),
    /// Ask sensors to renew their certificates now, with new keys
    #[command(group(ArgGroup::new("whom").required(true)), after_help = "Examples:
  sigledger sensor renew web-1
  sigledger sensor renew --label web --reason 'image leaked'")]
    Renew {
        /// The sensors, by id or name
        #[arg(id = "sensor", value_name = "SENSOR", group = "whom")]
        sensors: Vec<Target>,
        /// Every enrolled sensor that has any of these labels
        #[arg(long, group = "whom", value_delimiter = ',')]
        label: Vec<Label>,
        #[command(flatten)]
        why: Why,
    },
    /// Suspend the trust of sensors, at once and until they are released
    #[command(after_help = "Example:\n  sigledger sensor quarantine web-1 --reason 'odd traffic'")]
    Quarantine(SensorDecision),
    /// Lift the quarantine of sensors
    #[command(group(ArgGroup::new("whom").required(true)), after_help = "Examples:
  sigledger sensor release web-1 --reason 'false alarm'
  sigledger sensor release --recovered")]
    Release {
        /// The sensors, by id or name
        #[arg(id = "sensor", value_name = "SENSOR", group = "whom")]
        sensors: Vec<Target>,
        /// Every sensor that is in quarantine only because the ledger lost history
        #[arg(long, group = "whom")]
        recovered: bool,
        #[command(flatten)]
        why: Why,
    },
    /// End the trust of sensors, at once and for good
    #[command(
        after_help = "Example:\n  sigledger sensor revoke web-1 web-2 --reason decommissioned"
    )]
    Revoke(SensorDecision),
}

#[derive(Args)]
pub(crate) struct SensorDecision {
    /// The sensors, by id or name
    #[arg(id = "sensor", value_name = "SENSOR", required = true)]
    sensors: Vec<Target>,
    #[command(flatten)]
    why: Why,
}

impl Run for Action {
    fn run(self, session: &Session) -> Result<()> {
        let decide = |SensorDecision { sensors, why }, action, done| {
            let done = |sensors| format!("{done} {sensors}");
            session.change_all((SENSORS, action), &sensors, &why.decision(), done)
        };
        match self {
            Self::List(filters) => filters.run(session),
            Self::Show { sensors } => show::show(session, &sensors),
            Self::Summary => summary::show(session),
            Self::Queue => queue::show(session),
            Self::Attempts => queue::list_attempts(session),
            Self::Approve(approve) => approve.run(session),
            Self::Deny(decision) => decide(decision, "/deny", "Denied"),
            Self::Label(labeling) => labeling.run(session),
            Self::Renew { sensors, label, why } if label.is_empty() => {
                decide(SensorDecision { sensors, why }, "/renew", "Requested a renewal of")
            }
            Self::Renew { label, why, .. } => renew_labeled(session, label, why),
            Self::Quarantine(decision) => decide(decision, "/quarantine", "Quarantined"),
            Self::Release { sensors, recovered: false, why } => {
                decide(SensorDecision { sensors, why }, "/release", "Released")
            }
            Self::Release { why, .. } => {
                let path = "/api/v1/bulk/sensors/release-recovered";
                let appended = session.append_all(path, &why.decision())?;
                let done = format!("Released {}", counted(appended.entries, "sensor"));
                session.print_appended(&appended, done)
            }
            Self::Revoke(decision) => decide(decision, "/revoke", "Revoked"),
        }
    }
}

fn renew_labeled(session: &Session, labels: Vec<Label>, Why { reason }: Why) -> Result<()> {
    let any = Vec::from_iter(labels.iter().map(Label::as_str)).join(" or ");
    let bulk = Renewals { subjects: Vec::new(), labels: labels.into_iter().collect(), reason };
    let appended: Appended = session.append("/api/v1/bulk/sensors/renew", &bulk)?;
    if session.json {
        return output::json(&appended);
    }
    let sensors = counted(appended.entries, "sensor");
    session
        .print_appended(&appended, format!("Requested a renewal of {sensors} with the label {any}"))
}
