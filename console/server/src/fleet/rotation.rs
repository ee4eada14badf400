//! A CA's three phases, and the proof of them that sensors follow.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::fleet::{CaView, Retirement};
use sigledger_api::sensor::{Authorities, Authority, Heartbeat};
use sigledger_api::{Decision, Page};
use sigledger_core::fleet::{self, CaActivated, CaRetired, Fleet, Sensor, Stage};
use sigledger_core::{Draft, Id, Receipt};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Segment};
use sigledger_runtime::names;
use sigledger_store::Proposal;

use super::ca::{Ca, pem_of};
use super::context::Shared;

/// The index of the newest entry about a CA.
pub(crate) fn cursor(fleet: &Fleet) -> u64 {
    let entries = fleet.cas().flat_map(|(_, ca)| [Some(ca.root.index), ca.activated, ca.retired]);
    entries.flatten().max().unwrap_or(0)
}

/// Whether the sensor is enrolled, and uses a certificate from this CA.
pub(crate) fn relies_on(sensor: &Sensor, ca: &Id) -> bool {
    sensor.stage == Stage::Enrolled
        && sensor.current.as_ref().is_some_and(|held| held.certificate.issuer == *ca)
}

pub(crate) async fn authorities(
    State(context): Shared,
    Body(Heartbeat { seen, .. }): Body<Heartbeat>,
) -> Answer<Json<Authorities>> {
    let view = context.ledger.view()?;
    let receipt = |index: Option<u64>| index.map(|index| view.receipt(index)).transpose();
    let prove = |(_, ca): (_, &fleet::Ca)| {
        Ok(Authority {
            certificate: pem_of(&view, &ca.root)?,
            created: view.receipt(ca.root.index)?,
            activated: receipt(ca.activated)?,
            retired: receipt(ca.retired)?,
        })
    };
    Ok(Json(Authorities {
        cursor: cursor(view.state().fleet()),
        checkpoint: view.checkpoint().to_string(),
        consistency: view.consistency(seen)?,
        cas: view.state().fleet().cas().map(prove).collect::<Answer<_>>()?,
    }))
}

/// List the CAs, oldest first, with how many sensors each has left
#[utoipa::path(get, path = "/api/v1/cas", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them", body = Page<CaView>)))]
pub(crate) async fn list_cas(State(context): Shared, _: Viewer) -> Answer<Json<Page<CaView>>> {
    let view = context.ledger.view()?;
    let fleet = view.state().fleet();
    let mut cas: Vec<_> = fleet.cas().collect();
    cas.sort_by_key(|(_, ca)| ca.root.index);
    let show = |(id, ca): (&Id, &fleet::Ca)| CaView {
        id: id.clone(),
        status: fleet.ca_status(id, ca),
        certificate: ca.root.certificate.clone(),
        created_at: ca.root.at,
        sensors: left_on(fleet, id),
    };
    Ok(Json(Page { items: cas.into_iter().map(show).collect(), next: None }))
}

/// Create a ten-year CA, which issues nothing until it is activated
#[utoipa::path(post, path = "/api/v1/cas", security(("api_key" = ["admin"])),
    responses((status = 201, description = "The receipt, whose subject is the CA", body = Receipt)))]
pub(crate) async fn create_ca(State(context): Shared, caller: Admin) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&(), |_, now| {
        let made = Ca::propose(Proposal::default(), &caller.actor(), &context.seal, now);
        made.map(|(_, proposal)| proposal).map_err(Refusal::internal)
    });
    receipt.await.map(Created)
}

/// Make a CA the one that issues, and have every sensor renew
#[utoipa::path(post, path = "/api/v1/cas/{ca}/activate", security(("api_key" = ["admin"])),
    params(("ca" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn activate_ca(
    caller: Admin,
    Segment(ca): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    caller.decide("ca", &ca, CaActivated { reason }).await
}

/// Retire a CA, whose certificates then hold no longer
#[utoipa::path(post, path = "/api/v1/cas/{ca}/retire", security(("api_key" = ["admin"])),
    params(("ca" = String, Path)), request_body = Retirement,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn retire_ca(
    caller: Admin,
    Segment(ca): Segment<String>,
    Body(retirement): Body<Retirement>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&retirement, |view, now| {
        let (fleet, id) = (view.state().fleet(), names::one(view, now, "ca", &ca)?);
        let left = left_on(fleet, &id);
        // For the active CA, the rules have the better answer.
        let active = fleet.active_ca().is_some_and(|(active, _)| *active == id);
        if left > 0 && !active && retirement.force != Some(true) {
            let detail = format!(
                "CA {id} still has sensors: {left}. Wait for them to renew, or retire it by force; \
                 they then come back by their identity keys."
            );
            return Err(Refusal::new(StatusCode::CONFLICT, "ca_in_use", detail));
        }
        Ok(Draft::new(caller.actor(), &id, CaRetired { reason: retirement.reason.clone() }))
    });
    receipt.await.map(Created)
}

fn left_on(fleet: &Fleet, ca: &Id) -> u64 {
    fleet.sensors().filter(|(_, sensor)| relies_on(sensor, ca)).count() as u64
}
