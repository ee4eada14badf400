//! Counts the sensors in each state over time, in a bounded number of points however long the
//! ledger is.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use serde::Serialize;
use sigledger_core::fleet::{SensorReenrolled, Stage, Trust};
use sigledger_core::{Entry, Id, State, Timestamp};

const MAX_POINTS: usize = 400;

/// The number of sensors in each state, from one moment until the next point.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Point {
    pub(super) at: Timestamp,
    #[serde(flatten)]
    pub(super) counts: Counts,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct Counts {
    pub(super) trusted: u64,
    pub(super) expired: u64,
    pub(super) quarantined: u64,
    pub(super) revoked: u64,
    pub(super) waiting: u64,
}

#[derive(Clone, Copy)]
enum Class {
    /// The sensor is trusted until this time, when its certificate expires. No entry records an
    /// expiry.
    Trusted(Timestamp),
    Expired,
    Quarantined,
    Revoked,
    Waiting,
}

/// Follows the state of every sensor through a replay.
#[derive(Default)]
pub(super) struct FleetHistory {
    from: Option<Timestamp>,
    classes: HashMap<Id, Class>,
    endings: BTreeSet<(Timestamp, Id)>,
    counts: Counts,
    points: Vec<Point>,
    /// Of the points in one slot of `2^coarseness` milliseconds, only the last is kept.
    coarseness: u32,
    skipped: bool,
}

impl FleetHistory {
    pub(super) fn new(from: Option<Timestamp>) -> Self {
        Self { from, ..Self::default() }
    }

    /// Notes that an entry dated after the period was skipped. A clock correction may still bring
    /// the ledger back into the period, and every sensor is then classified again.
    pub(super) fn skip(&mut self) {
        self.skipped = true;
    }

    pub(super) fn see(&mut self, entry: &Entry, state: &State) {
        let (body, event) = (entry.body(), entry.event());
        self.advance(body.at);
        if std::mem::take(&mut self.skipped)
            || ["ca.retired", "clock.corrected"].contains(&event.name())
        {
            self.points.retain(|point| point.at <= body.at);
            state.fleet().sensors().for_each(|(id, _)| self.classify(id, state));
        } else if body.subject.kind() == "sensor" {
            self.classify(&body.subject.id(), state);
            if let Some(SensorReenrolled { request, .. }) = event.get() {
                self.classify(request, state);
            }
        }
        self.mark(body.at);
    }

    pub(super) fn finish(mut self, end: Timestamp) -> Vec<Point> {
        self.advance(end);
        self.points.retain(|point| point.at < end);
        self.points.push(Point { at: end, counts: self.counts });
        self.points
    }

    /// Moves the sensors whose certificates ended before `now` to the expired ones.
    fn advance(&mut self, now: Timestamp) {
        while let Some((end, id)) = self.endings.first().filter(|(end, _)| *end < now).cloned() {
            self.set(&id, Some(Class::Expired));
            self.mark(end + Duration::from_millis(1));
        }
    }

    fn classify(&mut self, id: &Id, state: &State) {
        let class = state.fleet().sensor(id).and_then(|sensor| {
            Some(match (sensor.stage, state.trust(sensor, state.at())) {
                (Stage::Pending | Stage::Approved, _) => Class::Waiting,
                (Stage::Revoked, _) => Class::Revoked,
                (Stage::Enrolled, Some(Trust::Quarantined)) => Class::Quarantined,
                (Stage::Enrolled, Some(Trust::Expired)) => Class::Expired,
                (Stage::Enrolled, _) => {
                    Class::Trusted(sensor.current.as_ref()?.certificate.not_after)
                }
                _ => return None,
            })
        });
        self.set(id, class);
    }

    fn set(&mut self, id: &Id, class: Option<Class>) {
        if let Some(old) = self.classes.remove(id) {
            *self.count(old) -= 1;
            if let Class::Trusted(end) = old {
                self.endings.remove(&(end, id.clone()));
            }
        }
        if let Some(class) = class {
            *self.count(class) += 1;
            self.classes.insert(id.clone(), class);
            if let Class::Trusted(end) = class {
                self.endings.insert((end, id.clone()));
            }
        }
    }

    fn count(&mut self, class: Class) -> &mut u64 {
        match class {
            Class::Trusted(_) => &mut self.counts.trusted,
            Class::Expired => &mut self.counts.expired,
            Class::Quarantined => &mut self.counts.quarantined,
            Class::Revoked => &mut self.counts.revoked,
            Class::Waiting => &mut self.counts.waiting,
        }
    }

    /// Adds a point with the current counts, and thins the points out if there are too many.
    fn mark(&mut self, at: Timestamp) {
        // Everything that happened before the period is merged into its first point.
        let point = Point { at: self.from.map_or(at, |from| at.max(from)), counts: self.counts };
        match self.points.last_mut() {
            Some(last) if last.counts == point.counts => {}
            Some(last) if last.at == point.at => *last = point,
            _ => self.points.push(point),
        }
        while self.points.len() > MAX_POINTS {
            self.coarseness += 1;
            let slot = |point: &Point| point.at.millis() >> self.coarseness;
            let rest = self.points.split_off(1);
            self.points.extend(rest.chunk_by(|a, b| slot(a) == slot(b)).filter_map(<[_]>::last));
        }
    }
}
