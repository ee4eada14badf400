//! The news that consoles on one store tell one another outside the ledger: heartbeats, incidents
//! and each console's status.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_core::{Digest, Id};
use sigledger_host as host;
use sigledger_runtime::cluster::{self, ConsoleReport};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::{Error, Store};

use super::state::Console;
use crate::alerts::{book, conditions};
use crate::fleet::contacts::ReceivedHeartbeat;
use crate::fleet::heartbeat;
use crate::witness;

const PREFIX: &str = "news/";
const EVERY: Duration = Duration::from_millis(500);
/// How long a piece of news stays in the store. It is also how far apart the consoles' clocks may
/// be.
const KEPT_FOR: Duration = Duration::from_secs(60);
/// How long a console may be silent before its status is forgotten.
const SILENCE: Duration = Duration::from_secs(10);
/// How often an unchanged status is posted again, for a console that has missed it.
const REPEAT: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
struct News {
    /// The random name of the process that posted the news.
    from: Id,
    beats: Vec<ReceivedHeartbeat>,
    incidents: Vec<Finding>,
    /// The console's status, which is left out while it is unchanged.
    #[serde(rename = "standing")]
    status: Option<Status>,
}

/// The status of one console.
#[derive(Default, Serialize, Deserialize)]
struct Status {
    #[serde(flatten)]
    report: ConsoleReport,
    /// The health of the channels and the progress of the witnesses, if this console is the leader.
    jobs: Option<(book::HealthByChannel, witness::ProgressByWitness)>,
}

pub(crate) async fn exchange(console: Arc<Console>) {
    console.unlocked().await;
    let (mut known, mut heard_at) = (HashSet::new(), Instant::now());
    let mut told = None::<(Digest, Instant)>;
    loop {
        let mut round = || {
            if heard_at.elapsed() > KEPT_FOR / 2 {
                console.fleet.contacts.reload(&console.notes)?;
            }
            if hear(&console, &mut known)? {
                told = None;
            }
            heard_at = Instant::now();
            let status = status(&console);
            let digest = Digest::of(&serde_json::to_vec(&status).map_err(Refusal::internal)?);
            let is_due = told.is_none_or(|(last, at)| last != digest || at.elapsed() > REPEAT);
            known.insert(post(&console, is_due.then_some(status))?);
            told = if is_due { Some((digest, heard_at)) } else { told };
            Answer::Ok(())
        };
        // Errors are ignored here. A failure has been logged, and so has whatever keeps the console
        // from being current.
        if console.ledger.current_for() != Some(Duration::ZERO) || !console.is_signing() {
            let _ = round();
        }
        console.others.forget_silent(SILENCE);
        tokio::time::sleep(EVERY).await;
    }
}

/// Whether another console that has passed its own guard is running on this store, which shows that
/// the store is not an old copy.
///
/// A copy has old news in it, so only news that appears while this function waits counts. A console
/// that has found a rollback posts news too, but its report in the roll call stops all the other
/// consoles.
pub(crate) fn is_served_by_another(store: &dyn Store) -> Result<bool, Error> {
    let Some(board) = store.sharing() else { return Ok(false) };
    let (began, old) = (Instant::now(), board.names(PREFIX)?);
    while began.elapsed() < SILENCE {
        if board.names(PREFIX)?.iter().any(|name| !old.contains(name)) {
            return Ok(true);
        }
        std::thread::sleep(EVERY / 5);
    }
    Ok(false)
}

/// Posts the last news of a console that is stopping.
pub(crate) fn tell(console: &Console) {
    if console.is_shared() && !console.is_locked() {
        let _ = post(console, Some(Status::default()));
    }
}

/// Posts this console's news, and returns the name of its record.
fn post(console: &Console, status: Option<Status>) -> Answer<String> {
    let incidents = if console.is_leading() { Vec::new() } else { console.incidents.take() };
    let (from, beats) = (console.others.own_name.clone(), console.fleet.contacts.take_unshared());
    let (news, now) = (News { from, beats, incidents, status }, console.ledger.now());
    let random = hex::encode(host::random::<8>().map_err(Refusal::internal)?);
    let name = format!("{PREFIX}{:012x}-{random}", now.millis());
    let posted = console.expiring.put(&name, &news, now + KEPT_FOR);
    if posted.is_err() {
        news.incidents.into_iter().for_each(|incident| console.incidents.report(incident));
    }
    posted.map(|()| name)
}

fn status(console: &Console) -> Status {
    let whose = console.config.id.as_ref().map(Id::as_str).unwrap_or_default();
    let named = |finding: Finding| Finding {
        detail: format!("On console {whose}: {}", finding.detail),
        ..finding
    };
    Status {
        report: ConsoleReport {
            connected: console.fleet.channels.sensors(),
            attempts: console.fleet.refusals.attempts(),
            findings: conditions::of_this_host(&console.alerts).into_iter().map(named).collect(),
        },
        jobs: console
            .is_leading()
            .then(|| (console.alerts.alerts.healths(), console.witness.witnesses.progress())),
    }
}

/// Reads and applies the news that is not in `known`. Returns whether a new console has appeared.
fn hear(console: &Console, known: &mut HashSet<String>) -> Answer<bool> {
    let (names, is_first, mut has_appeared) =
        (console.expiring.names(PREFIX)?, known.is_empty(), false);
    for name in &names {
        let news = (!known.contains(name)).then(|| console.expiring.get(name)).transpose()?;
        known.insert(name.clone());
        let Some(News { from, beats, incidents, status }) = news.flatten() else { continue };
        heartbeat::merge_from_other_console(&console.fleet, beats)?;
        // The rest of the news from before this console started is out of date, or will be posted
        // again.
        if is_first {
            continue;
        }
        if console.is_leading() {
            incidents.into_iter().for_each(|incident| console.incidents.report(incident));
        }
        let (report, jobs) = status.map(|status| (status.report, status.jobs)).unzip();
        has_appeared |= console.others.hear(from, report);
        if let Some((healths, witnesses)) = jobs.flatten().filter(|_| !console.is_leading()) {
            console.alerts.alerts.set_healths(healths);
            console.witness.witnesses.set(witnesses);
        }
    }
    *known = names.into_iter().collect();
    Ok(has_appeared)
}

pub(crate) fn start(console: &Arc<Console>) {
    if console.is_shared() {
        tokio::spawn(cluster::campaign(Arc::clone(&console.runtime)));
        tokio::spawn(exchange(Arc::clone(console)));
    }
}
