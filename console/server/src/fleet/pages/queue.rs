//! Requests that wait for an operator, and those that were refused.

use std::collections::BTreeSet;
use std::time::Duration;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use sigledger_api::fleet::{Attempt, BulkApproval, SensorView};
use sigledger_core::access::Role;
use sigledger_core::fleet::{EnrollmentApproved, EnrollmentDenied, Fleet, Sensor, Stage};
use sigledger_core::text::counted;
use sigledger_core::{EventType, Id};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Block, Button, Column, Field, Form, Icon, Input, Page, Style, Table, Text, Tone,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term};

use super::shared::{link, path_of, section, token_link};
use super::{bulk, request};
use crate::fleet::context::{FleetContext, Shared};
use crate::fleet::{queue, sensors};

const SHOWN_ATTEMPTS: usize = 20;
const SHOWN_DECISIONS: usize = 5;
const CHECK: &str = "Before you approve a machine, check that it printed the same fingerprint.";

pub(crate) async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let attempts = queue::refused_attempts(&context, &visitor.caller);
    let blocks = visitor.reading(move |visitor| requests(&context, visitor)).await?;
    let page = section(&visitor, "/fleet/queue").live().with_all(blocks);
    Ok(page.with_all((!attempts.is_empty()).then(|| refused(&visitor, &attempts))))
}

/// Names the selected requests, and asks whether to decide them. It changes nothing.
pub(crate) async fn confirm(visitor: Visitor) -> Answer<Page> {
    let (input, _): (_, Operator) = (&visitor.input, visitor.caller()?);
    let newest = input.optional("newest")?.unwrap_or(u64::MAX);
    let ids = bulk::selected(input, "request", || {
        let fleet = visitor.view.state().fleet();
        let all = waiting(fleet)
            .filter(|(id, sensor)| sensor.stage_entry <= newest && is_plain(fleet, id, sensor));
        Ok(all.map(|(id, _)| id.clone()).collect())
    })?;
    confirmation(&visitor, &ids)
}

/// Decides the requests that the confirmation named, or none of them.
pub(crate) async fn decide_all(visitor: Visitor) -> Answer<Response> {
    let (input, caller): (_, Operator) = (&visitor.input, visitor.caller()?);
    let (ids, approves): (BTreeSet<Id>, _) = (input.list("sensors")?, approves(input)?);
    let decided = async {
        let (chosen, reason): (Vec<_>, _) =
            (ids.iter().map(Id::as_str).collect(), input.optional("reason")?);
        if !approves {
            return queue::deny_all(&caller, &chosen, reason).await;
        }
        let sensors = chosen.into_iter().map(str::to_owned).collect();
        queue::approve_all(&caller, BulkApproval { sensors, reason, on_conflict: None }).await
    };
    Ok(match decided.await {
        Ok(appended) => visitor.back_from_many(&appended)?.into_response(),
        // The confirmation answered a form, so it has no address at which the frame could show it again.
        Err(refusal) => confirmation(&visitor, &ids)?.refused(refusal).into_response(),
    })
}

fn approves(input: &Input) -> Answer<bool> {
    match input.text("action") {
        "approve" => Ok(true),
        "deny" => Ok(false),
        _ => Err(Input::refuse("action", "choose a decision")),
    }
}

fn confirmation(visitor: &Visitor, ids: &BTreeSet<Id>) -> Answer<Page> {
    let (input, requests) = (&visitor.input, bulk::by_name(visitor, ids)?);
    let (label, effect, style) = match approves(input)? {
        true => ("Approve", format!("Each gets a certificate. {CHECK}"), Style::Primary),
        false => ("Deny", "They get no certificate.".to_owned(), Style::Danger),
    };
    let title = format!("{label} {}", counted(ids.len() as u64, "request"));
    let rows = requests.iter().map(|(id, request)| {
        [Text::link(path_of(id), &request.name), Text::code(request.identity_key.fingerprint())]
    });
    let fields = [
        Field::hidden("action", input.text("action")),
        Field::hidden("sensors", Vec::from_iter(ids.iter().map(Id::as_str)).join(" ")),
        Field::reason().optional().value(input.text("reason")),
    ];
    Ok(visitor
        .page(format_args!("{title}?"))
        .under("/fleet/queue", "Queue")
        .actions([Button::new(&visitor.address, "Cancel")])
        .with(Block::notice(Tone::Neutral, effect))
        .with(Table::new(["Name", "Fingerprint"], rows, ""))
        .with(Form::post("/fleet/queue/decide", fields, title).style(style)))
}

/// Lists the last hour's latest decisions, which say what became of a request that has left the queue.
fn decided(visitor: &Visitor) -> Answer<Option<Block>> {
    let types = [EnrollmentApproved::NAME, EnrollmentDenied::NAME];
    let filters = vec![types.map(|name| Term::Type(name.to_owned())).into()];
    let query = Query { filters, reverse: true, limit: SHOWN_DECISIONS, ..Query::default() };
    let found = visitor.view.search(&query)?.into_iter();
    let mut latest = found.map(|at| entry_at(&visitor.view, at)).collect::<Answer<Vec<_>>>()?;
    latest.retain(|entry| visitor.now().since(entry.body().at) < Duration::from_secs(3600));
    let card = || Block::card("Latest decisions", [entries::table(visitor, &latest, "").into()]);
    Ok((!latest.is_empty()).then(card))
}

