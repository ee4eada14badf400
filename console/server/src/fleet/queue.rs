//! The approval queue: requests to enroll that wait for an operator, their conflicts with other
//! sensors, and the decisions about them.

use std::collections::BTreeSet;
use std::net::IpAddr;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_api::fleet::{Appended, Approval, Attempt, BulkApproval, ConflictKind, Resolution};
use sigledger_core::fleet::{
    EnrollmentApproved, EnrollmentDenied, Fleet, Sensor, SensorLabeled, SensorRevoked, Stage, Via,
};
use sigledger_core::spelling::fold;
use sigledger_core::{Actor, Draft, Id, Reason, Receipt, Timestamp, json};
use sigledger_host as host;
use sigledger_runtime::callers::{MAX_BULK, Operator, Viewer, all_or_none};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

use super::context::FleetContext;
use super::refusals::MAX_ATTEMPTS;

/// The address that a request came from. It is personal data, so it is kept in a blob that can be
/// erased.
#[derive(Serialize, Deserialize)]
struct Source {
    address: IpAddr,
    /// Prevents anyone from guessing the address from the blob's hash.
    salt: String,
}

/// Returns the blob that records a request's address.
pub(crate) fn address_blob(address: IpAddr) -> Answer<Vec<u8>> {
    let salt = hex::encode(host::random::<16>().map_err(Refusal::internal)?);
    serde_json::to_vec(&Source { address, salt }).map_err(Refusal::internal)
}

/// Returns the address that a sensor's request came from, if the console still has it.
pub(crate) fn address_of(view: &View, sensor: &Sensor) -> Option<IpAddr> {
    let blob = view.blob(sensor.address?).ok()??;
    json::read::<Source>(&blob).ok().map(|source| source.address)
}

/// Returns the other records that may be the same machine. A revoked record counts only against a
/// request that is waiting.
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
    let by_name = fleet.named(&sensor.name).filter(move |(other, record)| {
        let expected = [Some(id), sensor.merge_into.as_ref(), sponsor.map(|(id, _)| id)];
        let both_live = sensor.stage == Stage::Enrolled && record.stage != Stage::Revoked;
        !expected.contains(&Some(other)) && (waiting || both_live)
    });
    let by_key = sponsor.map(|(id, record)| (ConflictKind::Fingerprint, id, record));
    by_key.into_iter().chain(by_name.map(|(id, record)| (ConflictKind::Name, id, record)))
}

/// Returns a warning if the token or sensor that sponsored a waiting request is no longer trusted.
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

/// Approves one request, and returns the receipt of the approval. Resolving a conflict may add
/// further entries to the same commit.
pub(crate) async fn approve(
    caller: &Operator,
    sensor: &str,
    approval: Approval,
) -> Answer<Receipt> {
    let receipts = caller.append_each(&approval, |view, now| {
        let id = names::sensor_at(view, now, Stage::Pending, sensor)?;
        add_approval(Proposal::default(), &caller.actor(), view, now, &id, &approval)
    });
    let first = receipts.await?.into_iter().next();
    first.ok_or_else(|| Refusal::internal("an approval made no entry"))
}

/// Approves each of these requests in one commit, or none of them.
pub(crate) async fn approve_all(caller: &Operator, bulk: BulkApproval) -> Answer<Appended> {
    if !(1..=MAX_BULK).contains(&bulk.sensors.len()) {
        return Err(Refusal::bad_request(
            "json_invalid",
            format!("Name from 1 to {MAX_BULK} sensors."),
        ));
    }
    let approval =
        Approval { reason: bulk.reason.clone(), on_conflict: bulk.on_conflict, other: None };
    caller
        .append_many(&bulk, |view, now| {
            let ids =
                bulk.sensors.iter().map(|text| names::sensor_at(view, now, Stage::Pending, text));
            let (mut proposal, mut taken) = (Proposal::default(), BTreeSet::new());
            for id in BTreeSet::from_iter(all_or_none(ids)?) {
                if let Some(Sensor { name, .. }) = view.state().fleet().sensor(&id)
                    && !taken.insert(fold(name.as_str()))
                    && bulk.on_conflict != Some(Resolution::KeepBoth)
                {
                    return Err(undecided(format!(
                        "Two of the requests are named {name}. Keep both, or approve one."
                    )));
                }
                proposal = add_approval(proposal, &caller.actor(), view, now, &id, &approval)?;
            }
            Ok(proposal)
        })
        .await
}

/// Denies one request.
pub(crate) async fn deny(
    caller: &Operator,
    sensor: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    let event = EnrollmentDenied { reason };
    caller
        .append(&event, |view, now| {
            let id = names::sensor_at(view, now, Stage::Pending, sensor)?;
            Ok(Draft::new(caller.actor(), &id, event.clone()))
        })
        .await
}

/// Denies each of these requests in one commit, or none of them.
pub(crate) async fn deny_all(
    caller: &Operator,
    sensors: &[&str],
    reason: Option<Reason>,
) -> Answer<Appended> {
    caller.decide_each("sensor", sensors, EnrollmentDenied { reason }.into()).await
}

/// Returns the latest requests whose token did not work, from all consoles, newest first.
pub(crate) fn refused_attempts(context: &FleetContext, _: &Viewer) -> Vec<Attempt> {
    let mut attempts = [context.refusals.attempts(), context.others.attempts()].concat();
    attempts.sort_by_key(|attempt| std::cmp::Reverse(attempt.at));
    attempts.truncate(MAX_ATTEMPTS);
    attempts
}

/// Adds an approval to the proposal, followed by any entries that it causes.
fn add_approval(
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
    // A conflict needs no choice if the request is not waiting, which the rules refuse, or if its
    // token names the record to take over.
    if request.stage == Stage::Pending && merge_into.is_none() {
        match choose(view, now, id, request, approval)? {
            Some((Resolution::Merge, other)) => merge_into = Some(other),
            Some((Resolution::Replace, other)) => {
                let reason = format!("replaced by sensor:{id}").parse().ok();
                after.push(Draft::new(actor.clone(), &other, SensorRevoked { reason }));
            }
            _ => {}
        }
        // A copy of a sensor has no token to take labels from. It inherits the original's, so that
        // it keeps its policy.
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

/// Returns how to resolve the request's conflict, and with which other sensor. It refuses if the
/// operator's choice is missing or ambiguous.
fn choose(
    view: &View,
    now: Timestamp,
    id: &Id,
    request: &Sensor,
    approval: &Approval,
) -> Answer<Option<(Resolution, Id)>> {
    let rivals = conflicts(view.state().fleet(), id, request).filter(|(_, _, rival)| {
        rival.stage == Stage::Enrolled
            || (rival.stage == Stage::Approved && rival.merge_into.is_none())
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
