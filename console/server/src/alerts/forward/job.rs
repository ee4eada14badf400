//! The job that sends each new entry to the SIEM.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use sigledger_store::View;

use super::siem::Siem;
use crate::alerts::context::AlertsContext;
use crate::alerts::courier::{Courier, RetryPolicy};

pub(crate) const RETRIES: RetryPolicy = RetryPolicy {
    name: "forwarding",
    alert_text: "Entries are not reaching the SIEM",
    alert_after: Duration::from_secs(10),
    longest_wait: Duration::from_secs(30),
};

const POLL: Duration = Duration::from_millis(250);

/// How long a receiver may take to accept one batch.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) async fn forward(context: Arc<AlertsContext>, siem: Arc<Siem>) {
    let mut courier = Courier::resume(Arc::clone(&context), RETRIES, siem.note(), siem.first).await;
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

/// Tests the SIEM by sending again the last entry that it has received, or else the first that is
/// due.
pub(crate) async fn repeat(context: &AlertsContext, siem: &Arc<Siem>) -> Result<()> {
    let cursor: Option<u64> = context.notes.get(&siem.note())?;
    let index = cursor.filter(|next| *next > siem.first).map_or(siem.first, |next| next - 1);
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
