//! `sigledger sensor approve`: approves one request to enroll, or many in batches.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use serde::Serialize;
use sigledger_api::ClientError;
use sigledger_api::fleet::{Appended, Approval, BulkApproval, Resolution, SensorView};
use sigledger_core::Id;
use sigledger_core::fleet::Label;
use sigledger_core::spelling::named;
use sigledger_core::text::counted;
use sigledger_runtime::callers::MAX_BULK;

use super::lookup::SENSORS;
use super::queue;
use crate::output::{self, joined};
use crate::session::Session;
use crate::signing::{Extras, Waiting};
use crate::values::{self, Target, Why};

#[derive(Args)]
#[command(group(ArgGroup::new("whom").required(true)), group(ArgGroup::new("choice")))]
#[command(after_help = "Examples:
  sigledger sensor approve web-1 web-2 --reason 'ticket 4711'
  sigledger sensor approve --all --token rack-7
  sigledger sensor approve web-1 --merge --reason reinstalled")]
pub(crate) struct Approve {
    /// The requests, by id or name
    #[arg(group = "whom", value_name = "SENSOR")]
    sensors: Vec<Target>,
    /// Every request that waits. Those in doubt are skipped, and those in conflict unless a choice is given
    #[arg(long, group = "whom")]
    all: bool,
    /// With --all: only those that came with any of these tokens, by id or name
    #[arg(long, conflicts_with = "sensors", value_delimiter = ',')]
    token: Vec<Target>,
    /// With --all: only those that have any of these labels
    #[arg(long, conflicts_with = "sensors", value_delimiter = ',')]
    label: Vec<Label>,
    /// In a conflict, the request becomes a sensor of its own, and the other stays
    #[arg(long, group = "choice")]
    keep_both: bool,
    /// In a conflict, the request becomes a sensor of its own, and the other is revoked
    #[arg(long, group = "choice")]
    replace: bool,
    /// In a conflict, the request takes over the other's id, labels and history
    #[arg(long, group = "choice")]
    merge: bool,
    /// The sensor that one request replaces or merges into [default: the one in conflict]
    #[arg(long, value_name = "SENSOR", requires = "choice", conflicts_with_all = ["all", "keep_both"])]
    other: Option<Target>,
    #[command(flatten)]
    why: Why,
}

/// The result of approving several requests.
#[derive(Default, Serialize)]
struct Outcome {
    approved: Vec<String>,
    skipped: Vec<Id>,
    batches: Vec<Appended>,
}

impl Approve {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let Self { sensors, all, token, label, keep_both, replace, merge, other, why } = self;
        let on_conflict = (keep_both.then_some(Resolution::KeepBoth))
            .or(replace.then_some(Resolution::Replace))
            .or(merge.then_some(Resolution::Merge));
        let other = other.map(|other| other.to_string());
        let approval = Approval { reason: why.decision().reason, on_conflict, other };
        if let [sensor] = &sensors[..] {
            let path = sensor.path(SENSORS, "/approve");
            return session
                .change(&path, &approval, format!("Approved {sensor}"))
                .map_err(add_conflict_options);
        }
        ensure!(approval.other.is_none(), "--other goes with one request");
        if !all {
            let named = sensors.iter().map(Target::to_string);
            return in_batches(session, named, &[], &approval, &Extras::default());
        }
        let (approvable, skipped): (Vec<_>, Vec<_>) =
            select(session, &token, &label)?.into_iter().partition(|request| {
                request.caution.is_none() && (on_conflict.is_some() || request.conflicts.is_empty())
            });
        in_batches(
            session,
            approvable.iter().map(|request| request.id.to_string()),
            &skipped,
            &approval,
            &Extras { chosen: Some("which requests wait"), ..Extras::default() },
        )
    }
}

fn select(session: &Session, tokens: &[Target], labels: &[Label]) -> Result<Vec<SensorView>> {
    let mut requests = queue::waiting(session)?;
    if !tokens.is_empty() {
        let ids = tokens.iter().map(|token| token_of(&requests, &token.to_string()));
        let ids = ids.collect::<Result<Vec<_>>>()?;
        requests.retain(|request| request.token.as_ref().is_some_and(|id| ids.contains(id)));
    }
    if let Some(any) = joined(labels) {
        requests.retain(|request| labels.iter().any(|label| request.labels.contains(label)));
        ensure!(!requests.is_empty(), "no such request has the label {any}");
    }
    Ok(requests)
}

