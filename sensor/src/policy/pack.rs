//! The receipts of a pack, and whether they assign it to this sensor.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sigledger_core::fleet::{EnrollmentRequested, SensorLabeled, SensorReenrolled, TokenCreated};
use sigledger_core::policy::{PolicyAssigned, Target};
use sigledger_core::{Id, Receipt};

use crate::ledger::{ReceiptChecker, event};

/// The receipts that put a pack in force.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Pack {
    pub(crate) assignment: Receipt,
    pub(super) labels: Receipt,
    pub(crate) signed: Receipt,
    /// The sensor id and token id that the pack was accepted for, if those belong to an earlier
    /// identity.
    #[serde(default)]
    pub(super) holder: Option<(Id, Id)>,
    /// The index of the first lost entry, if the assignment was lost with it. From there on, the
    /// indexes in these receipts belong to other entries.
    #[serde(default)]
    pub(super) lost_from: Option<u64>,
}

impl Pack {
    /// The value by which assignments are ordered. A change of labels can bring back an older
    /// assignment, so the index of the labels counts too.
    pub(super) fn rank(&self) -> (u64, u64) {
        (self.assignment.index.max(self.labels.index), self.assignment.index)
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.lost_from.is_some()
    }

    /// Whether `sensor` may name this assignment in a report. The ledger refuses a report that
    /// names a lost assignment, or an assignment to another sensor.
    pub(super) fn may_be_reported_by(&self, sensor: &Id, checker: &ReceiptChecker) -> bool {
        !self.is_lost()
            && checker.entry(&self.assignment).is_ok_and(|entry| match entry.event().get() {
                Some(PolicyAssigned { target: Target::Sensor(target), .. }) => target == sensor,
                _ => true,
            })
    }

    /// Checks that the assignment is for this sensor, and returns the policy's name and version.
    pub(super) fn assigned(&self, checker: &ReceiptChecker) -> Result<(Id, u64)> {
        let earlier = self.holder.clone().map(|(sensor, token)| ReceiptChecker {
            sensor,
            token,
            ..checker.clone()
        });
        let checker = earlier.as_ref().unwrap_or(checker);
        let entry = checker.entry(&self.assignment)?;
        let PolicyAssigned { version, target, .. } = event(&entry, "policy.assigned")?;
        let given = checker.entry(&self.labels)?;
        let (by, is_own, none) = (given.event(), checker.is_own(&given), BTreeSet::new());
        let labels = match (by.get(), by.get(), by.get()) {
            (Some(SensorLabeled { labels }), ..)
            | (_, Some(SensorReenrolled { labels, .. }), _)
                if is_own =>
            {
                labels
            }
            (.., Some(TokenCreated { key, labels, .. })) if key.id() == checker.token => labels,
            _ if is_own && by.get::<EnrollmentRequested>().is_some() => &none,
            _ => bail!("entry {} does not give this sensor its labels", self.labels.index),
        };
        let own = match target {
            Target::Sensor(sensor) => *sensor == checker.sensor,
            Target::Label(label) => labels.contains(label),
        };
        ensure!(own, "assignment {} is for {target}, not this sensor", self.assignment.index);
        Ok((entry.body().subject.id(), *version))
    }
}
