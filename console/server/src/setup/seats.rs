//! The limit on a listener's connections. Past it there is standing room, where a client is told
//! why it is refused, and where a revocation still gets through.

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

pub(crate) const DEFAULT_SEATS: u32 = 32_768;
pub(crate) const MAX_HEAD_BYTES: u32 = 64 << 10;
const STANDING_ROOM: usize = 256;
/// The endings of the routes that are served in standing room.
const URGENT: &[&str] = &["/revoke", "/quarantine", "/unpin", "/disable", "/healthz", "/readyz"];
/// How long a peer may leave what is sent to it unread.
#[cfg(target_os = "linux")]
const UNREAD_MILLIS: u32 = 90_000;

#[derive(Clone)]
pub(crate) struct Seats {
    seats: Arc<Semaphore>,
    standing_room: Arc<Semaphore>,
}

/// Held for as long as a connection takes requests. A sensor's WebSocket has a limit of its own.
#[derive(Clone)]
pub(crate) struct Place {
    is_seated: bool,
    _held: Arc<OwnedSemaphorePermit>,
}

impl Seats {
    pub(crate) fn new(seats: u32) -> Self {
        let [seats, standing_room] =
            [seats as usize, STANDING_ROOM].map(Semaphore::new).map(Arc::new);
        Self { seats, standing_room }
    }

    fn place(&self, stream: &TcpStream) -> io::Result<Place> {
        stream.set_nodelay(true)?;
        #[cfg(target_os = "linux")]
        rustix::net::sockopt::set_tcp_user_timeout(stream, UNREAD_MILLIS)?;
        let seat = Arc::clone(&self.seats).try_acquire_owned();
        let is_seated = seat.is_ok();
        let held = seat.or_else(|_| Arc::clone(&self.standing_room).try_acquire_owned());
        Ok(Place { is_seated, _held: Arc::new(held.map_err(io::Error::other)?) })
    }
}

impl<S> Accept<TcpStream, S> for Seats {
    type Stream = TcpStream;
    type Service = AddExtension<S, Place>;
    type Future = Ready<io::Result<(TcpStream, Self::Service)>>;

    fn accept(&self, stream: TcpStream, service: S) -> Self::Future {
        ready(self.place(&stream).map(|place| (stream, Extension(place).layer(service))))
    }
}

/// Gives a connection in standing room one answer, and refuses a head that is too large. It stands
/// before the router and not among its layers, which are copied for every request.
pub(crate) async fn usher(router: Router, request: Request) -> Response {
    let run = |request| async { router.oneshot(request).await.into_response() };
    // Over HTTP/2, only the router would drop the body of an answer to HEAD.
    let is_head = request.method() == Method::HEAD;
    let refuse =
        |it: Refusal| it.into_response().map(|body| if is_head { Body::empty() } else { body });
    // The server's own limit is on its buffer, which may be up to twice this.
    let headers = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
    let target = request.uri().path_and_query().map_or(0, |it| it.as_str().len());
    if headers.sum::<usize>() + target > MAX_HEAD_BYTES as usize {
        let detail = format!("The address and headers are larger than {MAX_HEAD_BYTES} bytes.");
        let status = StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE;
        return refuse(Refusal::new(status, "head_too_large", detail));
    }
    if request.extensions().get::<Place>().is_none_or(|place| place.is_seated) {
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
