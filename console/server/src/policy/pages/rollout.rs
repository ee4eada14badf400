//! Which sensors have a policy, how far each has come, and in which mode.

use std::collections::BTreeSet;

use sigledger_api::policy::{NewAssignment, PolicyView, SensorPolicy};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Label, Sensor, Stage};
use sigledger_core::policy::{Assignment, EnforcementChanged, Mode, Target};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Body, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{
    Block, Column, Field, Form, Input, Page, Stat, Table, Text, Tone, natural, url,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::{frame, tone, version_link};
use crate::fleet::pages::sensor_field;
use crate::fleet::sensors::policy_of;
use crate::policy::{packs, rollout};

/// In the order in which they need a person.
const STATUSES: [&str; 5] = ["compromised", "rejected", "degraded", "pending", "applied"];

pub(crate) async fn show(visitor: Visitor, name: Segment<String>) -> Answer<Page> {
    let policy = packs::show_policy(visitor.state(), visitor.caller()?, name).await?.0;
    let mut sensors: Vec<_> = assigned(&visitor, policy.name.as_str()).collect();
    let stats = STATUSES.into_iter().rev().filter_map(|status| {
        let count = sensors.iter().filter(|(.., it)| it.status == status).count();
        (count > 0 || matches!(status, "applied" | "pending" | "rejected")).then(|| Stat {
            label: Text::badge(tone(status), status),
            value: count.to_string(),
            path: url(&format!("/policies/{}", policy.name), &[("status", status)]),
        })
    });
    let stats = Block::Stats(stats.collect());
    let labels: BTreeSet<_> =
        sensors.iter().flat_map(|(_, sensor, _)| &sensor.labels).cloned().collect();
    let form = (visitor.has(Role::Operator) && !sensors.is_empty())
        .then(|| mode_form(&policy.name, &labels));

    let wanted = visitor.input.text("status");
    sensors.retain(|(.., it)| wanted.is_empty() || it.status == wanted);
    sensors.sort_by_cached_key(|(_, sensor, it)| {
        (STATUSES.iter().position(|status| *status == it.status), natural(sensor.name.as_str()))
    });
    let (sensors, pager) = visitor.paged(sensors, "sensor")?;
    let rows = sensors.iter().map(|(id, sensor, standing)| {
        let check =
            form.as_ref().map(|form| form.check("chosen", id, format!("Select {}", sensor.name)));
        check.into_iter().chain([named(&visitor, "sensor", id)]).chain(row(standing))
    });
    let columns = ["Sensor", "Status", "Assigned", "Runs", "Enforcement"].map(Column::from);
    let empty = if wanted.is_empty() {
        "No sensor is assigned this policy."
    } else {
        "No sensor has this status."
    };
    let table =
        Table::new(form.as_ref().map(|_| Column::select()).into_iter().chain(columns), rows, empty);
    let all = (!wanted.is_empty()).then(|| {
        Block::text(Text::link(format!("/policies/{}", policy.name), "Show every status"))
    });
    let progress = [Some(stats), all, Some(table.into()), pager].into_iter().flatten();

    let steps = "A mode goes up one step at a time, and only for a healthy sensor. Going back to observe always works. The change is made for all of them or for none.";
    let rows = policy.assignments.iter().map(|it| {
        [target(&visitor, it), version_link(&it.policy, it.version), Text::entry(it.index)]
    });
    Ok(frame(&visitor, &policy, "")
        .with(Block::live("rollout", visitor.here_with(&[]), progress))
        .with_all(form.map(|form| Block::card("Enforcement", [Block::text(steps), form.into()])))
        .with(Block::card(
            "Assignments",
            [Table::new(
                ["To", "Version", "Made in"],
                rows,
                "There is none. Publishing changes no sensor.",
            )
            .into()],
        ))
        .with_all(assignment_form(&visitor, &policy, None)))
}

pub(crate) async fn assign(visitor: Visitor, Segment(name): Segment<Id>) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    if input.flag("label") == input.flag("sensor") {
        return Err(Input::refuse("label", "give a label or else a sensor"));
    }
    let new = NewAssignment {
        version: Some(input.count("version")?),
        sensor: input.optional("sensor")?,
        label: input.optional("label")?,
        reason: input.optional("reason")?,
    };
    let receipt = rollout::assign_policy(caller, Segment(name.to_string()), Body(new)).await?.0;
    Done::at(&format!("/policies/{name}"), &receipt)
}

