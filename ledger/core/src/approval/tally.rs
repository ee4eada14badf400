//! The count of entries about each sensor's commands, which makes a sensor's extract complete.
//!
//! A command is a subject of its own, so no `follows` leads from a sensor to its commands. The
//! ledger key signs their count instead, and every full replay checks it.

use serde::{Deserialize, Serialize};

use super::{Approvals, Command, EXPORT_COUNTS_COMMANDS};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, State, Subject};

/// The console counted the entries about a sensor's commands. The previous entry records the
/// extract that the count is for.
///
/// This entry requires the `viewer` role. It is allowed only if:
///
/// 1. The sensor exists.
/// 2. `entries` is the number of earlier entries whose subject is a command whose manifest names
///    that sensor (`export-counts-commands`).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExportCommandsCounted {
    /// The sensor's id.
    pub sensor: Id,
    /// How many earlier entries have one of the sensor's commands as their subject.
    pub entries: u64,
}

impl Meaning for ExportCommandsCounted {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Read;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sensor = names.of("sensor", &self.sensor);
        format!(
            "Counted the entries about the commands of {sensor} for its extract: {}",
            self.entries
        )
    }
}

impl Transition for ExportCommandsCounted {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn apply(&self, _: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        existing(state.fleet.sensor(&self.sensor), "sensor", &self.sensor)?;
        EXPORT_COUNTS_COMMANDS.same(state.approvals.command_entries(&self.sensor), self.entries)
    }
}

impl Approvals {
    /// Every command that was requested for a sensor, by id. It looks at the commands of all
    /// sensors.
    pub fn commands_of(&self, sensor: &Id) -> impl Iterator<Item = (&Id, &Command)> {
        self.commands().filter(move |(_, command)| command.manifest.sensor == *sensor)
    }

    /// How many entries have one of this sensor's commands as their subject.
    pub fn command_entries(&self, sensor: &Id) -> u64 {
        self.command_entries.get(sensor).copied().unwrap_or(0)
    }

    /// Counts an entry that the rules have allowed, if its subject is a command.
    pub(crate) fn count_entry(&mut self, subject: &Subject, id: &Id) {
        if subject.kind() == "command"
            && let Some(command) = self.commands.get(id)
        {
            *self.command_entries.entry(command.manifest.sensor.clone()).or_default() += 1;
        }
    }
}