/// Returns the id of the requests' token that has `text` as its id or name. An id wins over a name,
/// and a name that several tokens share is refused.
fn token_of(requests: &[SensorView], text: &str) -> Result<Id> {
    let tokens =
        requests.iter().filter_map(|request| Some((request.token.as_ref()?, &request.token_name)));
    let mut found = named(values::bare(text, "token"), tokens.clone(), |(id, _)| Some(id.as_str()));
    if found.is_empty() {
        found = named(text, tokens, |(_, name)| Some(name.as_ref()?.as_str()));
    }
    let mut named: BTreeSet<_> = found.into_iter().map(|(id, _)| id).collect();
    let ids = joined(&named).unwrap_or_default();
    ensure!(named.len() < 2, "several tokens are named {text:?}; give the id instead: {ids}");
    named.pop_first().cloned().with_context(|| format!("no request waits with the token {text}"))
}

/// Approves requests in batches, each of which succeeds or fails as a whole. What has been approved
/// is printed even if a later batch fails.
fn in_batches(
    session: &Session,
    requests: impl Iterator<Item = String>,
    skipped: &[SensorView],
    Approval { reason, on_conflict, .. }: &Approval,
    extras: &Extras<'_>,
) -> Result<()> {
    let mut seen = BTreeSet::new();
    let requests: Vec<_> = requests.filter(|request| seen.insert(request.clone())).collect();
    let ids = skipped.iter().map(|request| request.id.clone()).collect();
    let mut outcome = Outcome { skipped: ids, ..Outcome::default() };
    let mut waiting = Ok(());
    let finished = requests.chunks(MAX_BULK).try_for_each(|batch| {
        let (sensors, reason) = (batch.to_vec(), reason.clone());
        let bulk = BulkApproval { sensors, reason, on_conflict: *on_conflict };
        match session.append_with("/api/v1/fleet/approve", &bulk, extras) {
            // Each batch gets a proposal of its own.
            Err(error) if error.is::<Waiting>() => waiting = Err(error),
            batch => {
                outcome.batches.push(batch?);
                outcome.approved.extend(bulk.sensors);
            }
        }
        anyhow::Ok(())
    });
    let done = outcome.approved.len();
    let printed = if finished.is_ok() && waiting.is_ok() || done > 0 {
        outcome.print(session, skipped)
    } else {
        Ok(())
    };
    finished
        .map_err(add_conflict_options)
        .with_context(|| format!("stopped after {done} of {}", requests.len()))?;
    waiting.and(printed)
}

impl Outcome {
    fn print(&self, session: &Session, skipped: &[SensorView]) -> Result<()> {
        if session.json {
            return output::json(self);
        }
        let last = self.batches.last().map(|last| format!(" (up to entry {})", last.receipt.index));
        let approved = counted(self.approved.len() as u64, "request");
        output::line(format!("Approved {approved}{}.", last.unwrap_or_default()))?;
        let lines = session.with_names(|names| {
            Vec::from_iter(skipped.iter().map(|request @ SensorView { name, id, .. }| {
                match (&request.caution, queue::conflicts(request, names).unwrap_or_default()) {
                    (Some(caution), _) => format!("Skipped {name} ({id}): {caution}."),
                    (None, shared) => format!("Skipped {name} ({id}), which has the {shared}."),
                }
            }))
        });
        lines.iter().try_for_each(output::line)?;
        skipped
            .iter()
            .find(|request| request.caution.is_none())
            .into_iter()
            .for_each(queue::advise);
        Ok(())
    }
}

/// Adds the names of the options to the console's refusal of a conflict that needs a choice.
fn add_conflict_options(mut error: anyhow::Error) -> anyhow::Error {
    if let Some(ClientError::Refused(problem)) = error.downcast_mut()
        && problem.code == "conflict_needs_choice"
    {
        problem.detail += " The options are --keep-both, --replace, --merge and --other SENSOR.";
    }
    error
}
