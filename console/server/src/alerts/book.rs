//! The record of the alerts that are open or have recently ended, and the logic that raises and
//! ends them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_api::alert::{Alert, Finding, Severity};
use sigledger_core::{Id, State, Subject, Timestamp, text};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::{Notes, note};
use sigledger_runtime::sync::lock;

use super::recovery_key;

/// How long an acknowledged incident must stay away before its return is a new alert.
const QUIET: Duration = Duration::from_secs(60 * 60);
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const EDITION: &str = "alerts-edition";
const MAX_ENDED: usize = 10_000;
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
];

type Key = (String, Subject);
/// When a channel last delivered, and the error of its last attempt if that failed.
type Health = (Option<Timestamp>, Option<String>);
pub(crate) type HealthByChannel = BTreeMap<String, Health>;

pub(crate) struct Alerts {
    pub(crate) book: tokio::sync::Mutex<Book>,
    failing: Mutex<BTreeMap<&'static str, Finding>>,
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
}

#[derive(Serialize, Deserialize)]
struct Record {
    alert: Alert,
    /// For an incident, when it last occurred.
    occurred: Option<Timestamp>,
}

impl Alerts {
    pub(crate) fn open(notes: &Notes) -> Answer<Self> {
        Ok(Self {
            book: Book::read(notes)?.into(),
            failing: Mutex::default(),
            health: Mutex::default(),
        })
    }

    pub(crate) fn set_failing(&self, channel: &'static str, finding: Option<Finding>) {
        match finding {
            Some(finding) => lock(&self.failing).insert(channel, finding),
            None => lock(&self.failing).remove(channel),
        };
    }

    /// Records when a delivery succeeded, or why it failed.
    pub(crate) fn attempted(&self, channel: &'static str, outcome: Result<Timestamp, String>) {
        let mut all = lock(&self.health);
        let health = all.entry(channel.into()).or_default();
        *health = (outcome.as_ref().ok().copied().or(health.0), outcome.err());
    }

    pub(crate) fn health(&self, channel: &str) -> Health {
        lock(&self.health).get(channel).cloned().unwrap_or_default()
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

    /// Returns every alert, oldest first.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Alert> {
        self.records.values().map(|record| &record.alert)
    }

    /// Returns the alerts after `cursor`, stopping at the first one that has unsaved changes.
    pub(crate) fn saved_after(&self, cursor: &str) -> impl Iterator<Item = &Alert> {
        let later = self.all().skip_while(move |alert| alert.id.as_str() <= cursor);
        later.take_while(|alert| !self.unsaved.contains(&alert.id))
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
        for (id, Record { alert, occurred }) in &mut self.records {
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
                alert.ended_at = Some(now);
                self.unsaved.insert(id.clone());
            }
        }
        for (finding, occurred) in found.into_values() {
            self.raise(finding, occurred, now);
        }
        self.forget(now);
    }

    pub(crate) async fn save(&mut self, notes: &Notes) -> Answer<()> {
        if self.unsaved.is_empty() {
            return Ok(());
        }
        let changes = self.unsaved.iter().map(|id| match self.records.get(id) {
            Some(record) => note(format!("alert/{id}"), record),
            None => (format!("alert/{id}"), None),
        });
        let edition = u64::from_be_bytes(host::random().map_err(Refusal::internal)?);
        let marks = [note("last-alert", &self.last), note(EDITION, &edition)];
        notes.write(changes.chain(marks).collect()).await?;
        self.edition = edition;
        self.unsaved.clear();
        Ok(())
    }

    fn raise(&mut self, finding: Finding, occurred: Option<Timestamp>, now: Timestamp) {
        self.last = now.millis().max(self.last + 1);
        let Ok(id) = format!("{:012x}", self.last).parse::<Id>() else { return };
        let Finding { code, subject, detail } = &finding;
        tracing::warn!(alert = %code, %subject, %id, "{}", text::visible(detail));
        let critical = CRITICAL.contains(&code.as_str());
        let alert = Alert {
            id: id.clone(),
            severity: if critical { Severity::Critical } else { Severity::Warning },
            finding,
            raised_at: now,
            ended_at: None,
            acknowledged: None,
        };
        self.records.insert(id.clone(), Record { alert, occurred });
        self.unsaved.insert(id);
    }

    fn forget(&mut self, now: Timestamp) {
        let mut ended = self.all().filter(|alert| alert.ended_at.is_some()).count();
        self.records.retain(|id, Record { alert, .. }| {
            let gone = alert.ended_at.is_some_and(|at| ended > MAX_ENDED || now >= at + KEPT_FOR);
            if gone {
                ended -= 1;
                self.unsaved.insert(id.clone());
            }
            !gone
        });
    }
}

fn key(finding: &Finding) -> Key {
    (finding.code.clone(), finding.subject.clone())
}
