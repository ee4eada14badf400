//! Changing the mode of enforcement, for one sensor or for several at once.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use sigledger_api::bulk::NewModes;
use sigledger_api::policy::{ModeChange, ModeChanges, ModeOutcome, NewMode};
use sigledger_core::fleet::{Label, Sensor, Stage};
use sigledger_core::policy::{ENFORCEMENT_NEEDS_HEALTHY_TRUST, EnforcementChanged, Mode};
use sigledger_core::rules::Violation;
use sigledger_core::{Draft, Id, Receipt, State, Timestamp};
use sigledger_runtime::callers::{Operator, check_subjects_or_labels};
use sigledger_runtime::http::{Answer, Refusal, entry_of};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

use crate::fleet::context::FleetContext;

/// The enrolled sensors that a change is for: those with any of these ids or any of these labels.
#[derive(Serialize)]
pub(crate) struct Selection<'a> {
    pub(crate) ids: &'a BTreeSet<Id>,
    pub(crate) labels: &'a BTreeSet<Label>,
}

impl Selection<'_> {
    /// Returns the selected sensors, in the order of their ids.
    fn sensors<'s>(&self, state: &'s State) -> impl Iterator<Item = (&'s Id, &'s Sensor)> {
        state.fleet().sensors().filter(move |(id, sensor)| {
            sensor.stage == Stage::Enrolled
                && (self.ids.contains(*id) || !sensor.labels.is_disjoint(self.labels))
        })
    }
}

/// Returns the id of the enrolled sensor with this id or name.
pub(crate) fn enrolled(view: &View, now: Timestamp, text: &str) -> Answer<Id> {
    let id = names::sensor_at(view, now, Stage::Enrolled, text)?;
    match view.state().fleet().sensor(&id) {
        Some(sensor) if sensor.stage == Stage::Enrolled => Ok(id),
        Some(sensor) => Err(Refusal::not_found(format!(
            "{} is not enrolled. Nothing was changed.",
            sensor.name
        ))),
        None => Err(Refusal::not_found(format!("No enrolled sensor has the id or name {text:?}."))),
    }
}

/// Changes the mode of the sensor with this id or name.
pub(crate) async fn change_one(
    context: &FleetContext,
    caller: &Operator,
    sensor: &str,
    new: &NewMode,
) -> Answer<Receipt> {
    let receipt = caller.append(new, |view, now| {
        let id = names::one(view, now, "sensor", sensor)?;
        if let Some(sensor) = view.state().fleet().sensor(&id) {
            check_not_halted(context, &id, sensor, new.mode)?;
        }
        Ok(draft(caller, &id, new))
    });
    receipt.await
}

/// Moves every selected sensor to a mode in one commit, and returns the receipts. It skips the
/// sensors that have the mode already. If any other sensor may not move, none does. `request` is
/// what a retry must repeat.
pub(crate) async fn change_all(
    context: &FleetContext,
    caller: &Operator,
    selection: &Selection<'_>,
    new: &NewMode,
    request: &(impl Serialize + Sync),
) -> Answer<Vec<Receipt>> {
    let (view, now) = context.read()?;
    let state = view.state();
    let mut moving: Vec<_> = selection.sensors(state).collect();
    moving.retain(|(id, _)| needs_entry(state, id, new.mode));
    // A retry also finds nothing left to move, and must still get its first answer.
    if moving.is_empty() && caller.answered(request)?.is_none() {
        return Ok(Vec::new());
    }
    let receipts = caller.append_each(request, |_, _| {
        // The sequencer applies the rules again. Checking here lets the refusal name the sensor.
        let mut refused = (moving.iter())
            .filter_map(|&(id, sensor)| check(context, state, id, sensor, new.mode, now).err());
        if let Some(violation) = refused.next() {
            return Err(violation.among(refused.collect()).into());
        }
        let drafts = moving.iter().map(|(id, _)| draft(caller, id, new));
        Ok(drafts.fold(Proposal::default(), Proposal::draft))
    });
    receipts.await
}

