//! Sending every entry on to a SIEM. It only reads committed entries, so no append waits for it.

pub(crate) mod options;
pub(crate) mod syslog;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use reqwest::{Client, Url, header};
use sigledger_core::tree::Hash;
use sigledger_core::{Entry, Envelope};
use sigledger_store::View;
use sigledger_verify::{Format, Names, Record};

use self::syslog::Syslog;
use super::context::AlertsContext;
use super::courier::{Courier, Route};

pub(crate) const ROUTE: Route = Route {
    name: "forwarding",
    trouble: "Entries are not reaching the SIEM",
    patience: Duration::from_secs(10),
    last_retry: Duration::from_secs(30),
};
const POLL: Duration = Duration::from_millis(250);
/// How long a receiver may take over one batch.
const TIMEOUT: Duration = Duration::from_secs(30);
/// A batch ends with the entry that takes it to this size. Proxies commonly refuse a body of 1 MiB.
const HTTP_BATCH_BYTES: usize = 512 << 10;
/// Each batch costs a pause, so these are larger.
const SYSLOG_BATCH_BYTES: usize = 4 << 20;

/// Where the entries go, and in what form.
pub(crate) struct Siem {
    /// Its host and port. Each has a cursor of its own.
    address: String,
    /// Where a new cursor starts.
    first: u64,
    format: Format,
    transport: Transport,
}

enum Transport {
    Syslog(Syslog),
    Http(Client, Url),
}

pub(crate) async fn forward(context: Arc<AlertsContext>, siem: Arc<Siem>) {
    let mut courier = Courier::resume(Arc::clone(&context), ROUTE, siem.note(), siem.first).await;
    loop {
        let next = *courier.cursor();
        match context.ledger.view() {
            Ok(view) if view.size() > next => {
                courier.settle(send(&siem, view, next..u64::MAX).await).await
            }
            _ => tokio::time::sleep(POLL).await,
        }
    }
}

/// Sends the last entry that the SIEM has had once more, or else the first that is due to it.
pub(crate) async fn repeat(context: &AlertsContext, siem: &Arc<Siem>) -> Result<()> {
    let cursor: Option<u64> = context.notes.get(&siem.note())?;
    let index = cursor.filter(|it| *it > siem.first).map_or(siem.first, |it| it - 1);
    let view = context.ledger.view()?;
    ensure!(index < view.size(), "no entry is due before entry {index}");
    send(siem, view, index..index + 1).await.map(drop)
}

/// Sends one batch from the start of `due`, and returns the index after it.
async fn send(siem: &Arc<Siem>, view: Arc<View>, due: Range<u64>) -> Result<u64> {
    let (own, next) = (Arc::clone(siem), due.start);
    let (batch, end) = tokio::task::spawn_blocking(move || own.batch(&view, due)).await??;
    let sent = tokio::time::timeout(TIMEOUT, siem.deliver(batch)).await;
    let late = |_| anyhow!("it did not take a batch and confirm it within {TIMEOUT:?}");
    let sent = sent.map_err(late).flatten();
    sent.map(|()| end)
        .map_err(|error| error.context(format!("{}, from entry {next}", siem.address)))
}

impl Siem {
    /// Its host and port. The rest of its URL may be a secret.
    pub(crate) fn destination(&self) -> String {
        let scheme = match &self.transport {
            Transport::Syslog(Syslog { tls: None }) => "tcp",
            Transport::Syslog(_) => "tls",
            Transport::Http(_, url) => url.scheme(),
        };
        format!("{scheme}://{}", self.address)
    }

    /// The note that holds its cursor.
    fn note(&self) -> String {
        format!("forwarded/{}", self.address)
    }

    fn batch(&self, view: &View, due: Range<u64>) -> Result<(String, u64)> {
        let (mut next, end) = (due.start, due.end.min(view.size()));
        // People's names stay behind, since no erasure could follow them into the SIEM.
        let (state, names, mut batch) = (view.state(), Names::new(|_| None), String::new());
        let most = match self.transport {
            Transport::Syslog(_) => SYSLOG_BATCH_BYTES,
            Transport::Http(..) => HTTP_BATCH_BYTES,
        };
        while next < end && batch.len() < most {
            let line = view.entry(next)?;
            let entry = Entry::decode(Envelope::parse(line.as_bytes())?)?;
            let leaf = Hash::leaf(line.as_bytes());
            let record = Record::new(state.origin(), &entry, leaf, Some(state), &names);
            batch += &match self.transport {
                Transport::Syslog(_) => syslog::framed(&self.format.in_syslog(&record)),
                Transport::Http(..) => self.format.line(&record) + "\n",
            };
            next += 1;
        }
        Ok((batch, next))
    }

    async fn deliver(&self, batch: String) -> Result<()> {
        match &self.transport {
            Transport::Syslog(syslog) => syslog.send(&self.address, batch.as_bytes()).await,
            Transport::Http(client, url) => {
                let post = client.post(url.clone()).body(batch);
                let post = post.header(header::CONTENT_TYPE, self.format.media_type());
                let status = post.send().await.map_err(reqwest::Error::without_url)?.status();
                ensure!(status.is_success(), "it answered {status}");
                Ok(())
            }
        }
    }
}
