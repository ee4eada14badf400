//! The health and readiness routes, for supervisors and load balancers.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};
use sigledger_runtime::http::{Answer, GUARD_FAILING, Refusal, SCRUB_FAILED};
use sigledger_store::Error;

use super::state::Shared;

/// Whether the console is sound
#[utoipa::path(get, path = "/healthz", operation_id = "show_health", security(()),
    responses((status = 200, description = "It is, and `status` is `ok`, `locked`, `not_current`, `scrub_failed` or `guard_failing`", body = Object)))]
pub(crate) async fn health(State(console): Shared) -> Answer<Json<Value>> {
    console.ledger.check_not_rolled_back()?;
    // Being locked is not a failure. Otherwise a supervisor would restart the console, and a load
    // balancer would hide the route that unlocks it.
    if console.is_locked() {
        console.store.ping()?;
        return Ok(Json(json!({ "status": "locked" })));
    }
    // An unreachable shared database is not a failure, because no restart would bring it back.
    if console.ledger.current_for().is_some_and(|left| left.is_zero()) {
        return Ok(Json(json!({ "status": "not_current" })));
    }
    // A damaged store or a failing guard is not a failure either. A restart would not repair them,
    // and revocations still work.
    let status = match console.check_ready() {
        Err(Error::ScrubFailed(_)) => SCRUB_FAILED,
        Err(Error::GuardFailing(_)) => GUARD_FAILING,
        outcome => outcome.map(|()| "ok")?,
    };
    Ok(Json(json!({ "status": status })))
}

/// Whether the console takes writes now
#[utoipa::path(get, path = "/readyz", operation_id = "show_readiness", security(()),
    responses((status = 200, description = "It does. A refusal's code is `locked`, `rolled_back`, `not_current`, `store_failed`, `scrub_failed`, `guard_failing` or `stopping`", body = Object)))]
pub(crate) async fn readiness(State(console): Shared) -> Answer<Json<Value>> {
    if *console.stopping.borrow() {
        let detail = "The console is finishing its last requests.";
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "stopping", detail));
    }
    console.check_ready()?;
    Ok(Json(json!({ "status": "ready" })))
}
