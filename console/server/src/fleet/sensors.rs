//! Sensors, as operators see and manage them.

use axum::Json;
use axum::extract::State;
use sigledger_api::command::Approvers;
use sigledger_api::fleet::{
    Appended, BulkRenewal, Conflict, Liveness, NewLabels, SensorQuery, SensorView,
};
use sigledger_api::policy::SensorPolicy;
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::fleet::{
    RenewalRequested, Sensor, SensorLabeled, SensorQuarantined, SensorReleased, SensorRevoked,
    Stage, Via,
};
use sigledger_core::policy::Policies;
use sigledger_core::{Draft, Id, Receipt, Timestamp};
use sigledger_runtime::callers::{Operator, SensorOwner, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Refusal, Segment, page_by_id};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

use super::context::{FleetContext, Shared};
use super::{contacts, queue, rotation};

const MAX_CONFLICTS: usize = 10;

/// List sensors
#[utoipa::path(get, path = "/api/v1/sensors", security(("api_key" = ["viewer"])), params(SensorQuery),
    responses((status = 200, description = "A page", body = Page<SensorView>)))]
pub(crate) async fn list_sensors(
    State(context): Shared,
    _: Viewer,
    Params(query): Params<SensorQuery>,
) -> Answer<Json<Page<SensorView>>> {
    let (view, now) = context.read()?;
    let paging = Paging { cursor: query.cursor.clone(), limit: query.limit };
    let show = |id: &Id, sensor: &Sensor| show(&context, &view, id, sensor, now);
    page_by_id(matching(&context, &view, now, &query), &paging, show).map(Json)
}

/// The sensors that a query's filters let through, by id.
pub(crate) fn matching<'a>(
    context: &FleetContext,
    view: &'a View,
    now: Timestamp,
    SensorQuery { status, label, trust, liveness, ca, .. }: &SensorQuery,
) -> impl Iterator<Item = (&'a Id, &'a Sensor)> {
    view.state().fleet().sensors().filter(move |(id, sensor)| {
        status.is_none_or(|status| sensor.stage == status)
            && label.as_ref().is_none_or(|label| sensor.labels.contains(label))
            && (trust.is_none() || view.state().trust(sensor, now) == *trust)
            && (liveness.is_none() || liveness_of(context, view, id, sensor, now) == *liveness)
            && ca.as_ref().is_none_or(|ca| rotation::relies_on(sensor, ca))
    })
}

/// Show a sensor
#[utoipa::path(get, path = "/api/v1/sensors/{sensor}", security(("api_key" = ["viewer"])),
    params(("sensor" = String, Path)),
    responses((status = 200, description = "The sensor", body = SensorView)))]
pub(crate) async fn show_sensor(
    State(context): Shared,
    _: Viewer,
    Segment(sensor): Segment<String>,
) -> Answer<Json<SensorView>> {
    let (view, now) = context.read()?;
    let id = names::one(&view, now, "sensor", &sensor)?;
    let sensor =
        view.state().fleet().sensor(&id).ok_or_else(|| Refusal::not_found("No such sensor."))?;
    Ok(Json(show(&context, &view, &id, sensor, now)))
}

/// Declares the route for one decision about a sensor.
macro_rules! decision {
    ($summary:literal, $handler:ident, $path:literal, $role:literal, $caller:ty, $event:ident) => {
        #[utoipa::path(post, path = $path, summary = $summary, security(("api_key" = [$role])),
                            params(("sensor" = String, Path)), request_body = Decision,
                            responses((status = 201, description = "The receipt", body = Receipt)))]
        pub(crate) async fn $handler(
            caller: $caller,
            Segment(sensor): Segment<String>,
            Body(Decision { reason }): Body<Decision>,
        ) -> Answer<Created<Receipt>> {
            caller.decide("sensor", &sensor, $event { reason }).await
        }
    };
}

decision! {
    "Suspend a sensor's trust",
    quarantine_sensor, "/api/v1/sensors/{sensor}/quarantine", "sensor_owner", SensorOwner, SensorQuarantined
}
decision! {
    "Lift a sensor's quarantine",
    release_sensor, "/api/v1/sensors/{sensor}/release", "operator", Operator, SensorReleased
}
decision! {
    "Ask a sensor to renew its certificate now",
    renew_sensor, "/api/v1/sensors/{sensor}/renew", "sensor_owner", SensorOwner, RenewalRequested
}
decision! {
    "Revoke a sensor, for good",
    revoke_sensor, "/api/v1/sensors/{sensor}/revoke", "sensor_owner", SensorOwner, SensorRevoked
}

/// Replace a sensor's labels
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/labels", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = NewLabels,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn label_sensor(
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(NewLabels { labels }): Body<NewLabels>,
) -> Answer<Created<Receipt>> {
    caller.decide("sensor", &sensor, SensorLabeled { labels }).await
}

