//! Sensors, as operators see and manage them.

use sigledger_api::command::Approvers;
use sigledger_api::filter::AnyOf;
use sigledger_api::fleet::{Appended, Conflict, Liveness, SensorQuery, SensorView};
use sigledger_api::policy::SensorPolicy;
use sigledger_api::{Page, Paging};
use sigledger_core::access::Role;
use sigledger_core::fleet::{
    RenewalRequested, Sensor, SensorQuarantined, SensorReleased, SensorRevoked, Stage, Via,
};
use sigledger_core::policy::Policies;
use sigledger_core::{Id, Reason, Receipt, Timestamp};
use sigledger_runtime::callers::{Operator, SensorOwner, Viewer};
use sigledger_runtime::http::{Answer, Refusal, page_by_id};
use sigledger_runtime::names;
use sigledger_store::View;

use super::context::FleetContext;
use super::{contacts, queue, rotation};

/// The most conflicts that are listed for one sensor.
const MAX_CONFLICTS: usize = 10;

/// What [`apply_to_all`] can do to several sensors at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Renew,
    Quarantine,
    Release,
    Revoke,
}

/// Returns one page of the sensors that match the query.
pub(crate) fn list(
    context: &FleetContext,
    _: &Viewer,
    query: &SensorQuery,
) -> Answer<Page<SensorView>> {
    let (view, now) = context.read()?;
    let paging = Paging { cursor: query.cursor.clone(), limit: query.limit };
    let show = |id: &Id, sensor: &Sensor| view_of(context, &view, id, sensor, now);
    page_by_id(matching(context, &view, now, query), &paging, show)
}

/// Returns the sensors that match a query's filters, in the order of their ids.
pub(crate) fn matching<'a>(
    context: &FleetContext,
    view: &'a View,
    now: Timestamp,
    SensorQuery { status, label, trust, liveness, ca, .. }: &SensorQuery,
) -> impl Iterator<Item = (&'a Id, &'a Sensor)> {
    view.state().fleet().sensors().filter(move |(id, sensor)| {
        AnyOf::admits(status, |status| sensor.stage == *status)
            && AnyOf::admits(label, |label| sensor.labels.contains(label))
            && AnyOf::admits(trust, |trust| view.state().trust(sensor, now) == Some(*trust))
            && AnyOf::admits(liveness, |liveness| {
                liveness_of(context, view, id, sensor, now) == Some(*liveness)
            })
            && AnyOf::admits(ca, |ca| rotation::relies_on(sensor, ca))
    })
}

/// Returns the sensor with this id or name.
pub(crate) fn find(context: &FleetContext, caller: &Viewer, sensor: &str) -> Answer<SensorView> {
    let (view, now) = context.read()?;
    let id = names::one(&view, now, "sensor", sensor)?;
    let sensor =
        view.state().fleet().sensor(&id).ok_or_else(|| Refusal::not_found("No such sensor."))?;
    let shown = view_of(context, &view, &id, sensor, now);
    let seen = context.contacts.get(&id, sensor);
    let seen = seen.filter(|_| caller.manages(sensor) && shown.policy.rejected.is_some());
    Ok(SensorView { reload_output: seen.and_then(|seen| seen.reload_output), ..shown })
}

/// Suspends a sensor's trust until it is released.
pub(crate) async fn quarantine(
    caller: &SensorOwner,
    sensor: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("sensor", sensor, SensorQuarantined { reason }).await
}

/// Lifts a sensor's quarantine.
pub(crate) async fn release(
    caller: &Operator,
    sensor: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("sensor", sensor, SensorReleased { reason }).await
}

/// Asks a sensor to renew its certificate now.
pub(crate) async fn request_renewal(
    caller: &SensorOwner,
    sensor: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("sensor", sensor, RenewalRequested { reason }).await
}

/// Ends a sensor's trust permanently.
pub(crate) async fn revoke(
    caller: &SensorOwner,
    sensor: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("sensor", sensor, SensorRevoked { reason }).await
}

/// Takes the same action on each of these sensors in one commit, or on none of them.
pub(crate) async fn apply_to_all(
    caller: &SensorOwner,
    sensors: &[&str],
    action: Action,
    reason: Option<Reason>,
) -> Answer<Appended> {
    let event = match action {
        Action::Renew => RenewalRequested { reason }.into(),
        Action::Quarantine => SensorQuarantined { reason }.into(),
        Action::Release => {
            caller.principal.require(Role::Operator)?;
            SensorReleased { reason }.into()
        }
        Action::Revoke => SensorRevoked { reason }.into(),
    };
    caller.decide_each("sensor", sensors, event).await
}