/// Calls [`change_all`] for some sensors or labels, and reports the outcome for each sensor. A dry
/// run changes nothing, and reports which sensors would be refused.
pub(crate) async fn change_and_report(
    context: &FleetContext,
    caller: &Operator,
    NewModes { subjects, labels, mode, reason, dry_run }: NewModes,
) -> Answer<ModeChanges> {
    check_subjects_or_labels(subjects.len(), labels.len())?;
    let (view, now) = context.read()?;
    let ids = subjects.iter().map(|text| enrolled(&view, now, text)).collect::<Answer<_>>()?;
    let selection = Selection { ids: &ids, labels: &labels };
    let new = NewMode { mode, reason };
    let is_dry_run = dry_run == Some(true);
    let mut receipts = match is_dry_run {
        true => Vec::new(),
        false => change_all(context, caller, &selection, &new, &(&selection, &new)).await?,
    };

    let (state, mut items) = (view.state(), BTreeMap::new());
    for (id, sensor) in selection.sensors(state) {
        let present = state.policies().state_of(id).mode;
        let checked =
            (is_dry_run && present != mode).then(|| check(context, state, id, sensor, mode, now));
        let outcome = match checked {
            Some(Err(violation)) => {
                let detail = violation.explanation();
                let mut problem = Refusal::from(violation).problem();
                problem.detail = detail;
                ModeOutcome::Refused { problem }
            }
            _ => ModeOutcome::Unchanged { mode: present },
        };
        items.insert(id.clone(), ModeChange { id: id.clone(), name: sensor.name.clone(), outcome });
    }
    // The receipts say which sensors changed, so that a retry reports the same ones.
    let view = context.ledger.view()?;
    for receipt in &receipts {
        let id = entry_of(receipt)?.body().subject.id();
        let sensor = view.state().fleet().sensor(&id);
        let name = sensor.ok_or_else(|| Refusal::internal("a receipt has no sensor"))?.name.clone();
        let outcome = ModeOutcome::Changed { index: receipt.index };
        items.insert(id.clone(), ModeChange { id, name, outcome });
    }
    Ok(ModeChanges { items: items.into_values().collect(), receipt: receipts.pop() })
}

/// Whether it takes an entry to bring a sensor to `mode`. After lost history a host can keep a mode
/// that the ledger does not know, and only a new `observe` entry lowers it.
pub(super) fn needs_entry(state: &State, sensor: &Id, mode: Mode) -> bool {
    let policy = state.policies().state_of(sensor);
    policy.mode != mode || (mode == Mode::Observe && policy.applied_mode != mode)
}

fn draft(caller: &Operator, sensor: &Id, new: &NewMode) -> Draft {
    let event = EnforcementChanged { mode: new.mode, reason: new.reason.clone() };
    Draft::new(caller.actor(), sensor, event)
}

/// Returns what keeps a sensor's mode from going up, in words that follow its name.
pub(super) fn obstacle(
    context: &FleetContext,
    state: &State,
    id: &Id,
    now: Timestamp,
) -> Option<&'static str> {
    let sensor = state.fleet().sensor(id)?;
    let is_halted = check_not_halted(context, id, sensor, Mode::Enforced).is_err();
    is_halted.then_some("has stopped accepting changes").or_else(|| state.health_problem(id, now))
}

/// Checks that an enrolled sensor may move to `mode`.
fn check(
    context: &FleetContext,
    state: &State,
    id: &Id,
    sensor: &Sensor,
    mode: Mode,
    now: Timestamp,
) -> Result<(), Violation> {
    check_not_halted(context, id, sensor, mode)?;
    mode.check_change(state, id, now).map_err(|violation| violation.of_sensor(&sensor.name))
}

/// Refuses to raise the mode of a sensor that has halted. Only heartbeats report a halt, so the
/// ledger's rules cannot check this.
fn check_not_halted(
    context: &FleetContext,
    id: &Id,
    sensor: &Sensor,
    mode: Mode,
) -> Result<(), Violation> {
    match context.contacts.get(id, sensor).and_then(|contact| contact.halted) {
        Some(why) if mode != Mode::Observe => {
            let found = format!("has halted: {why}");
            Err(ENFORCEMENT_NEEDS_HEALTHY_TRUST
                .broken("a healthy sensor", found)
                .of_sensor(&sensor.name))
        }
        _ => Ok(()),
    }
}
