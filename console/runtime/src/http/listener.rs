//! The fallbacks, headers and layers that every listener has.

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{Next, map_response};
use axum::response::{IntoResponse, Response};

use super::refusal::{Answer, Refusal};
use crate::pages::kit;

/// Runs a handler to its end even if the caller hangs up. A cancelled handler would release the
/// lock on accounts while its change was still queued, and the next holder would see a used
/// one-time code as unused.
pub async fn run_to_completion(request: Request, next: Next) -> Answer<Response> {
    if request.method().is_safe() {
        return Ok(next.run(request).await);
    }
    tokio::spawn(next.run(request)).await.map_err(Refusal::internal)
}

/// Gives a router the answers and headers that every listener has.
pub fn finish(router: Router) -> Router {
    with_fallbacks(router).layer(map_response(async |mut response| {
        add_default_headers(&mut response);
        response
    }))
}

/// Forbids caching and content sniffing, unless the handler has set those headers itself.
pub fn add_default_headers(response: &mut Response) {
    for (name, value) in
        [(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")]
    {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}

/// Makes a router answer an unknown path or method with a refusal.
pub fn with_fallbacks(router: Router) -> Router {
    router
        .fallback(async |uri: Uri, headers: HeaderMap| {
            let missing = |what| Refusal::not_found(format!("There is no {what} {}.", uri.path()));
            match kit::wants_page(&headers) {
                true => kit::failed(missing("page at")),
                false => missing("route").into_response(),
            }
        })
        .method_not_allowed_fallback(async |method: Method| {
            let detail = format!("This route does not take {method}.");
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", detail)
        })
}
