//! The open live channels, and the latest news for each of them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Mutex;
use std::time::Duration;

use sigledger_api::sensor::{NOT_CURRENT, News, ROLLED_BACK};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;
use sigledger_runtime::sync::lock;
use sigledger_store::View;
use tokio::sync::watch;

use super::cursors::news;
use super::peer::Peer;

/// The most channels that one sensor may have open, which allows for a renewal, a dead connection
/// and a copy. Opening another closes the oldest.
const MAX_PER_SENSOR: usize = 4;

/// The sensor's news, or the code of the refusal that closes its channel.
pub(super) type Verdict = Result<News, &'static str>;

type Channel = (Peer, watch::Sender<Verdict>);

/// The open channels of each sensor.
#[derive(Default)]
pub(crate) struct Channels(Mutex<HashMap<Id, Vec<Channel>>>);

impl Channels {
    pub(crate) fn is_open(&self, sensor: &Id) -> bool {
        lock(&self.0)
            .get(sensor)
            .is_some_and(|open| open.iter().any(|(_, sender)| !sender.is_closed()))
    }

    /// Returns the sensors that have a channel open.
    pub(crate) fn sensors(&self) -> BTreeSet<Id> {
        let all = lock(&self.0);
        let open =
            all.iter().filter(|(_, open)| open.iter().any(|(_, sender)| !sender.is_closed()));
        open.map(|(sensor, _)| sensor.clone()).collect()
    }

    pub(crate) fn count(&self) -> u64 {
        lock(&self.0).values().flatten().filter(|(_, sender)| !sender.is_closed()).count() as u64
    }

    /// Opens a channel. The ledger is read under the lock, so a revocation is either seen here or
    /// sent to the new channel.
    pub(super) fn add(&self, context: &Runtime, peer: Peer) -> Answer<watch::Receiver<Verdict>> {
        let mut channels = lock(&self.0);
        let (view, now) = context.read()?;
        let open = channels.entry(peer.admit(&view, now)?.0.clone()).or_default();
        let (sender, verdicts) = watch::channel(verdict_for(&peer, &view, now));
        open.retain(|(_, sender)| !sender.is_closed());
        open.push((peer, sender));
        open.drain(..open.len().saturating_sub(MAX_PER_SENSOR));
        Ok(verdicts)
    }

    /// Sends each channel its news, and closes those whose sensor is no longer trusted.
    pub(super) fn judge_all(&self, context: &Runtime) {
        let mut channels = lock(&self.0);
        let Ok((view, now)) = context.read() else { return channels.clear() };
        // A console that is stale or rolled back may have missed a revocation.
        let is_stale = context.ledger.current_for() == Some(Duration::ZERO);
        let is_rolled_back = context.ledger.check_not_rolled_back().is_err();
        let doubt = is_rolled_back.then_some(ROLLED_BACK).or(is_stale.then_some(NOT_CURRENT));
        channels.retain(|_, open| {
            open.retain(|(peer, sender)| {
                let verdict = doubt.map_or_else(|| verdict_for(peer, &view, now), Err);
                sender.send_if_modified(|last| std::mem::replace(last, verdict.clone()) != verdict);
                verdict.is_ok() && !sender.is_closed()
            });
            !open.is_empty()
        });
    }
}

fn verdict_for(peer: &Peer, view: &View, now: Timestamp) -> Verdict {
    let (id, sensor) = peer.admit(view, now).map_err(|refusal| refusal.code())?;
    Ok(news(view.state(), id, sensor, now))
}
