//! The scrub: the console replays what it has stored, so that damage is found before it is needed.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::host;
use sigledger_core::{Subject, Timestamp};
use sigledger_store::{Error, Scrub, Scrubbed, Store};

use crate::http::Answer;
use crate::notes::{Notes, note};
use crate::runtime::Runtime;
use crate::sync::lock;

pub const FAILED: &str = "scrub_failed";
const NOTE: &str = "scrub";
/// How soon a pass that failed is repeated, since its cause may have been a passing one.
const REPEAT_AFTER: Duration = Duration::from_secs(5 * 60);
/// How often the clock is looked at, and how long a stop may have to wait for a pass that rests.
const NAP: Duration = Duration::from_millis(250);

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Scrub")]
pub struct ScrubArgs {
    /// How long after one replay of the stored ledger the next begins
    #[arg(long, env = "SIGLEDGER_SCRUB_INTERVAL", value_name = "TIME", default_value = "24h", value_parser = host::parse_duration)]
    scrub_interval: Duration,
    /// The most entries a second that it replays
    #[arg(long, env = "SIGLEDGER_SCRUB_RATE", value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    scrub_rate: u32,
}

/// How the last pass ended.
#[derive(Default)]
pub struct LastScrub(Mutex<Option<Pass>>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Pass {
    at: Timestamp,
    difference: Option<String>,
}

impl LastScrub {
    pub fn open(notes: &Notes) -> Answer<Self> {
        Ok(Self(Mutex::new(notes.get(NOTE)?)))
    }

    /// Another console may have made a pass.
    pub fn reload(&self, notes: &Notes) -> Answer<()> {
        let mut last = lock(&self.0);
        *last = notes.get(NOTE)?.or(last.take());
        Ok(())
    }

    pub fn at(&self) -> Option<Timestamp> {
        lock(&self.0).as_ref().map(|pass| pass.at)
    }

    /// Fails from a pass that has found a difference until one that finds none.
    pub fn check_sound(&self) -> Result<(), Error> {
        let difference = self.failed_pass().and_then(|pass| pass.difference);
        difference.map_or(Ok(()), |difference| Err(Error::ScrubFailed(difference)))
    }

    /// Takes in how a pass has ended, and keeps that in the store for later starts and other consoles.
    pub fn record<T>(&self, store: &dyn Store, outcome: &Result<T, Error>, at: Timestamp) {
        // A database that is away has shown no difference.
        if matches!(outcome, Err(Error::Store(_))) && store.shareable().is_some() {
            return;
        }
        let pass = Pass { at, difference: outcome.as_ref().err().map(Error::to_string) };
        let mut last = lock(&self.0);
        let kept = note(NOTE, last.insert(pass));
        drop(last);
        if let Err(error) = store.note(&[kept]) {
            tracing::warn!(%error, "cannot keep what the scrub found");
        }
    }

    fn failed_pass(&self) -> Option<Pass> {
        lock(&self.0).as_ref().filter(|pass| pass.difference.is_some()).cloned()
    }
}

/// Drops the last pass from a store that has been made anew, whose notes came from the old one.
pub fn forget(store: &dyn Store) -> Result<(), Error> {
    store.note(&[(NOTE.into(), None)])
}

/// Makes a pass whenever one is due. After a difference, one is due at every start, which may follow a
/// repair. That one runs at full speed, since writes are refused until it ends.
pub async fn keep_scrubbing(runtime: Arc<Runtime>, args: ScrubArgs) {
    let mut may_be_repaired = runtime.last_scrub.check_sound().is_err();
    loop {
        let interval = match runtime.last_scrub.check_sound() {
            Ok(()) => args.scrub_interval,
            Err(_) => args.scrub_interval.min(REPEAT_AFTER),
        };
        let (now, last) = (runtime.ledger.now(), runtime.last_scrub.at());
        let is_due = last.is_none_or(|last| !(last..last + interval).contains(&now));
        if runtime.ledger.view().is_ok() && (is_due || may_be_repaired) {
            let rate = (!std::mem::take(&mut may_be_repaired)).then_some(args.scrub_rate);
            let runtime = Arc::clone(&runtime);
            // What comes of it has been logged.
            let _ = tokio::task::spawn_blocking(move || pass(&runtime, rate, || true)).await;
        }
        tokio::time::sleep(NAP).await;
    }
}

/// One pass at no more than `rate` entries a second, unless the console stops first or the pass is
/// no longer wanted. It blocks.
pub fn pass(
    runtime: &Runtime,
    rate: Option<u32>,
    is_wanted: impl Fn() -> bool,
) -> Result<Option<Scrubbed>, Error> {
    let (mut due, failed_before) = (Instant::now(), runtime.last_scrub.failed_pass());
    let is_running = || !*runtime.stopping.borrow() && (rate.is_none() || runtime.is_leading());
    let outcome = Scrub::new(runtime.ledger.view()?).run(|entries| {
        due += rate.map_or(Duration::ZERO, |rate| Duration::from_secs(entries) / rate);
        while is_running() && Instant::now() < due {
            thread::sleep(NAP.min(due.saturating_duration_since(Instant::now())));
        }
        // Time that was lost is not made up for.
        due = Instant::now();
        is_running() && is_wanted()
    });
    match &outcome {
        Ok(None) => return outcome,
        // Another pass has found damage meanwhile, perhaps in what this one had read by then.
        Ok(_) if runtime.last_scrub.failed_pass().is_some_and(|now| Some(now) != failed_before) => {
            return outcome;
        }
        Ok(Some(found)) => tracing::info!(entries = found.size, "the scrub found no difference"),
        // The follower has said that the database is away.
        Err(Error::Store(_)) if runtime.is_shared() => {}
        Err(error) => tracing::error!("the scrub failed: {error}"),
    }
    runtime.last_scrub.record(&*runtime.store, &outcome, runtime.ledger.now());
    outcome
}

pub fn finding(runtime: &Runtime) -> Option<Finding> {
    let error = runtime.last_scrub.check_sound().err()?;
    let detail = format!("Only writes that withdraw trust are taken, because {error}. {ADVICE}");
    Some(Finding { code: FAILED.into(), subject: Subject::ledger(), detail })
}

pub const ADVICE: &str = "Stop the console. `sigledger rebuild` mends a tile, the index or \
    the state, and `sigledger restore` mends anything from a backup, a mirror or an export.";