/// Returns the liveness of a sensor, if it is enrolled.
pub(crate) fn liveness_of(
    context: &FleetContext,
    view: &View,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> Option<Liveness> {
    let settings = view.state().settings();
    (sensor.stage == Stage::Enrolled)
        .then(|| context.contacts.read(id, sensor, |seen| contacts::liveness(seen, settings, now)))
}

/// Returns a sensor as the API and the pages show it.
pub(crate) fn view_of(
    context: &FleetContext,
    view: &View,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> SensorView {
    let (fleet, seen) = (view.state().fleet(), context.contacts.get(id, sensor));
    // After a takeover, the request that counts is the one that took the record over.
    let request = sensor.successor_key().and_then(|key| fleet.sensor(&key)).unwrap_or(sensor);
    let token = match &request.via {
        Via::Token(token) => Some(token),
        Via::Sensor(_) => None,
    };
    let address =
        seen.as_ref().and_then(|seen| seen.address).or_else(|| queue::address_of(view, request));
    let conflict = |(kind, id, other): (_, &Id, &Sensor)| {
        let last_seen = context.contacts.get(id, other).map(|seen| seen.at);
        let (trust, reason) = (view.state().trust(other, now), other.reason.clone());
        Conflict { kind, sensor: id.clone(), status: other.stage, trust, reason, last_seen }
    };
    SensorView {
        id: id.clone(),
        name: sensor.name.clone(),
        status: sensor.stage,
        reason: sensor.reason.clone(),
        fingerprint: sensor.identity_key.fingerprint(),
        trust: view.state().trust(sensor, now),
        expired_because: view.state().expired_because(sensor, now).map(str::to_owned),
        liveness: liveness_of(context, view, id, sensor, now),
        token: token.cloned(),
        token_name: token.and_then(|token| fleet.token(token)?.terms.name.clone()),
        address: address.map(|address| address.to_string()),
        system: seen.as_ref().and_then(|seen| seen.system.clone()),
        version: seen.as_ref().and_then(|seen| seen.version.clone()),
        conflicts: queue::conflicts(fleet, id, sensor).take(MAX_CONFLICTS).map(conflict).collect(),
        caution: queue::caution(fleet, sensor),
        merge_into: sensor.merge_into.clone(),
        identity: sensor.successor_key(),
        auth: sensor.auth,
        owner: sensor.owner.clone(),
        labels: sensor.labels.clone(),
        policy: policy_of(view.state().policies(), id, sensor),
        approvers: approvers(view.state(), id),
        requested_at: request.requested_at,
        certificate: sensor.current.as_ref().map(|held| held.certificate.clone()),
        next_certificate: sensor.next.as_ref().map(|held| held.certificate.clone()),
        renewal_requested: sensor.renewal_requested(),
        renewal_generation: sensor.renewal_generation,
        skew_seconds: seen.as_ref().and_then(|seen| seen.skew_seconds),
        connected: context.channels.is_open(id) || context.others.are_connected_to(id),
        last_seen: seen.as_ref().map(|seen| seen.at),
        halted: seen.and_then(|seen| seen.halted),
        reload_output: None,
    }
}

/// Returns the approvers that a sensor's host has pinned, and its quorum.
pub(crate) fn approvers(state: &sigledger_core::State, sensor: &Id) -> Approvers {
    let host = state.approvals().host(sensor);
    Approvers {
        keys: host.approvers.values().copied().collect(),
        quorum: host.quorum,
        operator_only: host.operator_only,
        self_approval: host.self_approval,
    }
}

/// Returns the policy and mode that a sensor should run, and those that it reports running.
pub(crate) fn policy_of(policies: &Policies, id: &Id, sensor: &Sensor) -> SensorPolicy {
    let (standing, assigned) = (policies.state_of(id), policies.assigned_to(id, sensor));
    let applied = standing.applied.and_then(|index| policies.assignment(index));
    SensorPolicy {
        status: policies.sensor_status(id, sensor),
        assigned: assigned.cloned(),
        applied: applied.cloned(),
        mode: standing.mode,
        applied_mode: standing.applied_mode,
        rejected: standing.rejected.clone(),
    }
}
