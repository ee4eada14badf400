//! Whether the console works, for supervisors and balancers.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use serde_json::{Value, json};
use sigledger_api::sensor::{CHECKPOINT, HEARTBEAT};

use super::{Answer, Refusal};
use crate::console::Shared;

/// Whether the console is sound
#[utoipa::path(get, path = "/healthz", operation_id = "show_health", security(()),
    responses((status = 200, description = "It is, and `status` is `ok`, `locked` or `not_current`", body = Object)))]
pub(super) async fn health(State(console): Shared) -> Answer<Json<Value>> {
    console.ledger.check_not_rolled_back()?;
    // Not a failure: a supervisor would restart it, and a balancer hide the way to unlock it.
    if console.is_locked() {
        console.store.ping()?;
        return Ok(Json(json!({ "status": "locked" })));
    }
    // Nor is it one that a shared database is away: no restart would bring that back.
    if console.ledger.current_for().is_some_and(|left| left.is_zero()) {
        return Ok(Json(json!({ "status": "not_current" })));
    }
    console.ledger.health()?;
    Ok(Json(json!({ "status": "ok" })))
}

/// Whether the console takes writes now
#[utoipa::path(get, path = "/readyz", operation_id = "show_readiness", security(()),
    responses((status = 200, description = "It does. A refusal's code is `locked`, `rolled_back`, `not_current`, `store_failed` or `stopping`", body = Object)))]
pub(super) async fn readiness(State(console): Shared) -> Answer<Json<Value>> {
    if *console.stopping.borrow() {
        let detail = "The console is finishing its last requests.";
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "stopping", detail));
    }
    console.ledger.health()?;
    Ok(Json(json!({ "status": "ready" })))
}

/// A console that has lost history may have lost a revocation, so it serves no sensor. Two routes
/// still hear from halted ones, and then refuse by themselves.
pub(super) async fn keep_sensors_away(
    State(console): Shared,
    request: Request,
    next: Next,
) -> Answer<Response> {
    if ![HEARTBEAT, CHECKPOINT].contains(&request.uri().path()) {
        console.ledger.check_not_rolled_back()?;
    }
    Ok(next.run(request).await)
}
