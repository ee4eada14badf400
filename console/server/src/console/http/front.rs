//! What happens around every request to a console. It is one layer, since axum copies all the layers
//! below each for every request.

use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::http::Method;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sigledger_api::{bootstrap, sensor};

use super::{Document, Refusal, add_default_headers, large};
use crate::console::{Console, cluster, fleet, locked, metrics, pages};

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
pub(super) struct Front(pub(super) Arc<Console>, pub(super) Option<Document>);

pub(super) async fn serve(
    State(Front(console, document)): State<Front>,
    request: Request,
    next: Next,
) -> Response {
    let (mut request, is_for_sensors) =
        (fleet::look_through(&console, request), document.is_none());
    document.map(|document| request.extensions_mut().insert(document));
    let (parts, body) = request.into_parts();
    let refusal = match locked::gate(&console, &parts) {
        None if console.is_shared() => cluster::catch_up(&console, &parts).await,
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
    let (tally, listener): (fn(&Console, &Response), _) = match is_for_sensors {
        true => (fleet::tally, "sensor"),
        false => (fleet::tally_sign_ins, "operator"),
    };
    tally(&console, &response);
    metrics::count(&console, listener, &response);
    response
}

fn refuse_if_rolled_back(console: &Console, request: &Parts) -> Option<Response> {
    let refusal = Refusal::from(console.ledger.check_not_rolled_back().err()?);
    let route = request.extensions.get::<MatchedPath>()?;
    (!SERVED_WHEN_ROLLED_BACK.contains(&route.as_str())).then(|| {
        match pages::is_wanted(&request.headers) {
            true => pages::failed(refusal),
            false => refusal.into_response(),
        }
    })
}
