//! The record of the alerts that are open or have recently ended, and the logic that raises and
//! ends them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_api::alert::{Alert, Finding, Notice, Severity};
use sigledger_core::{Id, State, Subject, Timestamp, text};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::{Notes, note};
use sigledger_runtime::sync::lock;
use sigledger_store::View;

use super::admins::Admins;
use super::{recovery_key, signing};

/// How long an acknowledged incident must stay away before its return is a new alert.
const QUIET: Duration = Duration::from_secs(60 * 60);
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const EDITION: &str = "alerts-edition";
const ADMINS: &str = "admins";
/// How many ended alerts are kept. As many ended notices are kept besides.
const MAX_ENDED: usize = 10_000;
/// Alerts of one code are a burst once more than this many have begun within the time, and are open.
const BURST: (usize, Duration) = (5, Duration::from_secs(60));
const CRITICAL: &[&str] = &[
    sigledger_api::sensor::ROLLED_BACK,
    "scrub_failed",
    "guard_failing",
    "witness_conflict",
    "sensor_cloned",
    "identity_mismatch",
    "history_conflict",
    "ca_expires_in_30_days",
    "ca_expired",
    "clock_behind",
    "license_expired",
    recovery_key::EXPOSED,
    signing::RECOVERY_KEY_USED,
];

type Key = (String, Subject);
/// When a channel last delivered, and the error of its last attempt if that failed.
type Health = (Option<Timestamp>, Option<String>);
pub(crate) type HealthByChannel = BTreeMap<String, Health>;

pub(crate) struct Alerts {
    pub(crate) book: tokio::sync::Mutex<Book>,
    /// When this console first looked for alerts.
    pub(super) started: OnceLock<Timestamp>,
    /// Both maps have a key for each channel, or `CHANNEL/RECIPIENT` for each of its recipients.
    failing: Mutex<BTreeMap<String, Finding>>,
    health: Mutex<HealthByChannel>,
}

pub(crate) struct Book {
    records: BTreeMap<Id, Record>,
    /// The ids of the alerts that have changed since they were last saved.
    unsaved: BTreeSet<Id>,
    /// The highest id so far. Ids start from the current time, so that an id is not used again if
    /// the notes are lost.
    last: u64,
    /// A number that changes with each save, so that another console knows to read the notes again.
    edition: u64,
    pub(super) admins: Admins,
    are_admins_saved: bool,
    /// The ledger's size and the time when the alerts were last brought up to date.
    pub(super) refreshed: Option<(u64, Timestamp)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) alert: Alert,
    /// For an incident, when it last occurred.
    occurred: Option<Timestamp>,
    /// The id of the alert's end. It comes from the same sequence as the ids of alerts.
    pub(super) end: Option<Id>,
    /// The id of the first alert of the burst that this one belongs to.
    pub(super) burst: Option<Id>,
}

impl Alerts {
    pub(crate) fn open(notes: &Notes) -> Answer<Self> {
        Ok(Self {
            book: Book::read(notes)?.into(),
            started: OnceLock::new(),
            failing: Mutex::default(),
            health: Mutex::default(),
        })
    }

    pub(crate) fn set_failing(&self, channel: &str, finding: Option<Finding>) {
        match finding {
            Some(finding) => lock(&self.failing).insert(channel.into(), finding),
            None => lock(&self.failing).remove(channel),
        };
    }

    /// Records when a delivery succeeded, or why it failed.
    pub(crate) fn attempted(&self, channel: &str, outcome: Result<Timestamp, String>) {
        let mut all = lock(&self.health);
        let health = all.entry(channel.into()).or_default();
        *health = (outcome.as_ref().ok().copied().or(health.0), outcome.err());
    }

    /// Returns when a channel last delivered to any recipient, and the errors of all of them.
    pub(crate) fn health(&self, channel: &str) -> Health {
        let all = lock(&self.health);
        let own = || all.iter().filter(|(key, _)| is_of(key, channel)).map(|(_, health)| health);
        let errors = own().filter_map(|(_, error)| error.clone());
        (own().filter_map(|(at, _)| *at).max(), errors.reduce(|all, next| all + "; " + &next))
    }

