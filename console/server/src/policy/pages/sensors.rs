//! The table of sensors with their policies and modes, and the form that changes those modes. It is
//! on each policy's page, and on the Enforcement tab.

use std::collections::BTreeSet;

use axum::extract::State;
use sigledger_api::fleet::Appended;
use sigledger_api::policy::{NewMode, SensorPolicy};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Label, Sensor, Stage, Trust};
use sigledger_core::policy::{Assignment, Mode};
use sigledger_core::status::SensorPolicyStatus;
use sigledger_core::text::counted;
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{
    Block, Column, Field, Form, Icon, Input, Table, Text, Tone, natural,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::shared::{ENFORCEMENT, version_link};
use crate::fleet::context::{FleetContext, Shared};
use crate::fleet::pages::{mode_lag, trust_badge};
use crate::fleet::sensors::policy_of;
use crate::policy::enforcement::{self, Selection};

/// An enrolled sensor, with the state of its policy.
pub(super) struct Listed<'a> {
    id: &'a Id,
    sensor: &'a Sensor,
    pub(super) policy: SensorPolicy,
    pub(super) progress: Progress,
}

/// How far a sensor has come with a policy. The most urgent comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Progress {
    Compromised,
    Rejected,
    Degraded,
    /// The sensor still runs the policy, which is no longer assigned to it.
    Unassigned,
    Pending,
    Applied,
    NoPolicy,
}

/// Which sensors a table lists. Its form sends the same fields, so that "select all" means the same
/// sensors. An empty field does not filter.
pub(super) struct Filter<'a> {
    /// Lists the sensors that are assigned this policy or run it. With no policy and no `in_mode`,
    /// the table lists the sensors that are not in observe mode.
    policy: &'a str,
    status: &'a str,
    label: &'a str,
    in_mode: &'a str,
}

impl Progress {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Compromised => "compromised",
            Self::Rejected => "rejected",
            Self::Degraded => "degraded",
            Self::Unassigned => "unassigned",
            Self::Pending => "pending",
            Self::Applied => "applied",
            Self::NoPolicy => "no policy",
        }
    }

    pub(super) fn tone(self) -> Tone {
        match self {
            Self::Compromised | Self::Rejected => Tone::Bad,
            Self::Degraded | Self::Unassigned => Tone::Warning,
            Self::Pending => Tone::Waiting,
            Self::Applied => Tone::Good,
            Self::NoPolicy => Tone::Neutral,
        }
    }
}

impl<'a> Filter<'a> {
    pub(super) fn read(input: &'a Input, policy: &'a str) -> Self {
        let [status, label, in_mode] = ["status", "label", "in"].map(|name| input.text(name));
        Self { policy, status, label, in_mode }
    }

