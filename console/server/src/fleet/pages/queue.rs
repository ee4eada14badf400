//! Requests that wait for an operator, and those that were refused.

use sigledger_api::Decision;
use sigledger_api::fleet::{
    Approval, Attempt, BulkApproval, Conflict, ConflictKind, SensorQuery, SensorView,
};
use sigledger_core::access::Role;
use sigledger_core::fleet::{EnrollmentDenied, Stage};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Body, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{Block, Column, Field, Form, Input, Page, Table, Text, Tone};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::{link, section, standing_badge};
use crate::fleet::{queue, refusals, sensors};

const SHOWN_ATTEMPTS: usize = 20;

pub(crate) async fn show(visitor: Visitor) -> Answer<Page> {
    let attempts = refusals::list_attempts(visitor.state(), visitor.caller()?).await.0.items;
    let (context, view, now) = (visitor.context(), &visitor.view, visitor.now());
    let query = SensorQuery { status: Some(Stage::Pending), ..SensorQuery::default() };
    let mut waiting: Vec<_> = sensors::matching(context, view, now, &query).collect();
    waiting.sort_by_key(|(_, sensor)| sensor.stage_entry);
    let (waiting, pager) = visitor.paged(waiting, "request")?;
    let waiting = waiting.into_iter().map(|(id, it)| sensors::show(context, view, id, it, now));
    let (doubtful, plain): (Vec<_>, Vec<_>) = waiting.partition(|it| {
        !it.conflicts.is_empty() || it.caution.is_some() || it.merge_into.is_some()
    });

    let mut page =
        section(&visitor, "/fleet/queue").with_all(doubtful.iter().map(|it| request(&visitor, it)));
    if doubtful.is_empty() || !plain.is_empty() {
        page = page.with_all(ordinary(&visitor, &plain));
    }
    Ok(page.with_all(pager).with_all((!attempts.is_empty()).then(|| refused(&visitor, attempts))))
}

/// The requests that nothing speaks against, which can be decided together.
fn ordinary(visitor: &Visitor, requests: &[SensorView]) -> Vec<Block> {
    let form = (visitor.has(Role::Operator) && !requests.is_empty()).then(|| {
        let action =
            Field::select("action", "Decision", [("approve", "Approve"), ("deny", "Deny")]);
        Form::post("/fleet/queue", [action, Field::reason().optional()], "Apply").inline()
    });
    let rows = requests.iter().map(|it| {
        let check =
            form.as_ref().map(|form| form.check("sensor", &it.id, format!("Select {}", it.name)));
        check.into_iter().chain([
            link(it),
            Text::code(it.fingerprint),
            it.token.as_ref().map(|id| named(visitor, "token", id)).unwrap_or_default(),
            it.address.as_ref().map(Text::plain).unwrap_or_default(),
            it.requested_at.into(),
        ])
    });
    let columns = ["Name", "Fingerprint", "Token", "From", "Asked"].map(Column::from);
    let columns = form.as_ref().map(|_| Column::select()).into_iter().chain(columns);
    let table = Table::new(columns, rows, "No request is waiting.");
    let form = form.map(|form| Block::card("With the selected requests", [form.into()]));
    [table.into()].into_iter().chain(form).collect()
}

/// One request, with what it conflicts with and the form that decides it.
pub(crate) fn request(visitor: &Visitor, sensor: &SensorView) -> Block {
    let conflict = |Conflict { kind, sensor, status, last_seen }: &Conflict| {
        let how = match kind {
            ConflictKind::Name => "It has the name of ",
            _ => "It may be a copy: its request was signed with the key of ",
        };
        let seen = last_seen.map(|at| Text::plain(", last seen ") + at).unwrap_or_default();
        let other = named(visitor, "sensor", sensor) + " (" + Text::code(sensor) + ") ";
        Block::notice(
            Tone::Warning,
            Text::plain(how) + other + standing_badge(*status, None) + seen,
        )
    };
    let mut blocks: Vec<_> = sensor.conflicts.iter().map(conflict).collect();
    blocks.extend(
        sensor.caution.as_ref().map(|why| Block::notice(Tone::Bad, format!("Take care: {why}."))),
    );
    blocks.push(Block::known([
        (
            "Fingerprint",
            Some(
                Text::code(sensor.fingerprint)
                    .then(Text::muted("The machine has printed it too. Compare the two.")),
            ),
        ),
        ("Takes over", sensor.merge_into.as_ref().map(|id| named(visitor, "sensor", id))),
        ("Token", sensor.token.as_ref().map(|id| named(visitor, "token", id))),
        ("From", sensor.address.as_ref().map(Text::plain)),
        ("Asked", Some(sensor.requested_at.into())),
    ]));
    if visitor.has(Role::Operator) {
        let choice = Field::select("decision", "Decision", choices(sensor));
        let fields = [choice.causes(&["conflict_needs_choice"]), Field::reason().optional()];
        let action = format!("/fleet/sensors/{}/decide", sensor.id);
        blocks.push(Form::post(action, fields, "Decide").inline().into());
    }
    Block::card(format!("{} asks to enroll", sensor.name), blocks)
}