    /// Forgets the health of a channel that has been changed or removed.
    pub(super) fn forget_channel(&self, channel: &str) {
        lock(&self.health).retain(|key, _| !is_of(key, channel));
        lock(&self.failing).retain(|key, _| !is_of(key, channel));
    }

    pub(crate) fn healths(&self) -> HealthByChannel {
        lock(&self.health).clone()
    }

    /// Replaces the channels' health with what the leader has reported.
    pub(crate) fn set_healths(&self, healths: HealthByChannel) {
        *lock(&self.health) = healths;
        lock(&self.failing).clear();
    }

    pub(crate) fn failing_channels(&self) -> Vec<Finding> {
        lock(&self.failing).values().cloned().collect()
    }
}

impl Book {
    fn read(notes: &Notes) -> Answer<Self> {
        let (edition, records) = (notes.get(EDITION)?.unwrap_or(0), notes.all::<Record>("alert")?);
        Ok(Self {
            records: records.into_iter().map(|record| (record.alert.id.clone(), record)).collect(),
            unsaved: BTreeSet::new(),
            last: notes.get("last-alert")?.unwrap_or(0),
            edition,
            admins: notes.get(ADMINS)?.unwrap_or_default(),
            are_admins_saved: true,
            refreshed: None,
        })
    }

    pub(crate) fn reload(&mut self, notes: &Notes) -> Answer<()> {
        if notes.get(EDITION)?.unwrap_or(0) != self.edition {
            *self = Self::read(notes)?;
        }
        Ok(())
    }

    pub(crate) fn note_acknowledgements(&mut self, state: &State) {
        for (id, Record { alert, .. }) in &mut self.records {
            if alert.acknowledged.is_none() {
                let subject = format!("alert:{id}").parse().ok();
                alert.acknowledged = subject.and_then(|subject| state.last_about(&subject));
            }
        }
    }

