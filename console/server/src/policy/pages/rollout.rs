//! A policy's Rollout tab: its assignments, and the sensors that are assigned it or run it.

use std::cmp::Reverse;

use axum::extract::State;
use sigledger_api::policy::{NewAssignment, PolicyView};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::policy::{Assignment, Target};
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{
    Block, Dialog, Field, Form, Icon, Input, Page, Stat, Table, Text, Tone, url,
};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::sensors::{Filter, Listed, Progress, listed};
use super::shared::{frame, version_link};
use crate::fleet::context::Shared;
use crate::fleet::pages::sensor_field;
use crate::policy::{assignment, packs};
use sigledger_views::Reach;

/// The most assignments that each table shows. Every sensor's own row says what it is assigned.
const MAX_SHOWN: usize = 10;

pub(crate) async fn show(
    State(context): Shared,
    visitor: Visitor,
    Segment(name): Segment<String>,
) -> Answer<Page> {
    let policy = packs::find_policy(&visitor.runtime, &visitor.caller, &name)?;
    let sensors = listed(&visitor, policy.name.as_str());
    let reach = Reach::of(visitor.view.state());
    let stat = |progress: Progress| {
        let count = sensors.iter().filter(|one| one.progress == progress).count();
        let is_usual =
            matches!(progress, Progress::Applied | Progress::Pending | Progress::Rejected);
        (!sensors.is_empty() && (count > 0 || is_usual)).then(|| Stat {
            label: Text::badge(progress.tone(), progress.name()),
            value: count.to_string(),
            path: url(&format!("/policies/{}", policy.name), &[("status", progress.name())]),
        })
    };
    let stats = [
        Progress::Applied,
        Progress::Pending,
        Progress::Rejected,
        Progress::Unassigned,
        Progress::Degraded,
        Progress::Compromised,
    ];
    let stats = Vec::from_iter(stats.into_iter().filter_map(stat));
    let current = assignments(&visitor, &reach, &policy.assignments);
    let overridden = (!policy.overridden.is_empty()).then(|| {
        let why = "Newer assignments override these. A sensor gets one of them only if no newer assignment names it or its labels.";
        Block::folded(
            counted(policy.overridden.len() as u64, "overridden assignment"),
            [Block::text(why), assignments(&visitor, &reach, &policy.overridden).into()],
        )
    });
    let table = Filter::read(&visitor.input, policy.name.as_str()).table(
        &context,
        &visitor,
        "No sensor is assigned this policy, and none runs it.",
    )?;
    Ok(frame(&visitor, &policy, "")
        .actions(assign_dialog(&visitor, &policy, None))
        .with(banner(&policy, &sensors))
        .with_all((!stats.is_empty()).then_some(Block::Stats(stats)))
        .with(Block::Heading("Current assignments"))
        .with(current)
        .with_all(overridden)
        .with(Block::Heading("Sensors"))
        .with_all(table))
}

pub(crate) async fn assign(visitor: Visitor, Segment(name): Segment<Id>) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    if input.flag("label") == input.flag("sensor") {
        return Err(Input::refuse("label", "choose either a label or a sensor"));
    }
    let new = NewAssignment {
        version: Some(input.count("version")?),
        sensor: input.optional("sensor")?,
        label: input.optional("label")?,
        reason: input.optional("reason")?,
    };
    let receipt = assignment::assign(&caller, name.as_str(), new).await?;
    Done::at(&format!("/policies/{name}"), &receipt)
}

