//! The job that keeps the mirror up to date.

use std::sync::Arc;
use std::time::Duration;

use super::options::Mirror;
use super::{publish, timestamps};
use crate::alerts::context::AlertsContext;
use crate::alerts::courier::{Courier, RetryPolicy};
use crate::witness;

const RETRIES: RetryPolicy = RetryPolicy {
    name: "mirror",
    alert_text: "The mirror is falling behind",
    alert_after: Duration::from_secs(10),
    longest_wait: Duration::from_secs(60),
};

/// Keeps the mirror up to date. The mirror's own checkpoint says where to continue, so the
/// courier's cursor is only informational.
pub(crate) async fn keep_up(context: Arc<AlertsContext>, mirror: Arc<Mirror>) {
    let mut courier = Courier::resume(Arc::clone(&context), RETRIES, "mirrored".into(), 0).await;
    let (mut published, mut copied) = (None, None);
    loop {
        // A checkpoint's cosignatures and timestamps arrive after the checkpoint itself.
        let size = context.ledger.view().map_or(0, |view| view.size());
        let stamps = witness::timestamps::count(&context.notes).ok();
        let due = (size, context.witness.witnesses.sizes(), stamps);
        if context.is_signing() && published.as_ref() != Some(&due) {
            let (context, own) = (Arc::clone(&context), Arc::clone(&mirror));
            let before = copied.take();
            let step = tokio::task::spawn_blocking(move || {
                Ok((publish::step(&context, &own)?, timestamps::copy(&context, &own, before)?))
            });
            let reached = step.await.map_err(anyhow::Error::from).flatten().map(|(size, after)| {
                copied = after;
                size
            });
            published = reached.as_ref().is_ok_and(|reached| *reached >= size).then_some(due);
            courier.settle(reached).await;
            if published.is_none() {
                continue;
            }
        }
        tokio::time::sleep(mirror.every).await;
    }
}
