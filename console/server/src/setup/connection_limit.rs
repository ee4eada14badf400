//! The limit on a listener's connections. A few overflow connections are accepted past the limit,
//! so that a client is told why it is refused, and a revocation still gets through.

use std::future::{Ready, ready};
use std::io;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::AddExtension;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use axum_server::accept::Accept;
use sigledger_runtime::http::Refusal;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tower::{Layer, ServiceExt};

pub(crate) const DEFAULT_MAX_CONNECTIONS: u32 = 32_768;
pub(crate) const MAX_HEAD_BYTES: u32 = 64 << 10;
const MAX_OVERFLOW: usize = 256;
/// The path suffixes of the routes that an overflow connection may use.
const URGENT: &[&str] = &["/revoke", "/quarantine", "/unpin", "/disable", "/healthz", "/readyz"];
/// How long a peer may leave data unread before its connection is closed.
#[cfg(target_os = "linux")]
const UNREAD_MILLIS: u32 = 90_000;

#[derive(Clone)]
pub(crate) struct ConnectionLimit {
    regular: Arc<Semaphore>,
    overflow: Arc<Semaphore>,
}

/// A connection's permit, which it holds for as long as it takes requests. A sensor's WebSocket has
/// a limit of its own.
#[derive(Clone)]
pub(crate) struct Permit {
    is_within_limit: bool,
    _held: Arc<OwnedSemaphorePermit>,
}

impl ConnectionLimit {
    pub(crate) fn new(regular: u32) -> Self {
        let [regular, overflow] =
            [regular as usize, MAX_OVERFLOW].map(Semaphore::new).map(Arc::new);
        Self { regular, overflow }
    }

    fn permit(&self, stream: &TcpStream) -> io::Result<Permit> {
        stream.set_nodelay(true)?;
        #[cfg(target_os = "linux")]
        rustix::net::sockopt::set_tcp_user_timeout(stream, UNREAD_MILLIS)?;
        let regular = Arc::clone(&self.regular).try_acquire_owned();
        let is_within_limit = regular.is_ok();
        let held = regular.or_else(|_| Arc::clone(&self.overflow).try_acquire_owned());
        Ok(Permit { is_within_limit, _held: Arc::new(held.map_err(io::Error::other)?) })
    }
}

impl<S> Accept<TcpStream, S> for ConnectionLimit {
    type Stream = TcpStream;
    type Service = AddExtension<S, Permit>;
    type Future = Ready<io::Result<(TcpStream, Self::Service)>>;

    fn accept(&self, stream: TcpStream, service: S) -> Self::Future {
        ready(self.permit(&stream).map(|permit| (stream, Extension(permit).layer(service))))
    }
}

/// Refuses a request whose head is too large, and closes an overflow connection after one answer.
/// This wraps the router and is not one of its layers, because those are cloned for every request.
pub(crate) async fn limit_request(router: Router, request: Request) -> Response {
    let run = |request| async { router.oneshot(request).await.into_response() };
    // Over HTTP/2 only the router drops the body of an answer to HEAD, so a refusal here must drop
    // its own.
    let is_head = request.method() == Method::HEAD;
    let refuse = |refusal: Refusal| {
        refusal.into_response().map(|body| if is_head { Body::empty() } else { body })
    };
    // The head is measured here, because the server limits only its buffer, which can grow to twice
    // the limit.
    let headers = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    if headers.sum::<usize>() + target > MAX_HEAD_BYTES as usize {
        let detail = format!("The address and headers are larger than {MAX_HEAD_BYTES} bytes.");
        let status = StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE;
        return refuse(Refusal::new(status, "head_too_large", detail));
    }
    if request.extensions().get::<Permit>().is_none_or(|permit| permit.is_within_limit) {
        return run(request).await;
    }
    let mut response = match URGENT.iter().any(|ending| request.uri().path().ends_with(ending)) {
        true => run(request).await,
        false => {
            let detail =
                "The console has as many connections as --max-connections allows; try again.";
            refuse(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "too_many_connections", detail))
        }
    };
    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    response
}
