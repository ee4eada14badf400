//! Delivers alerts to a channel in order and at least once, from a cursor that survives a restart.

use std::sync::Arc;
use std::time::Duration;

use sigledger_api::alert::Alert;

use super::channel::Channel;
use super::context::AlertsContext;
use super::courier::{Courier, RetryPolicy};

const POLL: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(5 * 60);
/// How long a channel may be down before that raises an alert of its own.
const ALERT_AFTER: Duration = Duration::from_secs(60);

pub(crate) async fn deliver(context: Arc<AlertsContext>, channel: Channel) {
    let name = channel.name();
    let (alert_text, max_batch) = match channel {
        Channel::Webhook(_) => ("Alerts are not going out by webhook", 1),
        // Alerts are mailed in batches, so that a fleet-wide fault does not become ten thousand
        // e-mails.
        Channel::Mail(_) => ("Alerts are not going out by mail", 200),
    };
    // A new channel starts at the oldest open alert, so it is not sent the alerts that came before.
    let book = context.alerts.book.lock().await;
    let past = book.all().take_while(|alert| alert.ended_at.is_some()).last();
    let first = past.map(|alert| alert.id.to_string()).unwrap_or_default();
    drop(book);
    let retry_policy =
        RetryPolicy { name, alert_text, alert_after: ALERT_AFTER, longest_wait: LONGEST_WAIT };
    let mut courier =
        Courier::resume(Arc::clone(&context), retry_policy, format!("delivered/{name}"), first)
            .await;
    loop {
        let (view, mut book) = (context.ledger.view(), context.alerts.book.lock().await);
        // Just after a start, the alerts may not show their acknowledgements yet.
        let is_due = book.saved_after(courier.cursor()).next().is_some();
        if let (true, Ok(view)) = (is_due, &view) {
            book.note_acknowledgements(view.state());
        }
        let due: Vec<Alert> = book.saved_after(courier.cursor()).take(max_batch).cloned().collect();
        drop(book);
        let (Some(last), Ok(view)) = (due.last(), view) else {
            tokio::time::sleep(POLL).await;
            continue;
        };
        let sent = match &channel {
            Channel::Webhook(webhook) => webhook.send(view.state().origin(), last).await,
            Channel::Mail(mail) => mail.send(view.state().origin(), &due).await,
        };
        courier.settle(sent.map(|()| last.id.to_string())).await;
    }
}
