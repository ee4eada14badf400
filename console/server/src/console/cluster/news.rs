//! What consoles tell one another that is in no entry: heartbeats, incidents and how each is doing.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::fleet::Attempt;
use sigledger_api::host;
use sigledger_core::{Digest, Id};
use sigledger_store::{Error, Store};

use crate::console::fleet::{self, Beat};
use crate::console::http::{Answer, Refusal};
use crate::console::{Console, alerts, lock, witness};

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
    beats: Vec<Beat>,
    incidents: Vec<Finding>,
    /// Left out while it is as it was.
    standing: Option<Standing>,
}

/// How one console is doing.
#[derive(Default, Serialize, Deserialize)]
struct Standing {
    /// The sensors that have a live channel to it.
    connected: BTreeSet<Id>,
    attempts: Vec<Attempt>,
    /// What is wrong on its own host.
    findings: Vec<Finding>,
    /// What its jobs have found, if it leads.
    jobs: Option<(alerts::Healths, witness::Standings)>,
}

/// What the other consoles have said of themselves, and what this process is to them.
pub(crate) struct Others(Mutex<BTreeMap<Id, (Standing, Instant)>>, Id);

impl Others {
    pub(in crate::console) fn new() -> std::io::Result<Self> {
        Ok(Self(Mutex::default(), Digest(host::random()?).into()))
    }

    pub(in crate::console) fn are_connected_to(&self, sensor: &Id) -> bool {
        lock(&self.0).values().any(|(it, _)| it.connected.contains(sensor))
    }

    pub(in crate::console) fn attempts(&self) -> Vec<Attempt> {
        lock(&self.0).values().flat_map(|(it, _)| it.attempts.clone()).collect()
    }

    pub(in crate::console) fn findings(&self) -> Vec<Finding> {
        lock(&self.0).values().flat_map(|(it, _)| it.findings.clone()).collect()
    }
}

pub(super) async fn exchange(console: Arc<Console>) {
    console.unlocked().await;
    let (mut known, mut heard_at) = (HashSet::new(), Instant::now());
    let mut told = None::<(Digest, Instant)>;
    loop {
        let mut round = || {
            if heard_at.elapsed() > KEPT_FOR / 2 {
                console.contacts.reload(&console.notes)?;
            }
            if hear(&console, &mut known)? {
                told = None;
            }
            heard_at = Instant::now();
            let standing = standing(&console);
            let digest = Digest::of(&serde_json::to_vec(&standing).map_err(Refusal::internal)?);
            let is_due = told.is_none_or(|(last, at)| last != digest || at.elapsed() > REPEAT);
            known.insert(post(&console, is_due.then_some(standing))?);
            told = if is_due { Some((digest, heard_at)) } else { told };
            Answer::Ok(())
        };
        // A failure has been logged, and so has whatever keeps it from being current.
        if console.ledger.current_for() != Some(Duration::ZERO) || !console.is_signing() {
            let _ = round();
        }
        lock(&console.others.0).retain(|_, (_, at)| at.elapsed() < SILENCE);
        tokio::time::sleep(EVERY).await;
    }
}

/// Whether a console that has passed its own guard is running on this store, which then is no old
/// copy. A copy has old news in it, so only news that appears while this waits counts. A console
/// that has found a rollback posts news too, but its word in the roll call stops all others.
pub(in crate::console) fn is_served_by_another(store: &dyn Store) -> Result<bool, Error> {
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
pub(in crate::console) fn tell(console: &Console) {
    if console.is_shared() && !console.is_locked() {
        let _ = post(console, Some(Standing::default()));
    }
}

/// Returns its name.
fn post(console: &Console, standing: Option<Standing>) -> Answer<String> {
    let incidents = if console.is_leading() { Vec::new() } else { console.alerts.take_incidents() };
    let (from, beats) = (console.others.1.clone(), console.contacts.take_untold());
    let (news, now) = (News { from, beats, incidents, standing }, console.ledger.now());
    let random = hex::encode(host::random::<8>().map_err(Refusal::internal)?);
    let name = format!("{PREFIX}{:012x}-{random}", now.millis());
    let posted = console.board.put(&name, &news, now + KEPT_FOR);
    if posted.is_err() {
        news.incidents.into_iter().for_each(|incident| console.alerts.report(incident));
    }
    posted.map(|()| name)
}

fn standing(console: &Console) -> Standing {
    let whose = console.config.id.as_ref().map(Id::as_str).unwrap_or_default();
    let named =
        |it: Finding| Finding { detail: format!("On console {whose}: {}", it.detail), ..it };
    Standing {
        connected: console.channels.sensors(),
        attempts: console.refusals.attempts(),
        findings: alerts::of_this_host(console).into_iter().map(named).collect(),
        jobs: console
            .is_leading()
            .then(|| (console.alerts.healths(), console.witnesses.standings())),
    }
}

/// Takes in the news that is not `known`. Returns whether a console has appeared.
fn hear(console: &Console, known: &mut HashSet<String>) -> Answer<bool> {
    let (names, is_first, mut has_appeared) =
        (console.board.names(PREFIX)?, known.is_empty(), false);
    for name in &names {
        let news = (!known.contains(name)).then(|| console.board.get(name)).transpose()?;
        known.insert(name.clone());
        let Some(News { from, beats, incidents, standing }) = news.flatten() else { continue };
        fleet::hear_of(console, beats)?;
        // All else in what was there before this console is over, or will be said again.
        if is_first {
            continue;
        }
        if console.is_leading() {
            incidents.into_iter().for_each(|incident| console.alerts.report(incident));
        }
        let mut others = lock(&console.others.0);
        has_appeared |= !others.contains_key(&from);
        let other = others.entry(from).or_insert_with(|| (Standing::default(), Instant::now()));
        other.1 = Instant::now();
        let Some(mut standing) = standing else { continue };
        if let Some((healths, witnesses)) = standing.jobs.take().filter(|_| !console.is_leading()) {
            console.alerts.set_healths(healths);
            console.witnesses.set(witnesses);
        }
        other.0 = standing;
    }
    *known = names.into_iter().collect();
    Ok(has_appeared)
}
