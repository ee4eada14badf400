//! Syslog over TCP (RFC 6587) or TLS (RFC 5425).
//!
//! Neither has an acknowledgement, and a write into a dead connection succeeds. So each batch gets
//! a connection of its own, and counts only when the receiver, having stayed for a while after the
//! last byte, answers our close with its own. One that had not read it all would send a reset.

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// Longer than a round trip, so that a close which crossed the batch is not taken for an answer.
const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Syslog {
    pub(crate) tls: Option<(TlsConnector, ServerName<'static>)>,
}

/// Octet counting.
pub(crate) fn framed(message: &str) -> String {
    format!("{} {message}", message.len())
}

impl Syslog {
    pub(crate) async fn send(&self, address: &str, batch: &[u8]) -> Result<()> {
        let stream = TcpStream::connect(address).await.context("cannot connect")?;
        match &self.tls {
            None => hand_over(stream, batch).await,
            Some((connector, name)) => {
                let stream = connector.connect(name.clone(), stream).await;
                hand_over(stream.context("the TLS handshake failed")?, batch).await
            }
        }
    }
}

async fn hand_over(mut stream: impl AsyncRead + AsyncWrite + Unpin, batch: &[u8]) -> Result<()> {
    stream.write_all(batch).await?;
    stream.flush().await?;
    if let Ok(ended) = tokio::time::timeout(LINGER, copy(&mut stream, &mut sink())).await {
        ended?;
        bail!("it closed the connection first, so it may not have read the batch");
    }
    stream.shutdown().await?;
    match copy(&mut stream, &mut sink()).await {
        // Many receivers close a TLS connection without saying so in TLS.
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error.into()),
        _ => Ok(()),
    }
}
