//! The two routers, and what their handlers have in common.

mod extract;
mod front;
mod health;
pub(super) mod large;
mod openapi;
mod page;
mod reading;
mod refusal;

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde::Serialize;
use sigledger_core::{Entry, Envelope, Receipt};
use sigledger_store::View;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(crate) use self::extract::{Body, Params, Segment, bearer, read_body};
use self::front::Front;
pub(super) use self::openapi::Document;
pub(super) use self::page::{page_by_id, page_size};
pub(super) use self::reading::reading;
pub(crate) use self::refusal::{Answer, Code, Refusal};
use super::{
    Console, access, alerts, approval, clock, fleet, license, locked, log, metrics, pages, policy,
    settings, sso, witness,
};

pub(super) type Routes = OpenApiRouter<Arc<Console>>;

/// What `--listen` serves.
pub(super) fn operator_router(console: Arc<Console>) -> Router {
    let (router, document) = Routes::new()
        .routes(routes!(health::health))
        .routes(routes!(health::readiness))
        .routes(routes!(openapi::document))
        .merge(access::routes())
        .merge(sso::routes())
        .merge(fleet::routes())
        .merge(policy::routes())
        .merge(license::routes())
        .merge(approval::routes())
        .merge(log::routes())
        .merge(alerts::routes())
        .merge(clock::routes())
        .merge(witness::routes())
        .merge(metrics::routes())
        .merge(settings::routes())
        .merge(locked::routes())
        .split_for_parts();
    let front = Front(Arc::clone(&console), Some(openapi::complete(&document)));
    let router = router.merge(pages::routes(&console)).with_state(console);
    with_fallbacks(router).layer(from_fn_with_state(front, front::serve))
}

/// What `--sensor-listen` serves.
pub(super) fn sensor_router(console: Arc<Console>) -> Router {
    let routes = fleet::sensor_routes()
        .merge(policy::sensor_routes())
        .merge(approval::sensor_routes())
        .merge(log::sensor_routes())
        .merge(witness::sensor_routes());
    let router = with_fallbacks(routes.with_state(Arc::clone(&console)));
    router.layer(from_fn_with_state(Front(console, None), front::serve))
}

/// A 201 answer.
pub(super) struct Created<T>(pub(super) T);

impl<T: Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, Json(self.0)).into_response()
    }
}

/// The entry in a receipt. An answer is made from it, so that a retry gets the first answer.
pub(super) fn entry_of(receipt: &Receipt) -> Answer<Entry> {
    decode(&receipt.entry)
}

pub(super) fn entry_at(view: &View, index: u64) -> Answer<Entry> {
    decode(&view.entry(index)?)
}

fn decode(line: &str) -> Answer<Entry> {
    let envelope = Envelope::parse(line.as_bytes()).map_err(Refusal::internal)?;
    Entry::decode(envelope).map_err(Refusal::internal)
}

/// Runs a long read away from the threads that serve requests.
pub(super) async fn blocking<T: Send + 'static>(
    read: impl FnOnce() -> Answer<T> + Send + 'static,
) -> Answer<T> {
    tokio::task::spawn_blocking(read).await.map_err(Refusal::internal)?
}

/// Gives a router the answers and headers that every listener has.
pub(super) fn finish(router: Router) -> Router {
    with_fallbacks(router).layer(map_response(async |mut response| {
        add_default_headers(&mut response);
        response
    }))
}

fn add_default_headers(response: &mut Response) {
    for (name, value) in
        [(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")]
    {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}

fn with_fallbacks(router: Router) -> Router {
    router
        .fallback(async |uri: Uri, headers: HeaderMap| {
            let refusal = Refusal::not_found(format!("There is no route {}.", uri.path()));
            if pages::is_wanted(&headers) {
                pages::failed(refusal)
            } else {
                refusal.into_response()
            }
        })
        .method_not_allowed_fallback(async |method: Method| {
            let detail = format!("This route does not take {method}.");
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
        })
}
