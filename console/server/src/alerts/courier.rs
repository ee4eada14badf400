//! What every outgoing channel shares: a cursor that outlasts a restart, retries, and an alert.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_api::alert::Finding;
use sigledger_core::{Subject, text};
use sigledger_runtime::notes::note;

use super::context::AlertsContext;

const FIRST_RETRY: Duration = Duration::from_secs(1);

/// A channel's name and habits.
#[derive(Clone, Copy)]
pub(crate) struct RetryPolicy {
    /// Its alert is `<name>_failing`.
    pub(crate) name: &'static str,
    /// How that alert starts.
    pub(crate) alert_text: &'static str,
    /// A channel that is down for about this long is an alert.
    pub(crate) alert_after: Duration,
    pub(crate) longest_wait: Duration,
}

/// Delivers in order and at least once.
pub(crate) struct Courier<T> {
    context: Arc<AlertsContext>,
    route: RetryPolicy,
    note: String,
    cursor: T,
    wait: Duration,
}

impl<T: Serialize + DeserializeOwned> Courier<T> {
    /// Goes on from the cursor in this note, or from `first` if there is none.
    pub(crate) async fn resume(
        context: Arc<AlertsContext>,
        route: RetryPolicy,
        note: String,
        first: T,
    ) -> Self {
        let cursor = loop {
            // Starting from `first` instead could skip what is still due.
            match context.notes.get(&note) {
                Ok(saved) => break saved.unwrap_or(first),
                Err(_) => tokio::time::sleep(FIRST_RETRY).await,
            }
        };
        let mut courier = Self { context, route, note, cursor, wait: FIRST_RETRY };
        courier.save().await;
        courier
    }

    pub(crate) fn cursor(&self) -> &T {
        &self.cursor
    }

    /// Moves to the cursor that a delivery reached, or waits until it is time to try again.
    pub(crate) async fn settle(&mut self, outcome: anyhow::Result<T>) {
        let RetryPolicy { name, alert_text, alert_after, longest_wait } = self.route;
        match outcome {
            Ok(cursor) => {
                (self.cursor, self.wait) = (cursor, FIRST_RETRY);
                self.context.alerts.attempted(name, Ok(self.context.ledger.now()));
                self.context.alerts.set_failing(name, None);
                self.save().await;
            }
            Err(error) => {
                let detail = format!("{alert_text}: {}", text::visible(&format!("{error:#}")));
                tracing::warn!(channel = name, retry_seconds = self.wait.as_secs(), "{detail}");
                self.context.alerts.attempted(name, Err(detail.clone()));
                let finding =
                    Finding { code: format!("{name}_failing"), subject: Subject::ledger(), detail };
                self.context.alerts.set_failing(name, (self.wait > alert_after).then_some(finding));
                tokio::time::sleep(self.wait).await;
                self.wait = longest_wait.min(self.wait * 2);
            }
        }
    }

    async fn save(&mut self) {
        // A failure has been logged. It costs a repeat after a restart.
        let _ = self.context.notes.write(vec![note(&self.note, &self.cursor)]).await;
    }
}
