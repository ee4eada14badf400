//! Requests that wait for an operator: what they conflict with, and their approval.

use std::collections::BTreeSet;
use std::net::IpAddr;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_api::fleet::{Appended, Approval, BulkApproval, ConflictKind, Resolution};
use sigledger_api::{Decision, host};
use sigledger_core::fleet::{
    EnrollmentApproved, EnrollmentDenied, Fleet, Sensor, SensorLabeled, SensorRevoked, Stage, Via,
};
use sigledger_core::{Actor, Draft, Id, Receipt, Timestamp, json};
use sigledger_runtime::callers::{MAX_BULK, Operator};
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Segment};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

/// The personal blob of a request.
#[derive(Serialize, Deserialize)]
struct Source {
    address: IpAddr,
    /// Keeps the address from being guessed from the blob's.
    salt: String,
}

pub(crate) fn address_blob(address: IpAddr) -> Answer<Vec<u8>> {
    let salt = hex::encode(host::random::<16>().map_err(Refusal::internal)?);
    serde_json::to_vec(&Source { address, salt }).map_err(Refusal::internal)
}

/// Where a sensor asked from, unless that blob is withheld.
pub(crate) fn address_of(view: &View, sensor: &Sensor) -> Option<IpAddr> {
    let blob = view.blob(sensor.address?).ok()??;
    json::read::<Source>(&blob).ok().map(|source| source.address)
}

/// The other records that may be the same machine. A revoked one matters only to a request.
pub(crate) fn conflicts<'a>(
    fleet: &'a Fleet,
    id: &'a Id,
    sensor: &'a Sensor,
) -> impl Iterator<Item = (ConflictKind, &'a Id, &'a Sensor)> {
    let waiting = sensor.stage == Stage::Pending;
    let sponsor = match &sensor.via {
        Via::Sensor(other) if waiting => fleet.sensor_entry(other),
        _ => None,
    };
    let by_name = fleet.named(&sensor.name).filter(move |(other, it)| {
        let expected = [Some(id), sensor.merge_into.as_ref(), sponsor.map(|(id, _)| id)];
        let both_live = sensor.stage == Stage::Enrolled && it.stage != Stage::Revoked;
        !expected.contains(&Some(other)) && (waiting || both_live)
    });
    let by_key = sponsor.map(|(id, it)| (ConflictKind::Fingerprint, id, it));
    by_key.into_iter().chain(by_name.map(|(id, it)| (ConflictKind::Name, id, it)))
}

/// Why a waiting request is no longer what it was when it was made.
pub(crate) fn caution(fleet: &Fleet, request: &Sensor) -> Option<String> {
    match &request.via {
        _ if request.stage != Stage::Pending => None,
        Via::Token(id) => fleet.token(id)?.revoked.then(|| "its token has been revoked".into()),
        Via::Sensor(id) => {
            fleet.check_still_vouched(request, None).err()?;
            Some(format!(
                "sensor {id}, which vouched for it, has been revoked, quarantined or taken over"
            ))
        }
    }
}

/// Approve a request to enroll
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/approve", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = Approval,
    responses((status = 201, description = "The receipt of the approval", body = Receipt)))]
pub(crate) async fn approve_sensor(
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(approval): Body<Approval>,
) -> Answer<Created<Receipt>> {
    let receipts = caller.append_each(&approval, |view, now| {
        let id = names::sensor_at(view, now, Stage::Pending, &sensor)?;
        approve(Proposal::default(), &caller.actor(), view, now, &id, &approval)
    });
    let first = receipts.await?.into_iter().next();
    first.map(Created).ok_or_else(|| Refusal::internal("an approval made no entry"))
}

/// Approve several requests, all or none
#[utoipa::path(post, path = "/api/v1/fleet/approve", security(("api_key" = ["operator"])), request_body = BulkApproval,
    responses((status = 201, description = "What was appended", body = Appended)))]
pub(crate) async fn approve_sensors(
    caller: Operator,
    Body(bulk): Body<BulkApproval>,
) -> Answer<Created<Appended>> {
    if !(1..=MAX_BULK).contains(&bulk.sensors.len()) {
        return Err(Refusal::bad_request(
            "json_invalid",
            format!("Name from 1 to {MAX_BULK} sensors."),
        ));
    }
    let approval =
        Approval { reason: bulk.reason.clone(), on_conflict: bulk.on_conflict, other: None };
    let appended = caller.append_many(&bulk, |view, now| {
        let ids = bulk.sensors.iter().map(|text| names::sensor_at(view, now, Stage::Pending, text));
        let (mut proposal, mut taken) = (Proposal::default(), BTreeSet::new());
        for id in ids.collect::<Answer<BTreeSet<_>>>()? {
            if let Some(Sensor { name, .. }) = view.state().fleet().sensor(&id)
                && !taken.insert(name)
                && bulk.on_conflict != Some(Resolution::KeepBoth)
            {
                return Err(undecided(format!(
                    "Two of the requests are named {name}. Keep both, or approve one."
                )));
            }
            proposal = approve(proposal, &caller.actor(), view, now, &id, &approval)?;
        }
        Ok(proposal)
    });
    appended.await.map(Created)
}

