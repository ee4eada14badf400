//! How the fleet is made safe after lost history, which may have held any revocation or denial.

use std::sync::Arc;

use super::{Fleet, Stage, Token};
use crate::ledger::LOST_HISTORY;
use crate::rules::Violation;
use crate::transition::Step;

impl Fleet {
    /// Ends every token, withdraws every unused approval, and quarantines every enrolled sensor. A
    /// sensor that is already quarantined keeps its reason.
    pub(crate) fn handle_lost_history(&mut self, step: &Step<'_>) -> Result<(), Violation> {
        for (id, token) in self.tokens.clone() {
            self.tokens.insert(id, Arc::new(Token { lapsed: true, ..Token::clone(&token) }));
        }
        for (id, sensor) in self.sensors.clone() {
            if sensor.stage == Stage::Enrolled && sensor.quarantine.is_none() {
                let sensor = self.sensor_mut(&id)?;
                (sensor.quarantine, sensor.token_version) = (Some(step.index), step.index);
                (sensor.reason, sensor.since) = (LOST_HISTORY.parse().ok(), step.at);
            }
        }
        self.withdraw_approvals(step)
    }

    /// Returns every request that is approved, and has no certificate yet, to the queue.
    pub(crate) fn withdraw_approvals(&mut self, step: &Step<'_>) -> Result<(), Violation> {
        let mut approved =
            self.sensors.clone().into_iter().filter(|(_, sensor)| sensor.stage == Stage::Approved);
        approved.try_for_each(|(id, _)| self.move_to(Stage::Pending, &id, step))
    }
}
