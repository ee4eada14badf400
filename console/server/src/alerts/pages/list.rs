//! The page that lists alerts, and the form that acknowledges them.

use std::cmp::Reverse;

use axum::extract::State;
use sigledger_api::Decision;
use sigledger_api::alert::Alert;
use sigledger_api::fleet::Appended;
use sigledger_runtime::callers::Analyst;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries::subject;
use sigledger_runtime::pages::kit::{Block, Column, Field, Form, Input, Page, Table, Text};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use crate::alerts::context::Shared;
use crate::alerts::review;
use crate::fleet::pages::{section, severity_badge};

const SHOWN_PAST: usize = 50;

pub(crate) async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let all = review::all(&context, &visitor.caller()?).await?;
    let (mut open, mut past): (Vec<_>, Vec<_>) = all.into_iter().partition(review::needs_attention);
    open.sort_by_key(|alert| Reverse((alert.severity, alert.raised_at)));
    past.sort_by_key(|alert| Reverse(alert.raised_at));
    let (open, pager) = visitor.paged(open, "alert")?;

    let cells = |alert: &Alert| {
        let detail = Text::dated(&alert.finding.detail).then(Text::code(&alert.finding.code));
        [
            severity_badge(alert.severity),
            detail,
            subject(&visitor, &alert.finding.subject),
            alert.raised_at.into(),
        ]
    };
    let columns = ["Severity", "What", "About", "Since"];
    let form = Form::post("/fleet/alerts", [Field::reason().optional()], "Acknowledge").inline();
    let rows = open.iter().map(|alert| {
        [form.check("alert", &alert.id, format!("Select alert {}", alert.id))]
            .into_iter()
            .chain(cells(alert))
    });
    let table = Table::new(
        [Column::select()].into_iter().chain(columns.map(Column::from)),
        rows,
        "No alert is open.",
    );
    let form = (!open.is_empty()).then(|| Block::card("With the selected alerts", [form.into()]));

    let rows = past.iter().take(SHOWN_PAST).map(|alert| {
        let seen =
            alert.acknowledged.map(|index| Text::plain("acknowledged in ") + Text::entry(index));
        let ended =
            alert.ended_at.map_or_else(|| "still holds".into(), |at| Text::plain("ended ") + at);
        let [severity, what, about, since] = cells(alert);
        [severity, what, about, since.then(ended).then(seen.unwrap_or_default())]
    });
    let past_table = Table::new(columns, rows, "");
    let past =
        (!past.is_empty()).then(|| Block::card("Acknowledged or ended", [past_table.into()]));
    Ok(section(&visitor, "/fleet/alerts").with(table).with_all(pager).with_all(form).with_all(past))
}

pub(crate) async fn acknowledge(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let (input, caller): (_, Analyst) = (&visitor.input, visitor.caller()?);
    let ids = input.all("alert").map(str::parse).collect::<Result<Vec<_>, _>>();
    let ids = ids.ok().filter(|ids| !ids.is_empty());
    let ids = ids.ok_or_else(|| Input::refuse("alert", "select at least one alert"))?;
    let decision = Decision { reason: input.optional("reason")? };
    let appended: Appended = review::acknowledge(&context, &caller, &ids, &decision).await?;
    visitor.back_from_many(&appended)
}
