//! The reports that the other consoles on the same store have made about themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::fleet::Attempt;
use sigledger_core::{Digest, Id};
use sigledger_host as host;

use crate::sync::lock;

/// The facts about a console that are not in the ledger, and that only that console knows.
#[derive(Default, Serialize, Deserialize)]
pub struct ConsoleReport {
    /// The sensors that have a live channel to the console.
    pub connected: BTreeSet<Id>,
    /// The attempts to enroll that the console has refused.
    pub attempts: Vec<Attempt>,
    /// The problems on the console's own host.
    pub findings: Vec<Finding>,
}

/// The newest report of each other console, and when that console was last heard.
pub struct Others {
    reports: Mutex<BTreeMap<Id, (ConsoleReport, Instant)>>,
    /// The random name by which the others know this process.
    pub own_name: Id,
}

impl Others {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self { reports: Mutex::default(), own_name: Digest(host::random()?).into() })
    }

    /// Notes that a console has been heard, with its report if that has changed. Returns whether
    /// the console is new.
    pub fn hear(&self, from: Id, report: Option<ConsoleReport>) -> bool {
        let mut reports = lock(&self.reports);
        let last = reports.remove(&from).map(|(last, _)| last);
        let is_new = last.is_none();
        reports.insert(from, (report.or(last).unwrap_or_default(), Instant::now()));
        is_new
    }

    /// Forgets the consoles that have not been heard for this long.
    pub fn forget_silent(&self, silence: Duration) {
        lock(&self.reports).retain(|_, (_, heard_at)| heard_at.elapsed() < silence);
    }

    /// Whether another console has a live channel to this sensor.
    pub fn are_connected_to(&self, sensor: &Id) -> bool {
        lock(&self.reports).values().any(|(report, _)| report.connected.contains(sensor))
    }

    /// The attempts to enroll that the other consoles have refused.
    pub fn attempts(&self) -> Vec<Attempt> {
        lock(&self.reports).values().flat_map(|(report, _)| report.attempts.clone()).collect()
    }

    /// What is wrong on the other consoles' hosts.
    pub fn findings(&self) -> Vec<Finding> {
        lock(&self.reports).values().flat_map(|(report, _)| report.findings.clone()).collect()
    }
}