    /// Returns every alert that is not a notice, oldest first.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Alert> {
        self.records().map(|record| &record.alert).filter(|alert| !is_notice(alert))
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.values()
    }

    pub(super) fn record(&self, id: &Id) -> Option<&Record> {
        self.records.get(id)
    }

    pub(super) fn is_saved(&self, alert: &Id) -> bool {
        !self.unsaved.contains(alert)
    }

    /// The id of the newest beginning or end of an alert.
    pub(super) fn last_id(&self) -> String {
        id_text(self.last)
    }

    /// Returns the subjects that have an open alert with this code.
    pub(super) fn open_subjects(&self, code: &str) -> BTreeSet<&Subject> {
        self.open(code).map(|record| &record.alert.finding.subject).collect()
    }

    pub(super) fn follow_admins(&mut self, view: &View, now: Timestamp) {
        self.are_admins_saved &= !self.admins.follow(view, now);
    }

    pub(crate) fn update(
        &mut self,
        conditions: impl Iterator<Item = Finding>,
        incidents: Vec<Finding>,
        now: Timestamp,
    ) {
        let found = conditions.map(|finding| (finding, None));
        let found = found.chain(incidents.into_iter().map(|finding| (finding, Some(now))));
        let mut found: BTreeMap<_, _> = found.map(|found| (key(&found.0), found)).collect();
        for (id, Record { alert, occurred, end, .. }) in &mut self.records {
            if alert.ended_at.is_some() {
                continue;
            }
            if let Some(again) = found.remove(&key(&alert.finding)) {
                // A recurrence is saved, so that after a restart the incident does not look as if
                // it ended long ago.
                if again.1.is_some() || again.0 != alert.finding {
                    self.unsaved.insert(id.clone());
                }
                (alert.finding, *occurred) = again;
            } else if occurred.is_none_or(|at| alert.acknowledged.is_some() && now >= at + QUIET) {
                (alert.ended_at, *end) = (Some(now), next_id(&mut self.last, now));
                self.unsaved.insert(id.clone());
            }
        }
        let new = Vec::from_iter(found.into_values());
        for alike in new.chunk_by(|(one, _), (next, _)| one.code == next.code) {
            self.raise(alike, now);
        }
        self.forget(now);
    }

    pub(crate) async fn save(&mut self, notes: &Notes) -> Answer<()> {
        if self.unsaved.is_empty() && self.are_admins_saved {
            return Ok(());
        }
        let changes = self.unsaved.iter().map(|id| match self.records.get(id) {
            Some(record) => note(format!("alert/{id}"), record),
            None => (format!("alert/{id}"), None),
        });
        let edition = u64::from_be_bytes(host::random().map_err(Refusal::internal)?);
        let marks =
            [note("last-alert", &self.last), note(EDITION, &edition), note(ADMINS, &self.admins)];
        notes.write(changes.chain(marks).collect()).await?;
        (self.edition, self.are_admins_saved) = (edition, true);
        self.unsaved.clear();
        Ok(())
    }

    fn open(&self, code: &str) -> impl Iterator<Item = &Record> {
        let is_open = move |alert: &Alert| alert.ended_at.is_none() && alert.finding.code == code;
        self.records().filter(move |record| is_open(&record.alert))
    }

    /// Raises alerts that have the same code. Each comes with when it occurred, if it is an incident.
    fn raise(&mut self, alike: &[(Finding, Option<Timestamp>)], now: Timestamp) {
        let Some((Finding { code, .. }, _)) = alike.first() else { return };
        let severity = match code.parse::<Notice>() {
            Ok(_) => Severity::Info,
            Err(_) if code == sigledger_api::signing::PROPOSAL_WAITING => Severity::Info,
            Err(_) if CRITICAL.contains(&code.as_str()) => Severity::Critical,
            Err(_) => Severity::Warning,
        };
        let (most, within) = BURST;
        let recent: Vec<_> =
            self.open(code).filter(|record| now < record.alert.raised_at + within).collect();
        let is_burst = recent.len() + alike.len() > most;
        let mut burst = recent.iter().find_map(|record| record.burst.clone());
        for (finding, occurred) in alike.iter().cloned() {
            let Some(id) = next_id(&mut self.last, now) else { return };
            if severity > Severity::Info {
                let Finding { subject, detail, .. } = &finding;
                tracing::warn!(alert = %code, %subject, %id, "{}", text::visible(detail));
            }
            let alert = Alert {
                id: id.clone(),
                severity,
                finding,
                raised_at: now,
                ended_at: None,
                acknowledged: None,
            };
            let burst = is_burst.then(|| burst.get_or_insert_with(|| id.clone()).clone());
            self.records.insert(id.clone(), Record { alert, occurred, end: None, burst });
            self.unsaved.insert(id);
        }
    }

    fn forget(&mut self, now: Timestamp) {
        let (mut alerts, mut notices) = (0, 0);
        for Record { alert, .. } in self.records().filter(|record| record.alert.ended_at.is_some())
        {
            *(if is_notice(alert) { &mut notices } else { &mut alerts }) += 1;
        }
        self.records.retain(|id, Record { alert, .. }| {
            let ended = if is_notice(alert) { &mut notices } else { &mut alerts };
            let gone = alert.ended_at.is_some_and(|at| *ended > MAX_ENDED || now >= at + KEPT_FOR);
            if gone {
                *ended -= 1;
                self.unsaved.insert(id.clone());
            }
            !gone
        });
    }
}

fn next_id(last: &mut u64, now: Timestamp) -> Option<Id> {
    *last = now.millis().max(*last + 1);
    id_text(*last).parse().ok()
}

fn id_text(number: u64) -> String {
    format!("{number:012x}")
}

fn is_notice(alert: &Alert) -> bool {
    alert.severity == Severity::Info
}

fn key(finding: &Finding) -> Key {
    (finding.code.clone(), finding.subject.clone())
}

/// Whether a key of the health maps belongs to this channel.
fn is_of(key: &str, channel: &str) -> bool {
    key.split('/').next() == Some(channel)
}