pub(crate) async fn enforce(visitor: Visitor, Segment(name): Segment<Id>) -> Answer<Done> {
    let (caller, input): (Operator, _) = (visitor.caller()?, &visitor.input);
    let (mode, label): (Mode, Option<Label>) = (input.required("mode")?, input.optional("whom")?);
    let event = EnforcementChanged { mode, reason: Some(input.required("reason")?) };
    let mut chosen: Vec<_> = assigned(&visitor, name.as_str()).collect();
    chosen.retain(|(id, sensor, _)| match &label {
        Some(label) => sensor.labels.contains(label),
        None => input.all("chosen").any(|it| it == id.as_str()),
    });
    if chosen.is_empty() {
        return Err(Input::refuse("whom", "select at least one sensor"));
    }
    chosen.retain(|(.., standing)| standing.mode != mode);
    if chosen.is_empty() {
        return Err(Input::refuse("mode", format!("they are all in {mode} already")));
    }
    for (id, ..) in &chosen {
        rollout::check_not_halted(visitor.context(), &visitor.view, id, mode)?;
    }
    let ids: Vec<_> = chosen.iter().map(|(id, ..)| id.as_str()).collect();
    visitor.back_from_many(&caller.decide_each("sensor", &ids, event.into()).await?)
}

/// Every enrolled sensor.
pub(crate) fn standings(visitor: &Visitor) -> impl Iterator<Item = (&Id, &Sensor, SensorPolicy)> {
    let state = visitor.view.state();
    let enrolled = state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
    enrolled.map(move |(id, sensor)| (id, sensor, policy_of(state.policies(), id, sensor)))
}

/// For an operator, unless the version that is asked for, or else every version, is void.
pub(crate) fn assignment_form(
    visitor: &Visitor,
    policy: &PolicyView,
    version: Option<u64>,
) -> Option<Block> {
    let sound = policy.versions.iter().rev().filter(|it| !it.compromised).map(|it| it.version);
    let sound: Vec<_> = sound.filter(|it| version.is_none_or(|wanted| wanted == *it)).collect();
    (visitor.has(Role::Operator) && !sound.is_empty()).then(|| {
        let fields = [
            Field::select("version", "Version", sound.iter().map(|it| (it, it)))
                .hint("To roll back, assign an older version."),
            Field::line("label", "To the sensors with this label")
                .optional()
                .hint("Also to those that get it later."),
            sensor_field(visitor, "none: go by the label").optional(),
            Field::reason().optional().hint("Optional. It goes into the ledger, for ever."),
        ];
        let form = Form::post(format!("/policies/{}/assign", policy.name), fields, "Assign");
        Block::card("Assign a version", [form.into()])
    })
}

pub(crate) fn target(visitor: &Visitor, assignment: &Assignment) -> Text {
    match &assignment.target {
        Target::Sensor(id) => named(visitor, "sensor", id),
        Target::Label(label) => {
            Text::plain("label ") + Text::link(url("/fleet", &[("label", label.as_str())]), label)
        }
    }
}

fn assigned<'a>(
    visitor: &'a Visitor,
    policy: &'a str,
) -> impl Iterator<Item = (&'a Id, &'a Sensor, SensorPolicy)> {
    standings(visitor)
        .filter(move |(.., it)| it.assigned.as_ref().is_some_and(|it| it.policy.as_str() == policy))
}

fn row(standing: &SensorPolicy) -> [Text; 4] {
    let SensorPolicy { status, assigned, applied, mode, applied_mode, rejected } = standing;
    let link = |it: &Option<Assignment>| {
        Text::or(it.as_ref().map(|it| version_link(&it.policy, it.version)), "nothing")
    };
    let lag = (mode != applied_mode)
        .then(|| Text::badge(Tone::Waiting, format_args!("still {applied_mode}")));
    [
        Text::badge(tone(status), status)
            .then(rejected.as_ref().map(Text::plain).unwrap_or_default()),
        link(assigned),
        link(applied),
        Text::plain(mode).then(lag.unwrap_or_default()),
    ]
}

fn mode_form(policy: &Id, labels: &BTreeSet<Label>) -> Form {
    let labels = labels.iter().map(|label| (label.as_str(), format!("label {label}")));
    let fields = [
        Field::select("whom", "Sensors", [("", "selected".to_owned())].into_iter().chain(labels)),
        Field::select(
            "mode",
            "Mode",
            [Mode::Observe, Mode::EnforceReady, Mode::Enforced].map(|it| (it, it)),
        ),
        Field::reason(),
    ];
    Form::post(format!("/policies/{policy}/enforce"), fields, "Change the mode").inline()
}
