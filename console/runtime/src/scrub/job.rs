//! Running the scrub.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use sigledger_api::alert::Finding;
use sigledger_core::Subject;
use sigledger_store::{Error, Scrub, Scrubbed};

use crate::http::SCRUB_FAILED;
use crate::runtime::Runtime;

/// How soon a failed pass is repeated, since its cause may have been temporary.
const REPEAT_AFTER: Duration = Duration::from_secs(5 * 60);

/// How often the job checks the clock. It is also the longest that a shutdown waits for a pass that
/// is pausing.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[expect(missing_docs, reason = "clap would show a doc comment as the help of `serve`")]
#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Scrub")]
pub struct ScrubArgs {
    /// How long after one replay of the stored ledger the next begins
    #[arg(long, env = "SIGLEDGER_SCRUB_INTERVAL", value_name = "TIME", default_value = "24h", value_parser = sigledger_core::parse_duration)]
    scrub_interval: Duration,
    /// The most entries a second that it replays
    #[arg(long, env = "SIGLEDGER_SCRUB_RATE", value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    scrub_rate: u32,
}

/// Runs a pass whenever one is due. After a pass has found a difference, another is due at every
/// start, since the store may have been repaired. That pass runs at full speed, because writes are
/// refused until it ends.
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
            // The pass logs its own result.
            let _ = tokio::task::spawn_blocking(move || pass(&runtime, rate, || true)).await;
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Runs one pass at no more than `rate` entries a second. It ends early if the console stops or the
/// pass is no longer wanted. This function blocks.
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
            thread::sleep(POLL_INTERVAL.min(due.saturating_duration_since(Instant::now())));
        }
        // A pass that has fallen behind does not speed up to catch up.
        due = Instant::now();
        is_running() && is_wanted()
    });
    match &outcome {
        Ok(None) => return outcome,
        // Another pass has found damage meanwhile, perhaps in a part that this pass had already
        // read.
        Ok(_) if runtime.last_scrub.failed_pass().is_some_and(|now| Some(now) != failed_before) => {
            return outcome;
        }
        Ok(Some(found)) => tracing::info!(entries = found.size, "the scrub found no difference"),
        // The task that follows the store has already logged that the database is unreachable.
        Err(Error::Store(_)) if runtime.is_shared() => {}
        Err(error) => tracing::error!("the scrub failed: {error}"),
    }
    runtime.last_scrub.record(&*runtime.store, &outcome, runtime.ledger.now());
    outcome
}

/// The alert for a scrub that has found a difference.
pub fn finding(runtime: &Runtime) -> Option<Finding> {
    let error = runtime.last_scrub.check_sound().err()?;
    let detail = format!("Only writes that withdraw trust are taken, because {error}. {ADVICE}");
    Some(Finding { code: SCRUB_FAILED.into(), subject: Subject::ledger(), detail })
}

/// What to do after a scrub has found a difference.
pub const ADVICE: &str = "Stop the console. `sigledger rebuild` mends a tile, the index or \
    the state, and `sigledger restore` mends anything from a backup, a mirror or an export.";
