//! The live channel: a WebSocket on which the console tells a sensor at once that it has something
//! to do.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::{CloseFrame, Message, WebSocket, close_code};
use sigledger_api::sensor::CLOSED_UNTRUSTED;
use tokio::sync::watch;
use tokio::time::{Instant, interval_at, timeout, timeout_at};

use super::channels::Verdict;
use super::context::FleetContext;

const PING: Duration = Duration::from_secs(30);
/// How often the channels are checked when no entry arrives, because certificates expire with time.
const RECHECK: Duration = Duration::from_secs(5);
const SEND_TIMEOUT: Duration = Duration::from_secs(10);

/// Checks every channel after each commit. It then pauses for as long as the check took, so that a
/// busy ledger with a large fleet cannot occupy a whole core.
pub(crate) async fn push_news(context: Arc<FleetContext>) {
    let mut changes = context.ledger.changes();
    loop {
        // This is read before the check. If the console stops being current during the check or the
        // pause after it, the deadline has then passed, and the next check follows at once.
        let current_for = context.ledger.current_for().filter(|left| !left.is_zero());
        let started = Instant::now();
        let deadline = started + current_for.unwrap_or(RECHECK).min(RECHECK);
        context.channels.judge_all(&context);
        tokio::time::sleep(started.elapsed()).await;
        let _ = timeout_at(deadline, changes.changed()).await;
    }
}

/// Sends news and pings on one socket, until the sensor goes silent or is no longer trusted.
pub(super) async fn serve(mut socket: WebSocket, mut verdicts: watch::Receiver<Verdict>) {
    let close =
        |code, reason: &str| Message::Close(Some(CloseFrame { code, reason: reason.into() }));
    let (mut pings, mut heard) = (interval_at(Instant::now() + PING, PING), Instant::now());
    verdicts.mark_changed();
    loop {
        let message = tokio::select! {
            changed = verdicts.changed() => match (changed, &*verdicts.borrow_and_update()) {
                (_, Err(code)) => close(CLOSED_UNTRUSTED, code),
                (Err(_), _) => close(close_code::AGAIN, "too_many_channels"),
                (_, Ok(news)) => Message::text(serde_json::json!(news).to_string()),
            },
            _ = pings.tick() => match heard.elapsed() > PING * 3 {
                true => return,
                false => Message::Ping(Vec::new().into()),
            },
            received = socket.recv() => {
                let Some(Ok(_)) = received else { return };
                heard = Instant::now();
                continue;
            }
        };
        let last = matches!(message, Message::Close(_));
        if !matches!(timeout(SEND_TIMEOUT, socket.send(message)).await, Ok(Ok(()))) || last {
            return;
        }
    }
}