    fn list<'v>(&self, visitor: &'v Visitor) -> Vec<Listed<'v>> {
        let mut sensors = listed(visitor, self.policy);
        sensors.retain(|one| {
            let is_in_mode = match self.in_mode {
                "" => !self.policy.is_empty() || one.is_raised(),
                mode => one.policy.mode.to_string() == mode,
            };
            is_in_mode
                && (self.status.is_empty() || one.progress.name() == self.status)
                && (self.label.is_empty() || one.has_label(self.label))
        });
        sensors
    }

    /// Returns the filters that are in force, the form that changes modes, the table and its pager.
    pub(super) fn table(
        &self,
        context: &FleetContext,
        visitor: &Visitor,
        empty: &str,
    ) -> Answer<Vec<Block>> {
        let mut sensors = self.list(visitor);
        sensors.sort_by_cached_key(|one| (one.progress, natural(one.sensor.name.as_str())));
        let total = sensors.len();
        let can_move = |one: &&Listed<'_>| one.highest_offer(context, visitor).is_some();
        let highest = sensors.iter().filter_map(|one| one.highest_offer(context, visitor)).max();
        let form = (highest.filter(|_| visitor.has(Role::Operator)))
            .map(|highest| self.form(&Vec::from_iter(sensors.iter().filter(can_move)), highest));
        let (sensors, pager) = visitor.paged(sensors, "sensor")?;
        let rows = sensors.iter().map(|one| {
            let name = format!("Select {}", one.sensor.name);
            let check = form.as_ref().map(|form| match can_move(&one) {
                true => form.check("sensor", one.id, name),
                false => Text::default(),
            });
            check.into_iter().chain(one.cells(context, visitor))
        });
        let columns =
            ["Sensor", "Labels", "Status", "Assigned", "Running", "Mode"].map(Column::from);
        let columns = form.as_ref().map(|_| Column::select()).into_iter().chain(columns);

        let filters = [
            ("status", "Status", self.status),
            ("label", "Label", self.label),
            ("in", "Mode", self.in_mode),
        ];
        let chips = filters.into_iter().filter(|(.., value)| !value.is_empty());
        let chips = Vec::from_iter(chips.map(|(name, title, value)| {
            let without = visitor.here_with(&[(name, ""), ("page", "")]);
            Text::filter_chip(without, format_args!("{title}: {}", value.replace('_', " ")))
        }));
        let empty = if chips.is_empty() { empty } else { "No sensor matches these filters." };
        let hint = if form.is_some() { ". Select some to change their mode." } else { "" };
        let table = Table::new(columns, rows, empty).total(counted(total as u64, "sensor") + hint);
        let chips = (!chips.is_empty()).then(|| Block::text(Text::join(chips, " ")));
        Ok([chips, form.map(Block::from), Some(table.into()), pager]
            .into_iter()
            .flatten()
            .collect())
    }

    /// Returns the form for the sensors whose mode can change. It offers no mode above `highest`.
    fn form(&self, sensors: &[&Listed<'_>], highest: Mode) -> Form {
        let labels: BTreeSet<_> = sensors.iter().flat_map(|one| &one.sensor.labels).collect();
        let labels = labels.into_iter().map(|label| (label.as_str(), label.as_str()));
        // No mode is chosen at first, so that a hasty click cannot switch enforcement off.
        let modes = Mode::ALL
            .iter()
            .filter(|mode| **mode <= highest)
            .map(|mode| (mode.to_string(), mode_name(*mode)));
        let fields = [
            Field::hidden("policy", self.policy),
            Field::hidden("status", self.status),
            Field::hidden("label", self.label),
            Field::hidden("in", self.in_mode),
            Field::select(
                "also",
                "Add listed sensors by label",
                [("", "None")].into_iter().chain(labels),
            )
            .optional(),
            Field::select("mode", "New mode", [(String::new(), "Choose")].into_iter().chain(modes)),
            Field::line("reason", "Reason"),
        ];
        Form::post(ENFORCEMENT, fields, "Change mode").selection(sensors.len(), "sensors")
    }
}

impl Listed<'_> {
    /// Whether the sensor has been set to a mode above observe, or still reports one.
    pub(super) fn is_raised(&self) -> bool {
        self.policy.mode.max(self.policy.applied_mode) != Mode::Observe
    }

    fn has_label(&self, label: &str) -> bool {
        self.sensor.labels.iter().any(|own| own.as_str() == label)
    }

    /// Returns the highest mode that the sensor can be changed to now, if there is any.
    fn highest_offer(&self, context: &FleetContext, visitor: &Visitor) -> Option<Mode> {
        let state = visitor.view.state();
        let next = Mode::ALL.iter().copied().find(|mode| *mode > self.policy.mode);
        next.filter(|_| enforcement::obstacle(context, state, self.id, visitor.now()).is_none())
            .or(enforcement::needs_entry(state, self.id, Mode::Observe).then_some(Mode::Observe))
    }

    fn cells(&self, context: &FleetContext, visitor: &Visitor) -> [Text; 6] {
        let (state, now) = (visitor.view.state(), visitor.now());
        let SensorPolicy { assigned, applied, mode, rejected, .. } = &self.policy;
        let version = |assignment: &Option<Assignment>| {
            let link = assignment.as_ref().map(|one| version_link(&one.policy, one.version));
            Text::or(link, "nothing")
        };
        let chip = |label: &Label| {
            Text::chip_link(visitor.here_with(&[("label", label.as_str()), ("page", "")]), label)
        };
        let distrust = (state.trust(self.sensor, now))
            .filter(|trust| matches!(trust, Trust::Quarantined | Trust::Expired));
        // Any other status already says why the mode cannot go up.
        let obstacle = enforcement::obstacle(context, state, self.id, now)
            .filter(|_| self.progress == Progress::Applied && *mode != Mode::Enforced)
            .map(|problem| Text::muted(format_args!("Cannot go up: it {problem}.")));
        let tone = if distrust.is_some() { Tone::Warning } else { self.progress.tone() };
        [
            Text::icon(tone, Icon::Sensor) + named(visitor, "sensor", self.id),
            Text::join(self.sensor.labels.iter().map(chip), " "),
            (distrust.map(trust_badge).unwrap_or_default())
                .then(Text::badge(self.progress.tone(), self.progress.name()))
                .then(rejected.as_ref().map(Text::plain).unwrap_or_default()),
            version(assigned),
            version(applied),
            Text::plain(mode_name(*mode))
                .then(mode_lag(&self.policy))
                .then(obstacle.unwrap_or_default()),
        ]
    }
}