/// Ask every sensor with a label to renew its certificate now
#[utoipa::path(post, path = "/api/v1/fleet/renew", security(("api_key" = ["sensor_owner"])), request_body = BulkRenewal,
    responses((status = 201, description = "What was appended", body = Appended)))]
pub(crate) async fn renew_sensors(
    caller: SensorOwner,
    Body(bulk): Body<BulkRenewal>,
) -> Answer<Created<Appended>> {
    let (BulkRenewal { label, reason }, who) = (&bulk, &caller.principal);
    let appended = caller.append_many(&bulk, |view, _| {
        let chosen = view.state().fleet().sensors().filter(|(_, sensor)| {
            sensor.is_managed_by(who)
                && sensor.stage == Stage::Enrolled
                && sensor.labels.contains(label)
        });
        let ask =
            |(id, _)| Draft::new(caller.actor(), id, RenewalRequested { reason: reason.clone() });
        let mut drafts = chosen.map(ask);
        let first = drafts.next().ok_or_else(|| {
            Refusal::not_found(format!("No enrolled sensor that you manage has the label {label}."))
        })?;
        Ok(drafts.fold(first.into(), Proposal::draft))
    });
    appended.await.map(Created)
}

fn liveness_of(
    context: &FleetContext,
    view: &View,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> Option<Liveness> {
    let seen = context.contacts.get(id, sensor);
    (sensor.stage == Stage::Enrolled)
        .then(|| contacts::liveness(seen.as_ref(), view.state().settings(), now))
}

pub(crate) fn show(
    context: &FleetContext,
    view: &View,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> SensorView {
    let (fleet, seen) = (view.state().fleet(), context.contacts.get(id, sensor));
    let token = match &sensor.via {
        Via::Token(token) => Some(token),
        Via::Sensor(_) => None,
    };
    let address =
        seen.as_ref().and_then(|seen| seen.address).or_else(|| queue::address_of(view, sensor));
    let conflict = |(kind, id, other): (_, &Id, &Sensor)| {
        let last_seen = context.contacts.get(id, other).map(|seen| seen.at);
        Conflict { kind, sensor: id.clone(), status: other.stage, last_seen }
    };
    SensorView {
        id: id.clone(),
        name: sensor.name.clone(),
        status: sensor.stage,
        reason: sensor.reason.clone(),
        fingerprint: sensor.identity_key.fingerprint(),
        trust: view.state().trust(sensor, now),
        liveness: liveness_of(context, view, id, sensor, now),
        token: token.cloned(),
        token_name: token.and_then(|token| fleet.token(token)?.terms.name.clone()),
        address: address.map(|address| address.to_string()),
        conflicts: queue::conflicts(fleet, id, sensor).take(MAX_CONFLICTS).map(conflict).collect(),
        caution: queue::caution(fleet, sensor),
        merge_into: sensor.merge_into.clone(),
        identity: sensor.successor_key(),
        auth: sensor.auth,
        owner: sensor.owner.clone(),
        labels: sensor.labels.clone(),
        policy: policy_of(view.state().policies(), id, sensor),
        approvers: approvers(view.state(), id),
        requested_at: sensor.requested_at,
        certificate: sensor.current.as_ref().map(|held| held.certificate.clone()),
        next_certificate: sensor.next.as_ref().map(|held| held.certificate.clone()),
        renewal_requested: sensor.renewal_requested(),
        renewal_generation: sensor.renewal_generation,
        skew_seconds: seen.as_ref().and_then(|seen| seen.skew_seconds),
        connected: context.channels.is_open(id) || context.others.are_connected_to(id),
        last_seen: seen.as_ref().map(|seen| seen.at),
        halted: seen.and_then(|seen| seen.halted),
    }
}

pub(crate) fn approvers(state: &sigledger_core::State, sensor: &Id) -> Approvers {
    let host = state.approvals().host(sensor);
    Approvers {
        keys: host.approvers.values().copied().collect(),
        quorum: host.quorum,
        operator_only: host.operator_only,
    }
}

pub(crate) fn policy_of(policies: &Policies, id: &Id, sensor: &Sensor) -> SensorPolicy {
    let (standing, assigned) = (policies.standing(id), policies.assigned_to(id, sensor));
    let applied = standing.applied.and_then(|index| policies.assignment(index));
    let status = match assigned {
        _ if standing.unsigned => "degraded",
        Some(assigned) if policies.is_compromised(assigned) => "compromised",
        _ if standing.rejected.is_some() => "rejected",
        Some(_) if assigned != applied || standing.mode != standing.applied_mode => "pending",
        _ if applied.is_some() => "applied",
        _ => "none",
    };
    SensorPolicy {
        status: status.to_owned(),
        assigned: assigned.cloned(),
        applied: applied.cloned(),
        mode: standing.mode,
        applied_mode: standing.applied_mode,
        rejected: standing.rejected.clone(),
    }
}
