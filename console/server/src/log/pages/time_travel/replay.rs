//! Computes earlier states. Each is replayed from the nearest cached state.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sigledger_core::{Entry, Envelope, Proof, State, rules};
use sigledger_runtime::http::{Answer, Refusal, entry_of};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::sync::lock;
use sigledger_store::View;
use tokio::sync::Semaphore;

/// How long one page may replay for, and how long it may wait for its turn.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(10);
const AT_ONCE: usize = 2;
/// The most states that are cached at even intervals.
const SPACED: u64 = 32;
/// How many of the most recent results are cached as well.
const RECENT: usize = 4;
/// How many entries are read at once. It is also the shortest interval between cached states.
const RUN: u64 = 256;

pub(crate) struct Replays {
    turns: Arc<Semaphore>,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    /// The states at even intervals, by the size of the ledger.
    spaced: BTreeMap<u64, State>,
    recent: VecDeque<State>,
}

/// A replay that ran out of time.
pub(crate) struct Unfinished {
    pub(crate) done: u64,
    pub(crate) of: u64,
}

/// One page's permission to replay.
pub(crate) struct Turn {
    replays: Arc<Replays>,
    deadline: Instant,
}

impl Default for Replays {
    fn default() -> Self {
        Self { turns: Arc::new(Semaphore::new(AT_ONCE)), kept: Mutex::default() }
    }
}

impl Replays {
    /// Runs `work` on a thread that may block. Dropping the future stops its reads.
    pub(crate) async fn run<T: Send + 'static>(
        self: Arc<Self>,
        visitor: &Visitor,
        work: impl FnOnce(&Visitor, &Turn) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let permit = tokio::time::timeout(TIME_LIMIT, Arc::clone(&self.turns).acquire_owned());
        let busy = |_| Refusal::busy("Others are replaying the ledger. Try again in a moment.");
        let permit = permit.await.map_err(busy)?.map_err(Refusal::internal)?;
        let turn = Turn { replays: self, deadline: Instant::now() + TIME_LIMIT };
        let work = move |visitor: &Visitor| {
            let _permit = permit;
            work(visitor, &turn)
        };
        visitor.reading(work).await
    }
}

impl Turn {
    /// Returns the state just after the entry `index`. Signatures are not checked again: each entry
    /// holds the hash of the one before, and the last is proved to be under the view's checkpoint.
    pub(crate) fn after(&self, view: &View, index: u64) -> Answer<Result<State, Unfinished>> {
        let (size, kept) = (index + 1, &self.replays.kept);
        if size == view.size() {
            return Ok(Ok(view.state().clone()));
        }
        let interval = view.size().div_ceil(SPACED).next_power_of_two().max(RUN);
        let mut state = lock(kept).nearest(size);
        let mut done = state.as_ref().map_or(0, State::size);
        while done < size && Instant::now() < self.deadline {
            let end = size.min((done + 1).next_multiple_of(RUN));
            for (index, line) in (done..).zip(view.entries(done..end)?) {
                let damaged = |error| Refusal::internal(format!("entry {index}: {error:#}"));
                state = Some(apply(state, &line, view).map_err(damaged)?);
            }
            done = end;
            if let Some(state) = state.as_ref().filter(|_| done.is_multiple_of(interval)) {
                lock(kept).space(state, interval);
            }
        }
        state.iter().for_each(|state| lock(kept).remember(state));
        let Some(state) = state.filter(|_| done == size) else {
            return Ok(Err(Unfinished { done, of: size }));
        };
        if state.link() != entry_of(&view.receipt(index)?)?.link() {
            return Err(Refusal::internal(format!("the entries do not lead to entry {index}")));
        }
        Ok(Ok(state))
    }
}

impl Kept {
    fn nearest(&self, size: u64) -> Option<State> {
        let all = self.spaced.values().chain(&self.recent);
        all.filter(|state| state.size() <= size).max_by_key(|state| state.size()).cloned()
    }

    /// Caches a state that falls on the interval. The interval doubles as the ledger grows, which
    /// drops every second cached state.
    fn space(&mut self, state: &State, interval: u64) {
        self.spaced.retain(|size, _| size.is_multiple_of(interval));
        self.spaced.insert(state.size(), state.clone());
    }

    fn remember(&mut self, state: &State) {
        self.recent.retain(|other| other.size() != state.size());
        self.recent.push_front(state.clone());
        self.recent.truncate(RECENT);
    }
}

fn apply(before: Option<State>, line: &[u8], view: &View) -> anyhow::Result<State> {
    let entry = Entry::decode(Envelope::parse(line)?)?;
    // Only a recovery asks for the tree before it, which its inclusion proof gives.
    let proof = || view.receipt(entry.body().index).ok()?.proof.parse::<Proof>().ok();
    Ok(rules::apply(before, &entry, || Some(proof()?.head_before()))?)
}