/// Returns the dialog that assigns `version`, or any version. There is none if the visitor is not
/// an operator, or if every such version was signed by a compromised key.
pub(super) fn assign_dialog(
    visitor: &Visitor,
    policy: &PolicyView,
    version: Option<u64>,
) -> Option<Dialog> {
    let sound = policy.versions.iter().rev().filter(|one| !one.compromised).map(|one| one.version);
    let sound: Vec<_> = sound.filter(|number| version.is_none_or(|only| only == *number)).collect();
    (visitor.has(Role::Operator) && !sound.is_empty()).then(|| {
        let fields = [
            Field::select("version", "Version", sound.iter().map(|one| (one, format!("v{one}"))))
                .hint("To roll back, assign an older version."),
            Field::line("label", "Label")
                .optional()
                .hint("For every sensor that has this label, or gets it later."),
            sensor_field(visitor, "None, use the label").optional(),
            Field::reason().optional(),
        ];
        let form = Form::post(format!("/policies/{}/assign", policy.name), fields, "Assign");
        let effect =
            "A sensor runs one policy, so this replaces what these sensors are assigned now.";
        Dialog::new("Assign a version", [Block::text(effect), form.into()])
            .title(format_args!("Assign {}", policy.name))
            .named("assign")
            .primary()
    })
}

pub(super) fn target(visitor: &Visitor, assignment: &Assignment) -> Text {
    match &assignment.target {
        Target::Sensor(id) => named(visitor, "sensor", id),
        Target::Label(label) => Text::chip_link(url("/fleet", &[("label", label.as_str())]), label),
    }
}

/// Says which versions the sensors run, and whether the rollout needs a person.
fn banner(policy: &PolicyView, sensors: &[Listed<'_>]) -> Block {
    let running = policy.versions.iter().rev().filter(|version| version.running > 0);
    let running = Vec::from_iter(running.map(|version| {
        format!("v{} runs on {}", version.version, counted(version.running, "sensor"))
    }));
    let headline =
        if running.is_empty() { "No sensor runs this policy".into() } else { running.join(", ") };
    let worst = sensors.iter().map(|one| one.progress).min();
    let count = sensors.iter().filter(|one| Some(one.progress) == worst).count();
    let some = counted(count as u64, "sensor");
    let detail = match worst {
        Some(Progress::Compromised) => {
            format!("A version whose key is compromised is assigned to {some}. Assign another.")
        }
        Some(Progress::Rejected) => format!("{some} rejected a change. The table says why."),
        Some(Progress::Degraded) => format!("{some} loaded unsigned files."),
        Some(Progress::Unassigned) => {
            format!("It still runs on {some} that it is no longer assigned to.")
        }
        Some(Progress::Pending) => format!("Waiting for {some} to apply a change."),
        Some(_) => "Every sensor that is assigned this policy has reported applying it.".into(),
        None => "Publishing changes no sensor. Assign a version to a label or a sensor.".into(),
    };
    let idle = policy.versions.last().filter(|newest| {
        worst.is_some() && !newest.compromised && newest.assigned + newest.running == 0
    });
    let idle =
        idle.map(|newest| format!(" The newest version, v{}, is on no sensor.", newest.version));
    Block::banner(
        worst.map_or(Tone::Neutral, Progress::tone),
        headline,
        detail + &idle.unwrap_or_default(),
    )
}

fn assignments(visitor: &Visitor, reach: &Reach<'_>, all: &[Assignment]) -> Table {
    let mut shown = Vec::from_iter(all);
    shown.sort_by_key(|one| (matches!(one.target, Target::Sensor(_)), Reverse(one.index)));
    let rows = shown.into_iter().take(MAX_SHOWN).map(|assignment| {
        let following = reach.following(assignment);
        let (icon, named) = match &assignment.target {
            Target::Label(label) => (Icon::Label, reach.labelled(label)),
            Target::Sensor(_) => (Icon::Sensor, following),
        };
        let others = (named > following).then(|| {
            Text::muted(format_args!("overridden for {}", counted(named - following, "sensor")))
        });
        [
            Text::icon(Tone::Neutral, icon) + target(visitor, assignment),
            version_link(&assignment.policy, assignment.version),
            Text::plain(counted(following, "sensor")).then(others.unwrap_or_default()),
            Text::entry(assignment.index),
        ]
    });
    let table = Table::new(
        ["Assigned to", "Version", "Applies to", "Ledger"],
        rows,
        "This policy has no current assignment.",
    );
    match all.len() {
        ..=MAX_SHOWN => table,
        total => table.total(format!(
            "{MAX_SHOWN} of {total} assignments. Labels come first, and then the newest."
        )),
    }
}
