//! What needs a person.
//!
//! A *condition* is worked out from the state and the clock on every tick, and its alert ends when it
//! does. An *incident* is reported by the request that showed it, and its alert lasts until it has
//! been acknowledged and has stopped recurring. One code and subject have one alert at a time.

mod book;
pub(super) mod channels;
mod courier;
mod delivery;
mod mail;
mod recovery_key;
mod webhook;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::alert::{Alert, AlertQuery, Finding};
use sigledger_api::fleet::Appended;
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::access::AlertAcknowledged;
use sigledger_core::{Draft, Id, Receipt, Subject};
use sigledger_store::Proposal;
use utoipa_axum::routes;

pub(super) use self::book::{Alerts, Healths};
pub(super) use self::courier::{Courier, Route};
pub(super) use self::delivery::{Channel, NotifyArgs, deliver, read_secret};
use super::access::Analyst;
use super::http::{Answer, Body, Created, Params, Refusal, Routes, Segment, page_by_id};
use super::{Console, Shared, clock, fleet, guard, license, witness};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_alerts))
        .routes(routes!(acknowledge_alert))
        .routes(routes!(channels::list_channels))
        .routes(routes!(channels::test_channel))
}

pub(super) fn about(kind: &str, id: &Id, code: &str, detail: impl Into<String>) -> Finding {
    let subject = format!("{kind}:{id}").parse().unwrap_or_else(|_| Subject::ledger());
    Finding { code: code.to_owned(), subject, detail: detail.into() }
}

/// Brings the alerts up to date with the state and the clock.
pub(super) async fn refresh(console: &Console) -> Answer<()> {
    license::record_lapse(console).await?;
    // Taken first, so that an older view never overwrites what a newer one found.
    let mut book = console.alerts.book.lock().await;
    let (view, now) = console.read()?;
    let state = view.state();
    if console.is_shared() {
        book.reload(&console.notes)?;
        console.scrubbed.reload(&console.notes)?;
    }
    book.note_acknowledgements(state);
    // The leader alone writes the book. The others tell it what they have found.
    if !console.is_leading() {
        return Ok(());
    }
    let conditions = (console.others.findings().into_iter())
        .chain(of_this_host(console))
        .chain(license::alerts(console, state, now))
        .chain(fleet::findings(console, state, now))
        .chain(super::scrub::finding(console))
        .chain(super::sso::findings(console, state))
        .chain(witness::findings(console))
        .chain(console.alerts.failing_channels());
    book.update(conditions, console.alerts.take_incidents(), now);
    book.save(&console.notes).await
}

/// The conditions that another console would not see.
pub(super) fn of_this_host(console: &Console) -> Vec<Finding> {
    let view = console.ledger.view().ok();
    let clock = view.as_ref().and_then(|view| clock::alert(console, view.state()));
    let exposed = (view.as_ref().zip(console.config.vkey_file.as_ref()))
        .and_then(|(view, vkey_file)| recovery_key::finding(vkey_file, view.state()));
    clock.into_iter().chain(exposed).chain(guard::findings(console)).collect()
}

/// The alerts that have not ended.
pub(super) async fn open(console: &Console) -> Vec<Alert> {
    let book = console.alerts.book.lock().await;
    book.all().filter(|alert| alert.ended_at.is_none()).cloned().collect()
}

/// List the alerts that hold and have not been acknowledged, oldest first
#[utoipa::path(get, path = "/api/v1/alerts", security(("api_key" = ["analyst"])), params(AlertQuery),
    responses((status = 200, description = "A page", body = Page<Alert>)))]
pub(crate) async fn list_alerts(
    State(console): Shared,
    _: Analyst,
    Params(AlertQuery { all, cursor, limit }): Params<AlertQuery>,
) -> Answer<Json<Page<Alert>>> {
    refresh(&console).await?;
    let book = console.alerts.book.lock().await;
    let wanted = |alert: &&Alert| {
        all == Some(true) || (alert.ended_at.is_none() && alert.acknowledged.is_none())
    };
    let alerts = book.all().filter(wanted).map(|alert| (&alert.id, alert));
    page_by_id(alerts, &Paging { cursor, limit }, |_, alert| alert.clone()).map(Json)
}

/// Say that an alert has been seen
#[utoipa::path(post, path = "/api/v1/alerts/{alert}/acknowledge", security(("api_key" = ["analyst"])),
    params(("alert" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn acknowledge_alert(
    State(console): Shared,
    caller: Analyst,
    Segment(id): Segment<Id>,
    Body(decision): Body<Decision>,
) -> Answer<Created<Receipt>> {
    Ok(Created(acknowledge(&console, &caller, &[id], &decision).await?.receipt))
}

/// Every alert that is kept, for someone who may read them.
pub(super) async fn all(console: &Console, _: &Analyst) -> Answer<Vec<Alert>> {
    refresh(console).await?;
    Ok(console.alerts.book.lock().await.all().cloned().collect())
}

/// Acknowledges all of these, or none.
pub(super) async fn acknowledge(
    console: &Console,
    caller: &Analyst,
    ids: &[Id],
    decision: &Decision,
) -> Answer<Appended> {
    let alerts = all(console, caller).await?;
    let add = |proposal: Proposal, id: &Id| {
        let alert = alerts.iter().find(|alert| alert.id == *id);
        let alert = alert.ok_or_else(|| Refusal::not_found(format!("There is no alert {id}.")))?;
        if let Some(index) = alert.acknowledged {
            let detail = format!("Entry {index} has acknowledged alert {id} already.");
            return Err(Refusal::new(StatusCode::CONFLICT, "alert_acknowledged", detail));
        }
        let Finding { code, subject: about, .. } = alert.finding.clone();
        let code = code.parse().map_err(Refusal::internal)?;
        let event = AlertAcknowledged { code, about, reason: decision.reason.clone() };
        Ok(proposal.draft(Draft::new(caller.actor(), id, event)))
    };
    caller.append_many(decision, |_, _| ids.iter().try_fold(Proposal::default(), add)).await
}
