//! Whether the console works, for supervisors and balancers.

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
    // Not a failure: a supervisor would restart it, and a balancer hide the way to unlock it.
    if console.is_locked() {
        console.store.ping()?;
        return Ok(Json(json!({ "status": "locked" })));
    }
    // Nor is it one that a shared database is away: no restart would bring that back.
    if console.ledger.current_for().is_some_and(|left| left.is_zero()) {
        return Ok(Json(json!({ "status": "not_current" })));
    }
    // Nor would a restart mend the store or the guard, and revocations still go through.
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