/// Changes the mode of the sensors that a form names, and returns to the form's page. The form
/// needs only `sensor`, `mode` and `reason`, so a sensor's own page can have one too.
pub(super) async fn change_mode(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let (caller, input): (Operator, _) = (visitor.caller()?, &visitor.input);
    let mode: Mode =
        input.optional("mode")?.ok_or_else(|| Input::refuse("mode", "choose a mode"))?;
    let new = NewMode { mode, reason: Some(input.required("reason")?) };
    // The first sending of a form changes what its filter lists, so a repeat is known by the form.
    let request = input.digest().to_string();
    let ids = if caller.answered(&request)?.is_some() {
        BTreeSet::new()
    } else {
        chosen(&context, &visitor)?
    };
    let selection = Selection { ids: &ids, labels: &BTreeSet::new() };
    let mut receipts =
        enforcement::change_all(&context, &caller, &selection, &new, &request).await?;
    let entries = receipts.len() as u64;
    let receipt = receipts.pop().ok_or_else(|| {
        let these = if ids.len() == 1 { "this sensor is" } else { "these sensors are" };
        Input::refuse("mode", format!("{these} already {}. Nothing was changed", mode.in_words()))
    })?;
    visitor.back_from_many(&Appended { entries, receipt })
}

/// Returns the enrolled sensors that are assigned this policy or run it. With an empty name, it
/// returns them all.
pub(super) fn listed<'a>(visitor: &'a Visitor, name: &str) -> Vec<Listed<'a>> {
    let state = visitor.view.state();
    let is_meant = |assignment: &Option<Assignment>| {
        assignment.as_ref().is_some_and(|one| name.is_empty() || one.policy.as_str() == name)
    };
    let enrolled = state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
    let listed = enrolled.filter_map(|(id, sensor)| {
        let policy = policy_of(state.policies(), id, sensor);
        let (is_assigned, is_running) = (is_meant(&policy.assigned), is_meant(&policy.applied));
        let progress = match policy.status {
            _ if !name.is_empty() && !is_assigned && !is_running => return None,
            SensorPolicyStatus::Degraded => Progress::Degraded,
            _ if is_running && !is_assigned => Progress::Unassigned,
            SensorPolicyStatus::Compromised => Progress::Compromised,
            SensorPolicyStatus::Rejected => Progress::Rejected,
            SensorPolicyStatus::Pending => Progress::Pending,
            SensorPolicyStatus::Unassigned => Progress::Unassigned,
            SensorPolicyStatus::Applied => Progress::Applied,
            SensorPolicyStatus::None => Progress::NoPolicy,
        };
        Some(Listed { id, sensor, policy, progress })
    });
    listed.collect()
}

pub(super) fn mode_name(mode: Mode) -> &'static str {
    match mode {
        Mode::Enforced => "Enforced",
        Mode::EnforceReady => "Ready to enforce",
        _ => "Observe",
    }
}

/// Returns the ticked sensors, together with those that a label or "select all" adds.
fn chosen(context: &FleetContext, visitor: &Visitor) -> Answer<BTreeSet<Id>> {
    let input = &visitor.input;
    let ticked =
        input.all("sensor").map(|text| enforcement::enrolled(&visitor.view, visitor.now(), text));
    let mut ids: BTreeSet<_> = ticked.collect::<Answer<_>>()?;
    let mut listed = Filter::read(input, input.text("policy")).list(visitor);
    listed.retain(|one| one.highest_offer(context, visitor).is_some());
    let all = input.optional::<usize>(Form::ALL)?;
    if let Some(told) = all.filter(|told| *told != listed.len()) {
        let detail = format!(
            "You selected {}, but the list now has {}. Nothing was changed. Check the list, and try again.",
            counted(told as u64, "sensor"),
            listed.len()
        );
        return Err(Refusal::bad_request("form_invalid", detail));
    }
    let added = listed.iter().filter(|one| all.is_some() || one.has_label(input.text("also")));
    ids.extend(added.map(|one| one.id.clone()));
    if ids.is_empty() {
        return Err(Refusal::bad_request("form_invalid", "Select at least one sensor."));
    }
    Ok(ids)
}