fn waiting(fleet: &Fleet) -> impl Iterator<Item = (&Id, &Sensor)> {
    fleet.sensors().filter(|(_, sensor)| sensor.stage == Stage::Pending)
}

/// Whether a request has no conflict or warning, so that it can be decided together with others.
fn is_plain(fleet: &Fleet, id: &Id, request: &Sensor) -> bool {
    request.merge_into.is_none()
        && queue::caution(fleet, request).is_none()
        && queue::conflicts(fleet, id, request).next().is_none()
}

/// Lists the requests, oldest first. Those that need a decision of their own come before the rest.
fn requests(context: &FleetContext, visitor: &Visitor) -> Answer<Vec<Block>> {
    let (view, now) = (&visitor.view, visitor.now());
    let fleet = view.state().fleet();
    let mut all: Vec<_> =
        waiting(fleet).map(|(id, sensor)| (is_plain(fleet, id, sensor), id, sensor)).collect();
    all.sort_by_key(|(is_plain, _, sensor)| (*is_plain, sensor.stage_entry));
    let total = all.iter().filter(|(is_plain, ..)| *is_plain).count();
    let newest = all.last().map_or(0, |(.., sensor)| sensor.stage_entry);
    let (shown, pager) = visitor.paged(all, "request")?;
    let (mut blocks, mut plain) = (Vec::new(), Vec::new());
    for (is_plain, id, sensor) in shown {
        let sensor = sensors::view_of(context, view, id, sensor, now);
        match is_plain {
            true => plain.push(sensor),
            false => blocks.push(request::card(visitor, &sensor)),
        }
    }
    let form = (visitor.has(Role::Operator) && !plain.is_empty()).then(|| selection(total, newest));
    if blocks.is_empty() || !plain.is_empty() {
        blocks.extend(form.is_some().then(|| Block::text(CHECK)));
        blocks.push(
            table(visitor, &plain, form.as_ref()).total(counted(total as u64, "request")).into(),
        );
    }
    let rest = pager.into_iter().chain(form.map(Block::from)).chain(decided(visitor)?);
    Ok(blocks.into_iter().chain(rest).collect())
}

/// Returns the bar for the ticked requests. Its button sends `newest`, the entry of the newest
/// request that was counted, so that "all" cannot include one that came later. A hidden field would
/// change the form's id, and a refresh would then lose what was typed.
fn selection(total: usize, newest: u64) -> Form {
    let options = [("", "Choose"), ("approve", "Approve"), ("deny", "Deny")];
    let fields =
        [Field::select("action", "Decision", options), Field::line("reason", "Reason").optional()];
    let form = Form::post("/fleet/queue", fields, "").selection(total, "requests");
    form.choice("newest", newest, "Continue", Style::Primary)
}

fn table(visitor: &Visitor, requests: &[SensorView], form: Option<&Form>) -> Table {
    let rows = requests.iter().map(|sensor| {
        let check =
            form.map(|form| form.check("sensor", &sensor.id, format!("Select {}", sensor.name)));
        check
            .into_iter()
            .chain([
                link(sensor),
                Text::code(sensor.fingerprint),
                sensor.token.as_ref().map(|id| token_link(visitor, id)).unwrap_or_default(),
                sensor.address.as_ref().map(Text::plain).unwrap_or_default(),
                Text::ago(sensor.requested_at),
            ])
            .chain(form.map(|_| Text::chip_link(path_of(&sensor.id), "Approve or deny")))
    });
    let columns = ["Name", "Fingerprint", "Token", "Address", "Asked"].map(Column::from);
    let columns = form.map(|_| Column::select()).into_iter().chain(columns);
    let columns = columns.chain(form.map(|_| Column::from("Decision")));
    let empty = "No request is waiting. A machine appears here when it asks to enroll.";
    Table::new(columns, rows, empty)
}

fn refused(visitor: &Visitor, attempts: &[Attempt]) -> Block {
    let rows = attempts.iter().take(SHOWN_ATTEMPTS).map(|attempt| {
        [
            Text::icon(Tone::Bad, Icon::Block) + Text::plain(&attempt.name),
            Text::badge(Tone::Bad, attempt.code.replace('_', " ")),
            token_link(visitor, &attempt.token),
            attempt.address.as_ref().map(Text::plain).unwrap_or_default(),
            Text::plain(attempt.count),
            Text::ago(attempt.at),
        ]
    });
    let table =
        Table::new(["Name", "Why", "Token", "Address", "Attempts", "Last attempt"], rows, "");
    let table = match attempts.len() > SHOWN_ATTEMPTS {
        true => table.total(format!("The latest {SHOWN_ATTEMPTS} are shown.")),
        false => table,
    };
    Block::card("Refused requests", [table.into()])
}
