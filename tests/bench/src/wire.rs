//! A minimal HTTP and WebSocket client, light enough to run thousands of sensors on one thread.

use std::sync::Arc;

use rustls::ClientConfig;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_api::sensor::LIVE;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

const CLOSE: u8 = 0x88;
const PING: u8 = 0x89;
/// A WebSocket pong frame with no payload and a mask of zeros.
const PONG: [u8; 6] = [0x8a, 0x80, 0, 0, 0, 0];

pub(crate) struct Wire(BufReader<TlsStream<TcpStream>>);

impl Wire {
    pub(crate) async fn connect(address: &str, tls: &Arc<ClientConfig>) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let secured =
            TlsConnector::from(Arc::clone(tls)).connect("localhost".try_into().unwrap(), socket);
        Self(BufReader::with_capacity(1024, secured.await.unwrap()))
    }

    pub(crate) async fn post<T: DeserializeOwned>(
        &mut self,
        path: &str,
        body: &impl Serialize,
    ) -> T {
        let body = serde_json::to_string(body).unwrap();
        let request = format!(
            "POST {path} HTTP/1.1\r\nhost: c\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        serde_json::from_slice(&self.exchange(&request, "200").await).unwrap()
    }

    pub(crate) async fn upgrade(&mut self) {
        let request = format!(
            "GET {LIVE} HTTP/1.1\r\nhost: c\r\nconnection: upgrade\r\nupgrade: websocket\r\n\
             sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        );
        self.exchange(&request, "101").await;
    }

    /// Answers pings until the console closes the channel, and returns the reason that the console
    /// gave.
    pub(crate) async fn hold(mut self) -> String {
        loop {
            let kind = self.0.read_u8().await.unwrap();
            let length = match self.0.read_u8().await.unwrap() {
                126 => self.0.read_u16().await.unwrap(),
                short => short.into(),
            };
            let mut payload = vec![0; length.into()];
            self.0.read_exact(&mut payload).await.unwrap();
            match kind {
                CLOSE => return String::from_utf8_lossy(&payload[2..]).into(),
                PING => self.0.write_all(&PONG).await.unwrap(),
                _ => {}
            }
        }
    }

    async fn exchange(&mut self, request: &str, status: &str) -> Vec<u8> {
        self.0.write_all(request.as_bytes()).await.unwrap();
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(self.0.read_line(&mut head).await.unwrap() > 0, "the console hung up");
        }
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        self.0.read_exact(&mut body).await.unwrap();
        // A heartbeat may arrive just after a revocation. The heartbeat's task is ended when the
        // live channel closes.
        if String::from_utf8_lossy(&body).contains("sensor_revoked") {
            std::future::pending::<()>().await;
        }
        assert_eq!(&head[9..12], status, "{}", String::from_utf8_lossy(&body));
        body
    }
}
