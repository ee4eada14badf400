//! What a heartbeat tells a sensor about its policy and commands, so that it knows when to ask for them.

use sigledger_core::approval::{Approvals, Stage};
use sigledger_core::fleet::Sensor;
use sigledger_core::policy::Policies;
use sigledger_core::{Id, Receipt, Timestamp};
use sigledger_runtime::http::Answer;
use sigledger_store::View;

/// The index of the newest code-signing key, or revocation of one of the sensor's pre-approvals, or 0.
pub(crate) fn command_cursor(approvals: &Approvals, sensor: &Id) -> u64 {
    let key = approvals.code_keys().iter().next_back().map(|(index, _)| index);
    approvals.host(sensor).revoked.values().copied().chain(key).max().unwrap_or(0)
}

/// Whether there is a command for the sensor to run, or output for it to hand over.
pub(crate) fn has_work(approvals: &Approvals, sensor: &Id, now: Timestamp) -> bool {
    approvals.open_commands(sensor).any(|command| {
        command.stage == Stage::Dispatched
            || approvals
                .approval_of(command, now)
                .or_else(|| approvals.release_of(command, now))
                .is_some()
    })
}

/// The index of the newest entry that bears on a sensor's policy, or 0.
pub(crate) fn policy_cursor(policies: &Policies, id: &Id, sensor: &Sensor) -> u64 {
    let assigned =
        policies.assigned_to(id, sensor).map(|assigned| assigned.index.max(sensor.labels_entry));
    let newest = [policies.keyring().entries().pop(), assigned, policies.standing(id).mode_entry];
    newest.into_iter().flatten().max().unwrap_or(0)
}

/// The receipts of the entries about policy keys after the index `after`, in order. With them are
/// the rotations of the recovery key, since that may endorse one.
pub(crate) fn key_receipts(view: &View, after: u64) -> Answer<Vec<Receipt>> {
    let mut entries = view.state().policies().keyring().entries();
    entries.extend(view.state().recovery_keys().entries());
    entries.sort_unstable();
    entries
        .into_iter()
        .filter(|index| *index > after)
        .map(|index| Ok(view.receipt(index)?))
        .collect()
}