/// Deny a request to enroll
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/deny", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn deny_sensor(
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    let event = EnrollmentDenied { reason };
    let receipt = caller.append(&event, |view, now| {
        let id = names::sensor_at(view, now, Stage::Pending, &sensor)?;
        Ok(Draft::new(caller.actor(), &id, event.clone()))
    });
    receipt.await.map(Created)
}

/// Adds the entries of one approval, that one first.
fn approve(
    proposal: Proposal,
    actor: &Actor,
    view: &View,
    now: Timestamp,
    id: &Id,
    approval: &Approval,
) -> Answer<Proposal> {
    let (fleet, reason) = (view.state().fleet(), approval.reason.clone());
    let request = fleet.sensor(id).ok_or_else(|| Refusal::not_found("No such sensor."))?;
    let (mut merge_into, mut after) = (request.merge_into.clone(), Vec::new());
    // The rules refuse a request that is not waiting, and a bound token has made the choice.
    if request.stage == Stage::Pending && merge_into.is_none() {
        match choose(view, now, id, request, approval)? {
            Some((Resolution::Merge, other)) => merge_into = Some(other),
            Some((Resolution::Replace, other)) => {
                let reason = format!("replaced by sensor:{id}").parse().ok();
                after.push(Draft::new(actor.clone(), &other, SensorRevoked { reason }));
            }
            _ => {}
        }
        // With no token to give it labels, a copy would otherwise lose its policy.
        if let (Via::Sensor(sponsor), None) = (&request.via, &merge_into)
            && let Some(Sensor { labels, .. }) = fleet.sensor(sponsor)
            && request.labels.is_empty()
            && !labels.is_empty()
        {
            after.push(Draft::new(actor.clone(), id, SensorLabeled { labels: labels.clone() }));
        }
    }
    let approved = Draft::new(actor.clone(), id, EnrollmentApproved { merge_into, reason });
    Ok(after.into_iter().fold(proposal.draft(approved), Proposal::draft))
}

/// What to do about which other sensor. Nothing is replaced or merged on a guess.
fn choose(
    view: &View,
    now: Timestamp,
    id: &Id,
    request: &Sensor,
    approval: &Approval,
) -> Answer<Option<(Resolution, Id)>> {
    let rivals = conflicts(view.state().fleet(), id, request).filter(|(_, _, it)| {
        it.stage == Stage::Enrolled || (it.stage == Stage::Approved && it.merge_into.is_none())
    });
    let rivals: Vec<_> = rivals.take(10).collect();
    let ids = rivals.iter().map(|(_, id, _)| id.as_str()).collect::<Vec<_>>().join(", ");
    let other = match (approval.on_conflict, &approval.other, &rivals[..]) {
        (None | Some(Resolution::KeepBoth), Some(_), _) => {
            return Err(Refusal::bad_request(
                "json_invalid",
                "`other` goes with replace or merge.",
            ));
        }
        (Some(Resolution::KeepBoth), ..) | (_, None, []) => return Ok(None),
        (None, _, [(kind, ..), ..]) => {
            let how = if *kind == ConflictKind::Name {
                "has the name of"
            } else {
                "was signed with the key of"
            };
            return Err(undecided(format!(
                "The request of {} ({id}) {how} sensor {ids}. Choose: keep both, replace that sensor, or merge into its record.",
                request.name
            )));
        }
        (_, Some(other), _) => names::sensor_at(view, now, Stage::Enrolled, other)?,
        (_, None, [(ConflictKind::Fingerprint, other, _), ..] | [(_, other, _)]) => {
            (*other).clone()
        }
        (_, None, _) => return Err(undecided(format!("Say which of the sensors {ids} is meant."))),
    };
    Ok(approval.on_conflict.map(|resolution| (resolution, other)))
}

fn undecided(detail: String) -> Refusal {
    Refusal::new(StatusCode::CONFLICT, "conflict_needs_choice", detail)
}
