//! The part of the state file that is about policy.

use serde::{Deserialize, Serialize};
use sigledger_core::Id;
use sigledger_core::policy::Mode;

use super::keys::Keys;
use super::{Outbox, Pack};
use crate::ledger::ReceiptChecker;

/// The policy keys, the pack and the mode, and the reports about them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Policy {
    pub(crate) keys: Keys,
    /// The pack in force.
    pub(crate) pack: Option<Pack>,
    /// A pack that has passed every check and is being installed. A restart continues the
    /// installation.
    pub(crate) next: Option<Pack>,
    /// The [`Pack::rank`] of the newest assignment that was accepted, whether or not its pack then
    /// loaded.
    pub(super) rank: (u64, u64),
    /// Whether the pack of the newest accepted assignment is known to have no `commands:` section.
    #[serde(default)]
    pub(super) allows_all_commands: bool,
    /// The index of the newest entry that was seen to give this sensor its labels.
    pub(super) labels_entry: u64,
    pub(crate) mode: Mode,
    /// The index of the entry that set the mode, or 0.
    pub(super) mode_entry: u64,
    pub(crate) outbox: Outbox,
}

impl Policy {
    /// The index of the newest assignment that was accepted, whether or not its pack then loaded.
    fn assigned(&self) -> Option<u64> {
        Some(self.rank.1).filter(|index| *index > 0)
    }

    /// Whether every command must be refused because the assigned pack failed to load or was
    /// withdrawn. In the modes below `enforced`, that applies only if the pack may have limited
    /// commands.
    pub(crate) fn lacks_command_rules(&self) -> bool {
        let Some(assigned) = self.assigned() else {
            // A loss of history has voided the assignment. If the pack in force was lost with it,
            // that pack's rules go on applying. An older pack may not be the one that was assigned.
            let is_older_pack = self.pack.as_ref().is_some_and(|pack| !pack.is_lost());
            return is_older_pack && self.mode == Mode::Enforced;
        };
        let is_in_force = |pack: &Pack| !pack.is_lost() && pack.assignment.index == assigned;
        !self.pack.as_ref().is_some_and(is_in_force)
            && (!self.allows_all_commands || self.mode == Mode::Enforced)
    }

    /// Prepares for the host's next identity, whose sensor id is `next`. `checker` is the outgoing
    /// identity's. The pack stays in force until a newer assignment replaces it. The mode belongs
    /// to the sensor's record, so it stays only if the id does.
    pub(crate) fn change_identity(&mut self, checker: &ReceiptChecker, next: &Id) {
        if let Some(pack) = &mut self.pack {
            pack.holder.get_or_insert_with(|| (checker.sensor.clone(), checker.token.clone()));
        }
        let foreign = self.pack.as_ref().filter(|pack| !pack.may_be_reported_by(next, checker));
        self.outbox.restart(foreign.map(|pack| pack.assignment.index));
        (self.next, self.labels_entry) = (None, 0);
        if checker.sensor != *next {
            (self.mode, self.mode_entry) = (Mode::default(), 0);
        }
    }

    /// Forgets the entries from `index` on, which are lost, so that new entries at those indexes
    /// are accepted. The pack and the mode stay in force until an entry replaces them.
    pub(crate) fn rewind(&mut self, index: u64) {
        self.keys.rewind(index);
        self.next.take_if(|next| next.rank().0.max(next.assignment.index) >= index);
        if self.rank.0.max(self.rank.1) >= index {
            self.rank = (0, 0);
        }
        for entry in [&mut self.labels_entry, &mut self.mode_entry] {
            *entry = if *entry < index { *entry } else { 0 };
        }
        let lost = self.pack.as_mut().filter(|pack| pack.assignment.index >= index);
        self.outbox.rewind(lost.map(|pack| {
            pack.lost_from = Some(pack.lost_from.map_or(index, |earlier| earlier.min(index)));
            pack.assignment.index
        }));
    }

    /// Puts the pack that has been installed in force.
    pub(crate) fn activate_next(&mut self) {
        self.pack = self.next.take();
        self.outbox.drop_foreign();
    }

    /// Refuses labels from any entry before `index`, at which this identity took over a record.
    pub(crate) fn refuse_labels_before(&mut self, index: u64) {
        self.labels_entry = index;
    }
}
