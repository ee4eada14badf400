//! What happens around every request to a console. It is one layer, since axum copies all the layers
//! below each for every request.

use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::http::Method;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sigledger_api::{bootstrap, sensor};
use sigledger_runtime::http::{Refusal, add_default_headers, large};
use sigledger_runtime::pages::kit;
use sigledger_store::Error;

use super::openapi::Document;
use super::state::Console;
use super::{locked, metrics};
use crate::fleet::{proxy, refusals};

/// All that a console serves once it is rolled back. It may have lost a revocation, so it can tell
/// of no key, cookie or certificate whether it still holds.
const SERVED_WHEN_ROLLED_BACK: &[&str] = &[
    "/healthz",
    "/readyz",
    "/assets/{name}",
    // It sends its alert only once it is unlocked.
    bootstrap::STATE,
    bootstrap::UNLOCK,
    "/unlock",
    // These are public, and let a monitor prove the rollback.
    "/log/checkpoint",
    "/log/tile/{level}/{*index}",
    // These hear from halted sensors, and then refuse by themselves.
    sensor::HEARTBEAT,
    sensor::CHECKPOINT,
];

/// The console, and the document of the listener for operators. That for sensors has none.
#[derive(Clone)]
pub(crate) struct Front(pub(crate) Arc<Console>, pub(crate) Option<Document>);

pub(crate) async fn serve(
    State(Front(console, document)): State<Front>,
    request: Request,
    next: Next,
) -> Response {
    let (mut request, is_for_sensors) =
        (proxy::identify_client(&console.fleet.proxies, request), document.is_none());
    document.map(|document| request.extensions_mut().insert(document));
    let (parts, body) = request.into_parts();
    let refusal = match locked::gate(&console, &parts) {
        None if console.is_shared() => catch_up(&console, &parts).await,
        refusal => refusal,
    };
    // An operator's write has happened by the time of its answer, which must not become a refusal.
    let budget = match is_for_sensors {
        true => Some(&large::FOR_SENSORS),
        false => (parts.method == Method::GET).then_some(&large::FOR_OPERATORS),
    };
    let mut response = match refusal.or_else(|| refuse_if_rolled_back(&console, &parts)) {
        Some(refusal) => refusal,
        None => next.run(Request::from_parts(parts, body)).await,
    };
    if let Some(budget) = budget {
        response = budget.send(response).await;
    }
    add_default_headers(&mut response);
    let listener = if is_for_sensors {
        refusals::tally(&console, &console.fleet.refusals, &response);
        "sensor"
    } else {
        refusals::tally_sign_ins(&console, &console.failed_sign_ins, &response);
        "operator"
    };
    metrics::count(&console, listener, &response);
    response
}

fn refuse_if_rolled_back(console: &Console, request: &Parts) -> Option<Response> {
    let refusal = Refusal::from(console.ledger.check_not_rolled_back().err()?);
    let route = request.extensions.get::<MatchedPath>()?;
    (!SERVED_WHEN_ROLLED_BACK.contains(&route.as_str())).then(|| {
        match kit::wants_page(&request.headers) {
            true => kit::failed(refusal),
            false => refusal.into_response(),
        }
    })
}

/// Has a request wait until this console knows all that any other had acknowledged when it came. So it
/// does not matter which console gets it, and no sensor is shown a checkpoint from before its own.
/// It returns the refusal, if that cannot be done.
pub(crate) async fn catch_up(console: &Console, request: &Parts) -> Option<Response> {
    let path = request.uri.path();
    if ["/healthz", "/metrics"].contains(&path) || path.starts_with("/assets/") {
        return None;
    }
    let shows_checkpoint = path.starts_with("/sensor/") || path.starts_with("/log/");
    match console.ledger.confirm().await {
        // Each route knows what it may still do then.
        Ok(()) | Err(Error::RolledBack { .. }) => None,
        Err(Error::Locked) if !shows_checkpoint => None,
        Err(error) if kit::wants_page(&request.headers) => Some(kit::failed(error.into())),
        Err(error) => Some(Refusal::from(error).into_response()),
    }
}
