//! The news in the answer to a heartbeat. A cursor is the index of the newest entry on some
//! subject, and a sensor asks for the details when a cursor moves.

use sigledger_api::sensor::News;
use sigledger_core::approval::{Approvals, Stage};
use sigledger_core::fleet::{Fleet, Sensor, Trust};
use sigledger_core::policy::Policies;
use sigledger_core::{Id, Receipt, State, Timestamp};
use sigledger_runtime::http::Answer;
use sigledger_store::View;

/// Returns the index of the newest entry that activates a code-signing key or revokes one of the
/// sensor's pre-approvals, or 0.
pub(crate) fn command_cursor(approvals: &Approvals, sensor: &Id) -> u64 {
    let key = approvals.code_keys().iter().next_back().map(|(index, _)| index);
    approvals.host(sensor).revoked.values().copied().chain(key).max().unwrap_or(0)
}

/// Whether there is a command for the sensor to run, or output for it to hand over.
fn has_work(state: &State, sensor: &Id, now: Timestamp) -> bool {
    state.approvals().open_commands(sensor).any(|command| {
        command.stage == Stage::Dispatched
            || state.approval_of(command, now).or_else(|| state.release_of(command, now)).is_some()
    })
}

/// Returns the index of the newest entry that affects a sensor's policy, or 0.
pub(crate) fn policy_cursor(policies: &Policies, id: &Id, sensor: &Sensor) -> u64 {
    let assigned =
        policies.assigned_to(id, sensor).map(|assigned| assigned.index.max(sensor.labels_entry));
    let newest = [policies.keyring().entries().pop(), assigned, policies.state_of(id).mode_entry];
    newest.into_iter().flatten().max().unwrap_or(0)
}

/// Returns the receipts of the entries about policy keys that follow the index `after`, in order.
/// They include rotations of the recovery key, because that key may endorse a policy key.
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

/// The index of the newest entry about a CA.
pub(crate) fn ca_cursor(fleet: &Fleet) -> u64 {
    let entries = fleet.cas().flat_map(|(_, ca)| [Some(ca.root.index), ca.activated, ca.retired]);
    entries.flatten().max().unwrap_or(0)
}

/// Returns what a sensor should do or fetch now.
pub(crate) fn news(state: &State, id: &Id, sensor: &Sensor, now: Timestamp) -> News {
    let premature =
        sensor.held().next_back().is_some_and(|newest| now < newest.certificate.not_before);
    // A certificate cannot outlive its CA. If it already ends with the CA, renewing gains nothing,
    // and the sensor would renew without end.
    let ca = state.fleet().active_ca().map(|(_, ca)| &ca.root.certificate);
    let futile = ca.zip(sensor.current.as_ref()).is_some_and(|(ca, held)| {
        (&ca.issuer, ca.not_after) == (&held.certificate.issuer, held.certificate.not_after)
    });
    let wanted = state.trust(sensor, now) != Some(Trust::Trusted) && !futile;
    News {
        renew: sensor.renewal_requested() || wanted || premature,
        generation: sensor.renewal_generation,
        key: state.keys().last().map_or(0, |epoch| epoch.index).max(state.recovery_keys().since()),
        cas: ca_cursor(state.fleet()),
        policy: policy_cursor(state.policies(), id, sensor),
        approvals: command_cursor(state.approvals(), id),
        work: has_work(state, id, now),
    }
}
