//! A small HTTP server on loopback, which stands in for a console.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::evidence::Evidence;

pub(crate) const API_KEY: &str = "a-viewers-key";

/// A response: the status, extra header lines, and the body.
pub(crate) type Answer = (u16, &'static str, Vec<u8>);

pub(crate) struct Server {
    pub(crate) url: String,
    /// The CA certificate that clients must trust, if the server uses TLS.
    pub(crate) ca_pem: String,
    address: SocketAddr,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

/// Answers as a console does. The arguments are the path and the bearer token.
pub(crate) fn console(evidence: Evidence) -> impl FnMut(&str, Option<&str>) -> Answer + Send {
    move |path, bearer| {
        let name = path.strip_prefix("/log/").unwrap_or_default();
        let private = name.starts_with("tile/entries/") || name.starts_with("blobs/");
        match evidence.files.get(name) {
            _ if private && bearer != Some(API_KEY) => {
                (401, "", br#"{"detail":"Who is it?\u001b[2J","code":"unauthenticated"}"#.into())
            }
            Some(bytes) => (200, "", bytes.clone()),
            None => (404, "", br#"{"detail":"No such thing.","code":"not_found"}"#.into()),
        }
    }
}

impl Server {
    pub(crate) fn start(
        tls: bool,
        mut answer: impl FnMut(&str, Option<&str>) -> Answer + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
        let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![identity.cert.der().clone()], key.into());
        let (config, stop) = (Arc::new(config.unwrap()), Arc::new(AtomicBool::new(false)));
        let stopped = stop.clone();
        let thread = thread::spawn(move || {
            let open = |_: &TcpStream| !stopped.load(Ordering::SeqCst);
            for stream in listener.incoming().flatten().take_while(open) {
                // A client that refuses the certificate hangs up, as it should.
                let _ = if tls {
                    let session = ServerConnection::new(config.clone()).unwrap();
                    serve(StreamOwned::new(session, stream), &mut answer)
                } else {
                    serve(stream, &mut answer)
                };
            }
        });
        let url = format!("{}://{address}", if tls { "https" } else { "http" });
        Self { url, ca_pem: identity.cert.pem(), address, stop, thread: Some(thread) }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
        self.thread.take().map(JoinHandle::join);
    }
}

fn serve(
    mut stream: impl Read + Write,
    answer: &mut impl FnMut(&str, Option<&str>) -> Answer,
) -> io::Result<()> {
    let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return Ok(()) };
    let bearer = head.iter().find_map(|line| line.strip_prefix("authorization: Bearer "));
    let (status, headers, body) = answer(path, bearer);
    let length = body.len();
    write!(stream, "HTTP/1.1 {status} -\r\nconnection: close\r\n")?;
    write!(stream, "{headers}content-length: {length}\r\n\r\n")?;
    stream.write_all(&body)?;
    stream.flush()
}
