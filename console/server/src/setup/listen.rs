//! Sockets, TLS and timeouts for the two listeners.

use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::Request;
use axum::{Router, ServiceExt};
use axum_server::Handle;
use axum_server::tls::TlsInfo;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use hyper_util::rt::TokioTimer;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::ServerConfig;
use sigledger_core::Digest;
use sigledger_runtime::files::{certificates, private_key};
use sigledger_runtime::http;
use tokio::signal::unix::{SignalKind, signal};
use tower::service_fn;

use super::connection_limit::{
    ConnectionLimit, DEFAULT_MAX_CONNECTIONS, MAX_HEAD_BYTES, limit_request,
};
use crate::fleet::peer::PeerCertificate;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection may go without a whole request head: two heartbeats.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long requests in flight get to finish after SIGTERM.
const DRAIN: Duration = Duration::from_secs(10);
const MAX_STREAMS: u32 = 32;
const BACKLOG: i32 = 4096;

pub(crate) fn bind(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    let bind = || {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        // A fleet that reconnects at once overflows the default of 128.
        rustix::net::listen(&listener, BACKLOG)?;
        io::Result::Ok(listener)
    };
    bind().with_context(|| format!("cannot listen on {address} ({flag} sets another address)"))
}

/// Raises the limit on open files. Each sensor holds a connection, and the usual soft limit is
/// 1,024.
pub(crate) fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

/// The TLS configuration of the operator listener, from the user's own certificate.
pub(crate) fn operator_tls(chain: &Path, key: &Path) -> Result<ServerConfig> {
    let certificates = certificates(chain)?;
    let secret = private_key(key)?;
    ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(certificates, secret)
        .with_context(|| format!("{} is not the key of {}", key.display(), chain.display()))
}

/// Serves until `handle` says to stop.
pub(crate) async fn serve(
    (listener, max_connections): (TcpListener, u32),
    tls: Option<ServerConfig>,
    router: Router,
    handle: Handle<SocketAddr>,
) -> io::Result<()> {
    // `http1_only` is not set, because axum-server would then drop a connection that upgrades to a
    // WebSocket.
    let mut server =
        axum_server::from_tcp(listener)?.handle(handle).first_request_timeout(IDLE_TIMEOUT);
    server.http_builder().http1().timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
    // HTTP/2 is therefore accepted too, and there only a ping detects a peer that has gone.
    server.http_builder().http2().timer(TokioTimer::new()).keep_alive_interval(IDLE_TIMEOUT);
    server.http_builder().http1().max_buf_size(MAX_HEAD_BYTES as usize);
    (server.http_builder().http2())
        .max_header_list_size(MAX_HEAD_BYTES)
        .max_concurrent_streams(MAX_STREAMS);
    let answer = move |request: Request<_>| {
        let response = limit_request(router.clone(), note_peer(request.map(Body::new)));
        async { Ok::<_, Infallible>(response.await) }
    };
    let service = service_fn(answer).into_make_service_with_connect_info::<SocketAddr>();
    let limit = ConnectionLimit::new(max_connections);
    let Some(tls) = tls else { return server.acceptor(limit).serve(service).await };
    let tls = RustlsAcceptor::new(RustlsConfig::from_config(Arc::new(tls)))
        .handshake_timeout(HANDSHAKE_TIMEOUT);
    server.acceptor(tls.acceptor(limit)).serve(service).await
}

/// Serves one router over plain HTTP until SIGTERM. `announce` is called with the URL once the
/// socket listens.
pub fn serve_alone(
    address: SocketAddr,
    router: Router,
    announce: impl FnOnce(&str) -> Result<()>,
) -> Result<()> {
    super::process::start_logging();
    let listener = bind(address, "--listen")?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let handle = Handle::new();
        stop_on_signal(vec![handle.clone()], || ())?;
        announce(&format!("http://{}", listener.local_addr()?))?;
        Ok(serve((listener, DEFAULT_MAX_CONNECTIONS), None, http::finish(router), handle).await?)
    })
}

pub(crate) fn stop_on_signal(
    handles: Vec<Handle<SocketAddr>>,
    first: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Handling SIGXFSZ makes a write past the file size limit fail, where it would otherwise end
    // the process.
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("stopping");
        first();
        for handle in handles {
            handle.graceful_shutdown(Some(DRAIN));
        }
    });
    Ok(())
}

fn note_peer(mut request: Request) -> Request {
    let tls = request.extensions().get::<Arc<TlsInfo>>();
    if let Some(fingerprint) =
        tls.and_then(|tls| tls.peer_certificates.first()).map(|der| Digest::of(der))
    {
        request.extensions_mut().insert(PeerCertificate(fingerprint));
    }
    request
}
