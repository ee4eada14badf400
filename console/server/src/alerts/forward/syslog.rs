//! Syslog over TCP (RFC 6587) or TLS (RFC 5425).
//!
//! Neither protocol has an acknowledgement, and a write to a dead connection succeeds. Each batch
//! therefore gets its own connection. It counts as delivered only if the receiver stays connected
//! for a while after the last byte, and then answers our close with its own. A receiver that had
//! not read everything would send a reset instead.

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

/// How long the connection stays open after the last byte. It is longer than a round trip, so that
/// a close which the receiver sent before the batch arrived is not taken for an answer.
const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Syslog {
    pub(crate) tls: Option<(TlsConnector, ServerName<'static>)>,
}

/// Frames a message with octet counting, which puts its length before it.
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
        // An unexpected end counts as a close, because many receivers send no TLS `close_notify`.
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error.into()),
        _ => Ok(()),
    }
}
