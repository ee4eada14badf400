//! The scrub: the console replays what it has stored, so that damage is found before it is needed.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::host;
use sigledger_core::{Subject, Timestamp};
use sigledger_store::{Error, Scrub, Scrubbed};

use super::http::Answer;
use super::notes::{Notes, note};
use super::{Console, lock};

const NOTE: &str = "scrub";
/// How often the clock is looked at, and how long a stop may have to wait for a pass that rests.
const NAP: Duration = Duration::from_millis(250);

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Scrub")]
pub(crate) struct ScrubArgs {
    /// How long after one replay of the stored ledger the next begins
    #[arg(long, env = "SIGLEDGER_SCRUB_INTERVAL", value_name = "TIME", default_value = "24h", value_parser = host::parse_duration)]
    scrub_interval: Duration,
    /// The most entries a second that it replays
    #[arg(long, env = "SIGLEDGER_SCRUB_RATE", value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    scrub_rate: u32,
}

/// How the last pass ended.
pub(super) struct Last(Mutex<Option<Pass>>);

#[derive(Clone, Serialize, Deserialize)]
struct Pass {
    at: Timestamp,
    difference: Option<String>,
}

impl Last {
    pub(super) fn open(notes: &Notes) -> Answer<Self> {
        Ok(Self(Mutex::new(notes.get(NOTE)?)))
    }

    /// Another console may have made a pass.
    pub(super) fn reload(&self, notes: &Notes) -> Answer<()> {
        let mut last = lock(&self.0);
        *last = notes.get(NOTE)?.or(last.take());
        Ok(())
    }

    pub(super) fn at(&self) -> Option<Timestamp> {
        lock(&self.0).as_ref().map(|pass| pass.at)
    }
}

/// Makes a pass whenever one is due. After a difference, that is at every start, which may follow a repair.
pub(super) async fn keep_scrubbing(console: Arc<Console>, args: ScrubArgs) {
    let mut is_doubted = finding(&console).is_some();
    loop {
        let (now, last) = (console.ledger.now(), console.scrubbed.at());
        let is_due = last.is_none_or(|last| !(last..last + args.scrub_interval).contains(&now));
        if console.ledger.view().is_ok() && (is_due || std::mem::take(&mut is_doubted)) {
            let console = Arc::clone(&console);
            // What comes of it has been logged.
            let _ =
                tokio::task::spawn_blocking(move || pass(&console, Some(args.scrub_rate), || true))
                    .await;
        }
        tokio::time::sleep(NAP).await;
    }
}

/// One pass at no more than `rate` entries a second, unless the console stops first or the pass is
/// no longer wanted. It blocks.
pub(super) fn pass(
    console: &Console,
    rate: Option<u32>,
    is_wanted: impl Fn() -> bool,
) -> Result<Option<Scrubbed>, Error> {
    let mut due = Instant::now();
    let is_running = || !*console.stopping.borrow() && (rate.is_none() || console.is_leading());
    let outcome = Scrub::new(console.ledger.view()?).run(|entries| {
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
        // A database that is away has shown no difference.
        Err(Error::Store(_)) if console.is_shared() => return outcome,
        Ok(Some(found)) => tracing::info!(entries = found.size, "the scrub found no difference"),
        Err(error) => tracing::error!("the scrub failed: {error}"),
    }
    let difference = outcome.as_ref().err().map(Error::to_string);
    let pass = Pass { at: console.ledger.now(), difference };
    if let Err(error) = console.store.note(&[note(NOTE, &pass)]) {
        tracing::warn!(%error, "cannot keep what the scrub found");
    }
    *lock(&console.scrubbed.0) = Some(pass);
    outcome
}

pub(super) fn finding(console: &Console) -> Option<Finding> {
    let difference = lock(&console.scrubbed.0).as_ref()?.difference.clone()?;
    let detail = format!("A replay of the store found that {difference}. {ADVICE}");
    Some(Finding { code: "scrub_failed".into(), subject: Subject::ledger(), detail })
}

pub(super) const ADVICE: &str = "Stop the console. `sigledger rebuild` mends a tile, the index or \
    the state, and `sigledger restore` mends anything from a backup, a mirror or an export.";
