//! The live channel: a WebSocket on which the console says at once that there is something to do.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use sigledger_api::sensor::{CLOSED_UNTRUSTED, NOT_CURRENT, News, ROLLED_BACK};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::sync::lock;
use sigledger_store::View;
use tokio::sync::watch;
use tokio::time::{Instant, interval_at, timeout};

use super::contact::news;
use super::context::{FleetContext, Shared};
use super::peer::Peer;

const PING: Duration = Duration::from_secs(30);
/// How often the channels are judged when no entry comes, since certificates end with the time.
const RECHECK: Duration = Duration::from_secs(5);
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
/// A sensor sends nothing but pongs.
const BUFFER_BYTES: usize = 1024;
/// Room for a renewal, a dead connection and a copy. A further one closes the oldest.
const MAX_PER_SENSOR: usize = 4;

/// The news, or the code of the refusal that ends the channel.
type Verdict = Result<News, &'static str>;
type Channel = (Peer, watch::Sender<Verdict>);

#[derive(Default)]
pub(crate) struct Channels(Mutex<HashMap<Id, Vec<Channel>>>);

impl Channels {
    pub(crate) fn is_open(&self, sensor: &Id) -> bool {
        lock(&self.0).get(sensor).is_some_and(|open| open.iter().any(|(_, line)| !line.is_closed()))
    }

    pub(crate) fn sensors(&self) -> BTreeSet<Id> {
        let all = lock(&self.0);
        let open = all.iter().filter(|(_, open)| open.iter().any(|(_, line)| !line.is_closed()));
        open.map(|(sensor, _)| sensor.clone()).collect()
    }

    pub(crate) fn count(&self) -> u64 {
        lock(&self.0).values().flatten().filter(|(_, line)| !line.is_closed()).count() as u64
    }

    /// The view is read under the lock, so a revocation is either seen here or sent to this channel.
    fn add(&self, context: &FleetContext, peer: Peer) -> Answer<watch::Receiver<Verdict>> {
        let mut channels = lock(&self.0);
        let (view, now) = context.read()?;
        let open = channels.entry(peer.admit(&view, now)?.0.clone()).or_default();
        let (line, verdicts) = watch::channel(judge(&peer, &view, now));
        open.retain(|(_, line)| !line.is_closed());
        open.push((peer, line));
        open.drain(..open.len().saturating_sub(MAX_PER_SENSOR));
        Ok(verdicts)
    }

    fn judge_all(&self, context: &FleetContext) {
        let mut channels = lock(&self.0);
        let Ok((view, now)) = context.read() else { return channels.clear() };
        // In either case it may lack a revocation.
        let is_stale = context.ledger.current_for() == Some(Duration::ZERO);
        let is_rolled_back = context.ledger.check_not_rolled_back().is_err();
        let doubt = is_rolled_back.then_some(ROLLED_BACK).or(is_stale.then_some(NOT_CURRENT));
        channels.retain(|_, open| {
            open.retain(|(peer, line)| {
                let verdict = doubt.map_or_else(|| judge(peer, &view, now), Err);
                line.send_if_modified(|last| std::mem::replace(last, verdict.clone()) != verdict);
                verdict.is_ok() && !line.is_closed()
            });
            !open.is_empty()
        });
    }
}

/// Judges every channel after each commit, and rests as long as that took, so that a busy ledger
/// and a large fleet cannot take a whole core between them.
pub(crate) async fn push_news(context: Arc<FleetContext>) {
    let mut changes = context.ledger.changes();
    loop {
        let current_for = context.ledger.current_for().filter(|left| !left.is_zero());
        let _ = timeout(current_for.unwrap_or(RECHECK).min(RECHECK), changes.changed()).await;
        let started = Instant::now();
        context.channels.judge_all(&context);
        tokio::time::sleep(started.elapsed()).await;
    }
}

pub(crate) async fn open(
    State(context): Shared,
    peer: Peer,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Answer<Response> {
    let upgrade =
        upgrade.map_err(|error| Refusal::bad_request("websocket_required", error.body_text()))?;
    let verdicts = context.channels.add(&context, peer)?;
    let upgrade = (upgrade.read_buffer_size(BUFFER_BYTES).write_buffer_size(0))
        .max_message_size(BUFFER_BYTES)
        .max_frame_size(BUFFER_BYTES);
    Ok(upgrade.on_upgrade(|socket| serve(socket, verdicts)))
}

async fn serve(mut socket: WebSocket, mut verdicts: watch::Receiver<Verdict>) {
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

fn judge(peer: &Peer, view: &View, now: Timestamp) -> Verdict {
    let (id, sensor) = peer.admit(view, now).map_err(|refusal| refusal.code())?;
    Ok(news(view.state(), id, sensor, now))
}
