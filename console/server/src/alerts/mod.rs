//! What needs a person.
//!
//! A *condition* is worked out from the state and the clock on every tick, and its alert ends when it
//! does. An *incident* is reported by the request that showed it, and its alert lasts until it has
//! been acknowledged and has stopped recurring. One code and subject have one alert at a time.

pub(crate) mod book;
pub(crate) mod channels;
pub(crate) mod context;
pub(crate) mod courier;
pub(crate) mod delivery;
pub(crate) mod forward;
pub(crate) mod mail;
pub(crate) mod pages;
pub(crate) mod recovery_key;
pub(crate) mod webhook;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::alert::{Alert, AlertQuery, Finding};
use sigledger_api::fleet::Appended;
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::access::AlertAcknowledged;
use sigledger_core::{Draft, Id, Receipt};
use sigledger_runtime::callers::Analyst;
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Routes, Segment, page_by_id,
};
use sigledger_runtime::{guard, scrub};
use sigledger_store::Proposal;
use utoipa_axum::routes;

use self::context::{AlertsContext, Shared};
use crate::fleet::health;
use crate::sso::ldap::sync;
use crate::{license, witness};

pub(crate) fn routes() -> Routes<AlertsContext> {
    Routes::new()
        .routes(routes!(list_alerts))
        .routes(routes!(acknowledge_alert))
        .routes(routes!(channels::list_channels))
        .routes(routes!(channels::test_channel))
}

/// Brings the alerts up to date with the state and the clock.
pub(crate) async fn refresh(context: &AlertsContext) -> Answer<()> {
    license::record_lapse(&context.fleet.license).await?;
    // Taken first, so that an older view never overwrites what a newer one found.
    let mut book = context.alerts.book.lock().await;
    let (view, now) = context.read()?;
    let state = view.state();
    if context.is_shared() {
        book.reload(&context.notes)?;
        context.last_scrub.reload(&context.notes)?;
    }
    book.note_acknowledgements(state);
    // The leader alone writes the book. The others tell it what they have found.
    if !context.is_leading() {
        return Ok(());
    }
    let conditions = (context.others.findings().into_iter())
        .chain(of_this_host(context))
        .chain(license::alerts(&context.fleet.license, state, now))
        .chain(health::findings(&context.fleet, state, now))
        .chain(scrub::finding(context))
        .chain(sync::findings(context, state))
        .chain(witness::findings(&context.witness))
        .chain(context.alerts.failing_channels());
    book.update(conditions, context.incidents.take(), now);
    book.save(&context.notes).await
}

/// The conditions that another console would not see.
pub(crate) fn of_this_host(context: &AlertsContext) -> Vec<Finding> {
    let view = context.ledger.view().ok();
    let clock = view.as_ref().and_then(|view| license::clock_alert(context, view.state()));
    let exposed = (view.as_ref().zip(context.vkey_file.as_ref()))
        .and_then(|(view, vkey_file)| recovery_key::finding(vkey_file, view.state()));
    clock.into_iter().chain(exposed).chain(guard::findings(context)).collect()
}

/// The alerts that have not ended.
pub(crate) async fn open(context: &AlertsContext) -> Vec<Alert> {
    let book = context.alerts.book.lock().await;
    book.all().filter(|alert| alert.ended_at.is_none()).cloned().collect()
}

/// List the alerts that hold and have not been acknowledged, oldest first
#[utoipa::path(get, path = "/api/v1/alerts", security(("api_key" = ["analyst"])), params(AlertQuery),
    responses((status = 200, description = "A page", body = Page<Alert>)))]
pub(crate) async fn list_alerts(
    State(context): Shared,
    _: Analyst,
    Params(AlertQuery { all, cursor, limit }): Params<AlertQuery>,
) -> Answer<Json<Page<Alert>>> {
    refresh(&context).await?;
    let book = context.alerts.book.lock().await;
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
    State(context): Shared,
    caller: Analyst,
    Segment(id): Segment<Id>,
    Body(decision): Body<Decision>,
) -> Answer<Created<Receipt>> {
    Ok(Created(acknowledge(&context, &caller, &[id], &decision).await?.receipt))
}

/// Every alert that is kept, for someone who may read them.
pub(crate) async fn all(context: &AlertsContext, _: &Analyst) -> Answer<Vec<Alert>> {
    refresh(context).await?;
    Ok(context.alerts.book.lock().await.all().cloned().collect())
}

/// Acknowledges all of these, or none.
pub(crate) async fn acknowledge(
    context: &AlertsContext,
    caller: &Analyst,
    ids: &[Id],
    decision: &Decision,
) -> Answer<Appended> {
    let alerts = all(context, caller).await?;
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
