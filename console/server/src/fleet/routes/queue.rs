//! The API routes for requests to enroll.

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::{Appended, Approval, Attempt, BulkApproval};
use sigledger_api::{Decision, Page};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Segment};

use crate::fleet::context::Shared;
use crate::fleet::queue;

/// Approve a request to enroll
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/approve", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = Approval,
    responses((status = 201, description = "The receipt of the approval", body = Receipt)))]
pub(super) async fn approve_sensor(
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(approval): Body<Approval>,
) -> Answer<Created<Receipt>> {
    queue::approve(&caller, &sensor, approval).await.map(Created)
}

/// Approve several requests, all or none
#[utoipa::path(post, path = "/api/v1/fleet/approve", security(("api_key" = ["operator"])), request_body = BulkApproval,
    responses((status = 201, description = "What was appended", body = Appended)))]
pub(super) async fn approve_sensors(
    caller: Operator,
    Body(bulk): Body<BulkApproval>,
) -> Answer<Created<Appended>> {
    queue::approve_all(&caller, bulk).await.map(Created)
}

/// Deny a request to enroll
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/deny", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn deny_sensor(
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    queue::deny(&caller, &sensor, reason).await.map(Created)
}

/// List the latest requests to enroll whose token did not work, newest first
#[utoipa::path(get, path = "/api/v1/fleet/attempts", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "Up to 200", body = Page<Attempt>)))]
pub(super) async fn list_attempts(State(context): Shared, caller: Viewer) -> Json<Page<Attempt>> {
    Json(Page { items: queue::refused_attempts(&context, &caller), next: None })
}
