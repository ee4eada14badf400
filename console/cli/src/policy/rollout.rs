//! `sigledger policy assign` and `enforce`.

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;
use sigledger_api::fleet::{SensorQuery, SensorView};
use sigledger_api::policy::{NewAssignment, NewMode};
use sigledger_api::{ClientError, Problem};
use sigledger_core::fleet::{Label, Stage};
use sigledger_core::policy::Mode;
use sigledger_core::{Id, Name, Receipt};

use super::{POLICIES, packs};
use crate::sensor::{SENSORS, matching};
use crate::session::Session;
use crate::values::{Target, Why};

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger policy assign baseline --label web
  sigledger policy assign baseline --version 1 --sensor web-1 --reason 'version 2 is too noisy'")]
pub(super) struct Assign {
    /// The policy's name
    name: Target,
    /// The version, which may be an older one [default: the newest]
    #[arg(long, value_name = "N", value_parser = super::version())]
    version: Option<u64>,
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    why: Why,
}

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger policy enforce enforce_ready --label web
  sigledger policy enforce observe --sensor web-1 --reason 'blocks the backup'")]
pub(super) struct Enforce {
    /// observe, enforce_ready or enforced. Up is one step at a time; back to observe always works
    #[arg(value_parser = |text: &str| text.to_lowercase().replace('-', "_").parse::<Mode>())]
    mode: Mode,
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    why: Why,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Whom {
    /// One sensor, by id or name
    #[arg(long)]
    sensor: Option<Target>,
    /// The sensors that have this label
    #[arg(long)]
    label: Option<Label>,
}

/// What became of one sensor of a label.
#[derive(Serialize)]
struct Item {
    id: Id,
    name: Name,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
enum Outcome {
    Changed { receipt: Receipt },
    Unchanged,
    Refused { problem: Problem },
}

impl Assign {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self { name, version, whom: Whom { sensor, label }, why } = self;
        let version = version.map_or_else(|| packs::newest(session, &name), Ok)?;
        let sensor = sensor.map(|sensor| sensor.to_string());
        let whom = label.as_ref().map(|label| format!("the label {label}")).or(sensor.clone());
        let done = format!("Assigned version {version} of {name} to {}", whom.unwrap_or_default());
        let reason = why.decision().reason;
        let new = NewAssignment { version: Some(version), sensor, label, reason };
        session.change(&name.path(POLICIES, "/assign"), &new, done)
    }
}

impl Enforce {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self { mode, whom: Whom { sensor, label }, why } = self;
        let new = NewMode { mode, reason: why.decision().reason };
        if let Some(sensor) = sensor {
            return session.change(&path(&sensor), &new, format!("Set {sensor} to {mode}"));
        }
        let query = SensorQuery { label, status: Some(Stage::Enrolled), ..SensorQuery::default() };
        let sensors = matching(session, &query)?;
        let total = sensors.len();
        ensure!(total > 0, "no enrolled sensor has this label");

        // Printed afterwards, so that a closed standard output leaves no sensor out.
        let mut items = Vec::new();
        let finished = sensors.into_iter().try_for_each(|sensor| {
            let outcome = change(session, &sensor, &new)?;
            items.push(Item { id: sensor.id, name: sensor.name, outcome });
            anyhow::Ok(())
        });
        let refused = items.iter().filter(|i| matches!(i.outcome, Outcome::Refused { .. })).count();
        let done = items.len();
        let printed = session.list(items, ["ID", "NAME", "OUTCOME"], |item| row(item, mode));
        finished.map_err(|error| error.context(format!("stopped after {done} of {total}")))?;
        ensure!(refused == 0, "refused for {refused} of {total} sensors");
        printed
    }
}

fn change(session: &Session, sensor: &SensorView, new: &NewMode) -> Result<Outcome> {
    if sensor.policy.mode == new.mode {
        return Ok(Outcome::Unchanged);
    }
    match session.client.append(&path(&Target::from(&sensor.id)), new, None) {
        Ok(receipt) => Ok(Outcome::Changed { receipt }),
        // Any other refusal, such as for the caller's role, would be the same for every sensor.
        Err(ClientError::Refused(problem)) if matches!(problem.status, 409 | 422) => {
            Ok(Outcome::Refused { problem })
        }
        Err(error) => Err(error.into()),
    }
}

fn path(sensor: &Target) -> String {
    sensor.path(SENSORS, "/enforcement")
}

fn row(item: &Item, mode: Mode) -> [String; 3] {
    let outcome = match &item.outcome {
        Outcome::Changed { receipt } => format!("{mode} (entry {})", receipt.index),
        Outcome::Unchanged => format!("{mode} already"),
        Outcome::Refused { problem } => format!("refused: {}", problem.detail),
    };
    [item.id.to_string(), item.name.to_string(), outcome]
}