/// Each value is `deny`, `approve`, or a resolution and then the id of the other sensor.
fn choices(sensor: &SensorView) -> Vec<(String, String)> {
    let rivals =
        sensor.conflicts.iter().filter(|it| matches!(it.status, Stage::Enrolled | Stage::Approved));
    let mut choices = match rivals.clone().next() {
        // Nothing is chosen for the operator where there is a conflict.
        Some(_) if sensor.merge_into.is_none() => {
            vec![
                (String::new(), "Choose".into()),
                ("keep_both".into(), "Approve, and keep both".into()),
            ]
        }
        _ => {
            return [("approve", "Approve"), ("deny", "Deny")]
                .map(|(a, b)| (a.into(), b.into()))
                .into();
        }
    };
    for Conflict { sensor: other, .. } in rivals.filter(|it| it.status == Stage::Enrolled) {
        choices.push((format!("replace {other}"), format!("Approve, and revoke {other}")));
        choices.push((
            format!("merge {other}"),
            format!("Approve, to take over the record of {other}"),
        ));
    }
    choices.push(("deny".into(), "Deny".into()));
    choices
}

pub(crate) async fn decide(visitor: Visitor, id: Segment<String>) -> Answer<Done> {
    let (input, caller) = (&visitor.input, visitor.caller()?);
    let (decision, reason) = (input.required::<String>("decision")?, input.optional("reason")?);
    let (choice, other) =
        decision.split_once(' ').map_or((&*decision, None), |(a, b)| (a, Some(b.to_owned())));
    let on_conflict = match choice {
        "deny" => {
            return visitor
                .back(&queue::deny_sensor(caller, id, Body(Decision { reason })).await?.0);
        }
        "approve" => None,
        _ => Some(
            serde_json::from_value(choice.into()).map_err(|it| Input::refuse("decision", it))?,
        ),
    };
    let approval = Body(Approval { reason, on_conflict, other });
    visitor.back(&queue::approve_sensor(caller, id, approval).await?.0)
}

pub(crate) async fn decide_all(visitor: Visitor) -> Answer<Done> {
    let (input, caller): (_, Operator) = (&visitor.input, visitor.caller()?);
    let (chosen, reason): (Vec<_>, _) = (input.all("sensor").collect(), input.optional("reason")?);
    if chosen.is_empty() {
        return Err(Input::refuse("sensor", "select at least one request"));
    }
    visitor.back_from_many(&match input.text("action") {
        "deny" => caller.decide_each("sensor", &chosen, EnrollmentDenied { reason }.into()).await?,
        "approve" => {
            let sensors = chosen.into_iter().map(str::to_owned).collect();
            let bulk = BulkApproval { sensors, reason, on_conflict: None };
            queue::approve_sensors(caller, Body(bulk)).await?.0
        }
        _ => return Err(Input::refuse("action", "choose a decision")),
    })
}

fn refused(visitor: &Visitor, mut attempts: Vec<Attempt>) -> Block {
    attempts.sort_by_key(|it| std::cmp::Reverse(it.at));
    let rows = attempts.iter().take(SHOWN_ATTEMPTS).map(|it| {
        [
            Text::plain(&it.name),
            Text::badge(Tone::Bad, it.code.replace('_', " ")),
            named(visitor, "token", &it.token),
            it.address.as_ref().map(Text::plain).unwrap_or_default(),
            Text::plain(it.count),
            it.at.into(),
        ]
    });
    let table = Table::new(["Name", "Why", "Token", "From", "Times", "Last"], rows, "");
    Block::card("Requests that were refused", [table.into()])
}
