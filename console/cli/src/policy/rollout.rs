//! `sigledger policy assign` and `enforce`.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde::Serialize;
use sigledger_api::ClientError;
use sigledger_api::bulk::{NewAssignments, NewModes};
use sigledger_api::policy::{ModeChange, ModeChanges, ModeOutcome, NewAssignment, NewMode};
use sigledger_core::Receipt;
use sigledger_core::fleet::Label;
use sigledger_core::policy::Mode;

use super::common::{self, POLICIES};
use super::packs;
use crate::output::{self, joined};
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
    /// The sensors, by id or name. It can be repeated
    #[arg(long, value_delimiter = ',')]
    sensor: Vec<Target>,
    /// The sensors that have any of these labels
    #[arg(long, value_delimiter = ',')]
    label: Vec<Label>,
}

/// The outcome for one of several sensors, as it is printed.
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
        let labels = label.iter().map(|label| format!("the label {label}"));
        let whom = joined(labels).or(joined(&sensor)).unwrap_or_default();
        let done = format!("Assigned version {version} of {name} to {whom}");
        let (version, reason) = (Some(version), why.reason);
        let mut subjects = Vec::from_iter(sensor.iter().map(Target::to_string));
        if subjects.len() + label.len() == 1 {
            let (sensor, label) = (subjects.pop(), label.into_iter().next());
            let new = NewAssignment { version, sensor, label, reason };
            return session.change(&name.path(POLICIES, "/assign"), &new, done);
        }
        let new = NewAssignments { version, subjects, labels: label.into_iter().collect(), reason };
        let appended = session.append_all(&name.path("/api/v1/bulk/policies", "/assign"), &new)?;
        session.print_appended(&appended, done)
    }
}

impl Enforce {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self { mode, whom: Whom { sensor, label }, why: Why { reason } } = self;
        if let [sensor] = &sensor[..] {
            let (path, done) = (
                sensor.path(SENSORS, "/enforcement"),
                format!("{sensor} is now {}", mode.in_words()),
            );
            return session.change(&path, &NewMode { mode, reason }, done);
        }
        let (subjects, labels) =
            (sensor.iter().map(Target::to_string).collect(), label.into_iter().collect());
        enforce_all(session, NewModes { subjects, labels, mode, reason, dry_run: None })
    }
}

/// Changes the mode of all these sensors, or of none, and prints the outcome for each.
fn enforce_all(session: &Session, bulk: NewModes) -> Result<()> {
    let send = |bulk: &NewModes| {
        let answer = session.append("/api/v1/bulk/sensors/enforcement", bulk);
        answer.map(|ModeChanges { items, .. }| items)
    };
    let mode = bulk.mode;
    match send(&bulk) {
        Ok(changes) => {
            ensure!(!changes.is_empty(), "no enrolled sensor has this label");
            let done = summary(&changes, mode);
            print(session, changes, mode)
                .and_then(|()| if session.json { Ok(()) } else { output::line(done) })
                .with_context(|| format!("the sensors are in {mode} now, but listing them failed"))
        }
        Err(error) if matches!(error.downcast_ref(), Some(ClientError::Refused(problem)) if problem.status == 409) =>
        {
            // The refusal gives the cause for one sensor only. A dry run gives it for each.
            let changes = send(&NewModes { dry_run: Some(true), ..bulk }).unwrap_or_default();
            let is_refused =
                |change: &&ModeChange| matches!(change.outcome, ModeOutcome::Refused { .. });
            let (refused, total) = (changes.iter().filter(is_refused).count(), changes.len());
            ensure!(refused > 0, error);
            // A closed standard output must not hide the refusal.
            let _ = print(session, changes, mode);
            bail!("refused for {refused} of {total} sensors, so none was changed")
        }
        Err(error) => Err(error),
    }
}

/// Says how many sensors have changed, and how many were in the mode already.
fn summary(changes: &[ModeChange], mode: Mode) -> String {
    let changed = changes.iter().filter(|one| matches!(one.outcome, ModeOutcome::Changed { .. }));
    let changed = changed.count();
    let sentence = |count, when| match count {
        0 => None,
        1 => Some(format!("1 sensor is {when} {}.", mode.in_words())),
        _ => Some(format!("{count} sensors are {when} {}.", mode.in_words())),
    };
    let sentences = [sentence(changed, "now"), sentence(changes.len() - changed, "already")];
    Vec::from_iter(sentences.into_iter().flatten()).join(" ")
}

fn print(session: &Session, changes: Vec<ModeChange>, mode: Mode) -> Result<()> {
    let index_of = |change: &ModeChange| match change.outcome {
        ModeOutcome::Changed { index } if session.json => Some(index),
        _ => None,
    };
    // The entries are in one commit, so they are consecutive.
    let (indexes, mut receipts) = (changes.iter().filter_map(index_of), HashMap::new());
    if let Some((first, last)) = indexes.clone().min().zip(indexes.max()) {
        session.receipts(first..last + 1, |receipt| {
            receipts.insert(receipt.index, receipt);
            Ok(())
        })?;
    }
    let with_receipt = |change: ModeChange| Item {
        receipt: index_of(&change).and_then(|index| receipts.remove(&index)),
        change,
    };
    let items = changes.into_iter().map(with_receipt).collect();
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
