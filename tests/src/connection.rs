use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::{ClientConfig, ClientConnection, HandshakeKind, StreamOwned};
use serde::Serialize;
use serde_json::Value;

use crate::{Console, DEADLINE};

/// A single TLS connection to the sensor listener. Unlike a client, it never reconnects.
pub struct Connection(BufReader<StreamOwned<ClientConnection, TcpStream>>);

impl Connection {
    /// Opens a connection. Connections that share a `tls` can resume each other's sessions.
    pub fn open(console: &Console, tls: &Arc<ClientConfig>) -> Self {
        let socket = TcpStream::connect(console.sensor_address()).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let session = ClientConnection::new(tls.clone(), "localhost".try_into().unwrap()).unwrap();
        Self(BufReader::new(StreamOwned::new(session, socket)))
    }

    /// Posts JSON, and returns the status and the body of the answer.
    pub fn post(&mut self, path: &str, body: &impl Serialize) -> (u16, Value) {
        self.post_text(path, &serde_json::to_string(body).unwrap())
    }

    /// Posts any text as if it were JSON. Asserts that an error comes as a problem document.
    pub fn post_text(&mut self, path: &str, body: &str) -> (u16, Value) {
        let request = format!(
            "POST {path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n\
             content-length: {}\r\n\r\n{body}",
            body.len()
        );
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
        let lines = self.0.by_ref().lines().map(|line| line.unwrap().to_lowercase());
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let header = |name| head.iter().find_map(|line| line.strip_prefix(name));
        let status = header("http/1.1 ").expect("the connection was closed")[..3].parse().unwrap();
        if status >= 400 {
            assert_eq!(header("content-type: "), Some("application/problem+json"));
        }
        let mut body = vec![0; header("content-length: ").unwrap().parse().unwrap()];
        self.0.read_exact(&mut body).unwrap();
        (status, serde_json::from_slice(&body).unwrap())
    }

    /// Whether the handshake resumed an earlier session, and so sent no certificate.
    pub fn resumed(&self) -> bool {
        self.0.get_ref().conn.handshake_kind() == Some(HandshakeKind::Resumed)
    }
}
