//! Elects the leader, which is the console that runs the background jobs.
//!
//! The leader keeps changing one record, and another console takes over when it has seen no change
//! for a while. Each console uses its own monotonic clock, so they need not agree on the time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sigledger_core::Timestamp;
use sigledger_host as host;
use sigledger_store::{Error, Sharing};

use crate::runtime::{HasRuntime, Runtime};
use crate::sync::lock;

const RECORD: &str = "leader";
const TICK: Duration = Duration::from_millis(500);
/// How long a leader keeps leading without a renewal, and how long the other consoles wait for one.
const TERM: Duration = Duration::from_secs(4);
const PATIENCE: Duration = Duration::from_secs(5);

impl Runtime {
    /// Whether this console runs the background jobs now. A lone console always does.
    pub fn is_leading(&self) -> bool {
        !self.is_shared()
            || lock(&self.leader_record).as_ref().is_some_and(|(_, at)| at.elapsed() < TERM)
    }
}

/// Runs a job whenever this console leads, and drops the job when it stops leading. A console that
/// was frozen may run one more step after that, so each step must be safe to repeat.
pub fn while_leading<S: HasRuntime, F: Future<Output = ()> + Send>(
    context: &S,
    job: impl Fn(S) -> F + Send + 'static,
) {
    let (runtime, context) = (Arc::clone(context.runtime()), context.clone());
    tokio::spawn(async move {
        runtime.unlocked().await;
        if !runtime.is_shared() {
            return job(context).await;
        }
        let until = async |is_leading| {
            while runtime.is_leading() != is_leading {
                tokio::time::sleep(TICK / 2).await;
            }
        };
        loop {
            until(true).await;
            tokio::select! {
                biased;
                () = until(false) => {}
                () = job(context.clone()) => {}
            }
        }
    });
}

/// Keeps renewing this console's lead, or takes the lead when the leader has gone silent.
pub async fn campaign(runtime: Arc<Runtime>) {
    runtime.unlocked().await;
    let Some(sharing) = runtime.store.sharing() else { return };
    let mut seen = (None, Instant::now());
    while !*runtime.stopping.borrow() {
        // A console that has stopped signing may still lead, because some console must send the
        // alert about that.
        let is_current = runtime.ledger.current_for().is_some_and(|left| !left.is_zero());
        if is_current || (runtime.ledger.view().is_ok() && !runtime.is_signing()) {
            // An error is ignored here, because the task that follows the store logs why it does
            // not answer.
            let _ = renew_or_take_lead(&runtime, sharing, &mut seen);
        }
        tokio::time::sleep(TICK).await;
    }
}

/// Gives up the lead, so that another console can take over at once.
pub fn resign(runtime: &Runtime) {
    let held = lock(&runtime.leader_record).take();
    if let Some((sharing, (record, _))) = runtime.store.sharing().zip(held) {
        let _ = sharing.swap(RECORD, Some(&record), None);
    }
}

fn renew_or_take_lead(
    runtime: &Runtime,
    sharing: &dyn Sharing,
    seen: &mut (Option<Vec<u8>>, Instant),
) -> Result<(), Error> {
    let (began, found) = (Instant::now(), sharing.read(RECORD)?);
    if found != seen.0 {
        *seen = (found.clone(), Instant::now());
    }
    let is_own = lock(&runtime.leader_record).as_ref().map(|(own, _)| own) == found.as_ref();
    if is_own || found.is_none() || seen.1.elapsed() >= PATIENCE {
        let record = host::random::<16>().map_err(|error| Error::Store(error.to_string()))?;
        let never = Timestamp::from_millis(u64::MAX);
        if sharing.swap(RECORD, found.as_deref(), Some((&record, never)))? {
            if !runtime.is_leading() {
                tracing::info!("this console runs the background jobs now");
            }
            *lock(&runtime.leader_record) = Some((record.into(), began));
        }
    }
    Ok(())
}
