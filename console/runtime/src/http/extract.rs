//! Reading a request's body, query and path, with a problem document for each way to get it wrong.

use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use sigledger_core::{json, text};
use tokio::sync::Semaphore;

use super::refusal::{Answer, Refusal};

/// The default size limit of a body. It fits the largest entry, however its JSON is indented and
/// escaped.
const MAX_BODY_BYTES: usize = 256 << 10;
/// A body that is too large is read and discarded, up to this size. A client that is still sending
/// would otherwise see a broken connection instead of the refusal.
const MAX_DRAINED_BYTES: u64 = 16 << 20;
/// The bytes that every body may use. Anything more is taken from [`SHARED_BUDGET`], so that large bodies
/// can neither fill the memory nor block a small one.
const FREE_BYTES: usize = 16 << 10;
/// The memory that all arriving bodies share, beyond the [`FREE_BYTES`] of each.
static SHARED_BUDGET: Semaphore = Semaphore::const_new(256 << 20);
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A JSON body, parsed strictly. An empty body is an empty object.
pub struct Body<T, const MAX: usize = MAX_BODY_BYTES>(pub T);

impl<T: DeserializeOwned, S: Sync, const MAX: usize> FromRequest<S> for Body<T, MAX> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Answer<Self> {
        let bytes = read_body(request, MAX, BODY_TIMEOUT).await?;
        let text = text::decode(if bytes.is_empty() { b"{}" } else { &bytes });
        let value = text.and_then(|text| json::parse_input(text.as_bytes()));
        value.and_then(|value| json::typed(&value)).map(Self).map_err(|error| {
            Refusal::bad_request(
                "json_invalid",
                format!("The body is invalid: {}.", error.problem()),
            )
        })
    }
}

/// The query string.
pub struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        let query = Query::try_from_uri(&parts.uri).map(|Query(query)| Self(query));
        query.map_err(|error| Refusal::bad_request("query_invalid", error.body_text()))
    }
}

/// The variable part of the path.
pub struct Segment<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Segment<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let path = Path::from_request_parts(parts, state).await.map(|Path(path)| Self(path));
        path.map_err(|error| Refusal::bad_request("path_invalid", error.body_text()))
    }
}

/// Returns the token in the `Authorization: Bearer` header.
pub fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, secret) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
}

/// Reads a request's body. Refuses one that exceeds `max` bytes or takes longer than `timeout`.
pub async fn read_body(request: Request, max: usize, timeout: Duration) -> Answer<Vec<u8>> {
    tokio::time::timeout(timeout, collect(request.into_body(), max)).await.map_err(|_| {
        let detail = format!("The body took over {} seconds.", timeout.as_secs());
        Refusal::new(StatusCode::REQUEST_TIMEOUT, "body_too_slow", detail)
    })?
}

async fn collect(mut body: axum::body::Body, max: usize) -> Answer<Vec<u8>> {
    let (mut bytes, mut seen) = (Vec::new(), 0);
    let take = |bytes: usize| {
        let taken =
            u32::try_from(bytes).ok().and_then(|bytes| SHARED_BUDGET.try_acquire_many(bytes).ok());
        taken.ok_or_else(|| Refusal::busy("Too many large bodies are arriving; try again."))
    };
    let mut room = take(0)?;
    while (seen as u64).saturating_add(body.size_hint().lower())
        <= MAX_DRAINED_BYTES.max(max as u64)
    {
        let Some(frame) = body.frame().await else {
            if seen <= max {
                return Ok(bytes);
            }
            break;
        };
        let frame =
            frame.map_err(|_| Refusal::bad_request("body_cut_short", "The body was cut short."))?;
        let data = frame.into_data().unwrap_or_default();
        seen += data.len();
        if seen <= max {
            room.merge(take(seen.saturating_sub(FREE_BYTES) - room.num_permits())?);
            bytes.extend_from_slice(&data);
        }
    }
    let detail = format!("The body is larger than {max} bytes.");
    Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", detail))
}
