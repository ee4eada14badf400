//! What consoles tell one another that is in no entry: heartbeats, incidents and how each is doing.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::host;
use sigledger_core::{Digest, Id};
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
/// How long news stays on the board, and so how far the consoles' clocks may be apart.
const KEPT_FOR: Duration = Duration::from_secs(60);
/// What a console has said of itself is forgotten when it has been silent this long.
const SILENCE: Duration = Duration::from_secs(10);
/// What has not changed is said again this often, for a console that has missed it.
const REPEAT: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
struct News {
    /// The process, by a random name.
    from: Id,
    beats: Vec<ReceivedHeartbeat>,
    incidents: Vec<Finding>,
    /// Left out while it is as it was.
    #[serde(rename = "standing")]
    status: Option<Status>,
}

/// How one console is doing.
#[derive(Default, Serialize, Deserialize)]
struct Status {
    #[serde(flatten)]
    report: ConsoleReport,
    /// What its jobs have found, if it leads.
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
        // A failure has been logged, and so has whatever keeps it from being current.
        if console.ledger.current_for() != Some(Duration::ZERO) || !console.is_signing() {
            let _ = round();
        }
        console.others.forget_silent(SILENCE);
        tokio::time::sleep(EVERY).await;
    }
}

/// Whether a console that has passed its own guard is running on this store, which then is no old
/// copy. A copy has old news in it, so only news that appears while this waits counts. A console
/// that has found a rollback posts news too, but its word in the roll call stops all others.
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

/// The last news of a console that stops.
pub(crate) fn tell(console: &Console) {
    if console.is_shared() && !console.is_locked() {
        let _ = post(console, Some(Status::default()));
    }
}

/// Returns its name.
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

/// Takes in the news that is not `known`. Returns whether a console has appeared.
fn hear(console: &Console, known: &mut HashSet<String>) -> Answer<bool> {
    let (names, is_first, mut has_appeared) =
        (console.expiring.names(PREFIX)?, known.is_empty(), false);
    for name in &names {
        let news = (!known.contains(name)).then(|| console.expiring.get(name)).transpose()?;
        known.insert(name.clone());
        let Some(News { from, beats, incidents, status }) = news.flatten() else { continue };
        heartbeat::merge_from_other_console(&console.fleet, beats)?;
        // All else in what was there before this console is over, or will be said again.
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
