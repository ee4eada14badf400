//! A minimal HTTPS server on loopback, for a sensor to talk to.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use rcgen::{CertificateParams, CertifiedIssuer, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::Value;

type Handler = dyn Fn(&str, Vec<u8>) -> (u16, Value) + Send + Sync;

pub(super) struct Server {
    pub(super) address: SocketAddr,
    closed: Arc<AtomicBool>,
}

/// Makes the TLS settings, with a certificate from the CA. The server asks for no client
/// certificate.
pub(super) fn tls(ca: &CertifiedIssuer<'static, KeyPair>) -> Arc<ServerConfig> {
    let key = KeyPair::generate().unwrap();
    let own = CertificateParams::default().signed_by(&key, ca).unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let (chain, key) = (vec![own.into(), ca.der().clone()], key.serialize_der());
    let tls = tls.unwrap().with_no_client_auth();
    Arc::new(tls.with_single_cert(chain, PrivateKeyDer::Pkcs8(key.into())).unwrap())
}

impl Server {
    pub(super) fn start(tls: Arc<ServerConfig>, handler: Arc<Handler>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { address: listener.local_addr().unwrap(), closed: Arc::default() };
        let closed = server.closed.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten().take_while(|_| !closed.load(SeqCst)) {
                let (tls, handler) = (tls.clone(), handler.clone());
                thread::spawn(move || converse(socket, tls, &*handler));
            }
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.closed.store(true, SeqCst);
        // This connection wakes the accepting thread, so that it ends.
        let _ = TcpStream::connect(self.address);
    }
}

fn converse(socket: TcpStream, tls: Arc<ServerConfig>, handler: &Handler) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut stream = BufReader::new(StreamOwned::new(ServerConnection::new(tls).unwrap(), socket));
    loop {
        let lines = stream.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let body = match length {
            Some(length) => read_bytes(&mut stream, length.parse().unwrap())?,
            None if head.iter().any(|line| line.ends_with("chunked")) => read_chunks(&mut stream)?,
            None => return Ok(()),
        };
        let path = head[0].split(' ').nth(1).unwrap();
        let (status, answer) = handler(path, body);
        let answer = answer.to_string();
        let head = format!("HTTP/1.1 {status} \r\ncontent-length: {}\r\n\r\n", answer.len());
        stream.get_mut().write_all((head + &answer).as_bytes())?;
        stream.get_mut().flush()?;
    }
}

fn read_bytes(stream: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn read_chunks(stream: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let mut line = String::new();
        stream.read_line(&mut line)?;
        let length = usize::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
        body.extend(&read_bytes(stream, length + 2)?[..length]);
        if length == 0 {
            return Ok(body);
        }
    }
}
