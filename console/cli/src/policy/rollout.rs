//! `sigledger policy assign` and `enforce`.

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde::Serialize;
use sigledger_api::ClientError;
use sigledger_api::policy::{
    BulkMode, ModeChange, ModeChanges, ModeOutcome, NewAssignment, NewMode,
};
use sigledger_core::Receipt;
use sigledger_core::fleet::Label;
use sigledger_core::policy::Mode;

use super::common::{self, POLICIES};
use super::packs;
use crate::log::ENTRIES;
use crate::sensor::SENSORS;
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
    #[arg(long, value_name = "N", value_parser = common::version())]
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

/// The outcome for one sensor of a label, as it is printed.
#[derive(Serialize)]
struct Item {
    #[serde(flatten)]
    change: ModeChange,
    /// The receipt of the sensor's change. Only `--json` shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    receipt: Option<Receipt>,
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
        let reason = why.decision().reason;
        if let Some(sensor) = sensor {
            let path = sensor.path(SENSORS, "/enforcement");
            return session.change(
                &path,
                &NewMode { mode, reason },
                format!("Set {sensor} to {mode}"),
            );
        }
        let label = label.context("give --sensor or --label")?;
        enforce_label(session, BulkMode { label, mode, reason, dry_run: None })
    }
}

/// Changes the mode of all the sensors with a label, or of none, and prints the outcome for each.
fn enforce_label(session: &Session, bulk: BulkMode) -> Result<()> {
    let send = |bulk: &BulkMode| {
        let answer = session.client.append("/api/v1/fleet/enforcement", bulk, None);
        answer.map(|ModeChanges { items, .. }| items)
    };
    let mode = bulk.mode;
    match send(&bulk) {
        Ok(changes) => {
            ensure!(!changes.is_empty(), "no enrolled sensor has this label");
            print(session, changes, mode)
                .with_context(|| format!("the sensors are in {mode} now, but listing them failed"))
        }
        Err(ClientError::Refused(problem)) if problem.status == 409 => {
            // The refusal names only the first sensor that may not move. A dry run lists them all.
            let changes = send(&BulkMode { dry_run: Some(true), ..bulk }).unwrap_or_default();
            let is_refused =
                |change: &&ModeChange| matches!(change.outcome, ModeOutcome::Refused { .. });
            let (refused, total) = (changes.iter().filter(is_refused).count(), changes.len());
            ensure!(refused > 0, ClientError::Refused(problem));
            // A closed standard output must not hide the refusal.
            let _ = print(session, changes, mode);
            bail!("refused for {refused} of {total} sensors, so none was changed")
        }
        Err(error) => Err(error.into()),
    }
}

fn print(session: &Session, changes: Vec<ModeChange>, mode: Mode) -> Result<()> {
    let with_receipt = |change: ModeChange| {
        let receipt = match change.outcome {
            ModeOutcome::Changed { index } if session.json => {
                Some(session.client.get(&format!("{ENTRIES}/{index}"), &())?)
            }
            _ => None,
        };
        Ok(Item { change, receipt })
    };
    let items = changes.into_iter().map(with_receipt).collect::<Result<_>>()?;
    session.list(items, ["ID", "NAME", "OUTCOME"], |item: &Item| row(&item.change, mode))
}

fn row(change: &ModeChange, wanted: Mode) -> [String; 3] {
    let outcome = match &change.outcome {
        ModeOutcome::Changed { index } => format!("{wanted} (entry {index})"),
        ModeOutcome::Unchanged { mode } if *mode == wanted => format!("{mode} already"),
        ModeOutcome::Unchanged { mode } => format!("stays in {mode}"),
        ModeOutcome::Refused { problem } => format!("refused: {}", problem.detail),
    };
    [change.id.to_string(), change.name.to_string(), outcome]
}
