//! Policy on the sensor listener: what a sensor should run.

use axum::Json;
use axum::extract::State;
use sigledger_api::sensor::{Assigned, PolicyOffer, PolicyRequest};
use sigledger_core::fleet::Sensor;
use sigledger_core::policy::Policies;
use sigledger_core::{Id, Receipt};
use sigledger_store::View;

use super::packs::files_of;
use crate::console::Shared;
use crate::console::fleet::Peer;
use crate::console::http::{Answer, Body, Refusal, blocking, large};

/// The index of the newest entry that bears on a sensor's policy, or 0.
pub(crate) fn cursor(policies: &Policies, id: &Id, sensor: &Sensor) -> u64 {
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

pub(super) async fn offer(
    State(console): Shared,
    peer: Peer,
    Body(request): Body<PolicyRequest>,
) -> Answer<Json<PolicyOffer>> {
    let (view, now) = console.read()?;
    let (mut offer, view) = blocking(move || {
        let (id, sensor) = peer.admit(&view, now)?;
        let policies = view.state().policies();
        let assigned = policies.assigned_to(id, sensor).map(|assignment| {
            let pack = policies.pack(&assignment.policy, assignment.version);
            let pack = view.receipt(
                pack.ok_or_else(|| Refusal::internal("an assignment has no pack"))?.index,
            )?;
            Answer::Ok(Assigned {
                assignment: view.receipt(assignment.index)?,
                labels: view.receipt(sensor.labels_entry)?,
                files: None,
                pack,
            })
        });
        let offer = PolicyOffer {
            cursor: cursor(policies, id, sensor),
            checkpoint: view.checkpoint().to_string(),
            consistency: view.consistency(request.seen)?,
            policy_keys: key_receipts(&view, request.keys_after)?,
            assigned: assigned.transpose()?,
            enforcement: policies
                .standing(id)
                .mode_entry
                .map(|index| view.receipt(index))
                .transpose()?,
        };
        Ok((offer, view))
    })
    .await?;
    if let Some(assigned) = &mut offer.assigned
        && request.have != Some(assigned.pack.index)
    {
        let pack = assigned.pack.clone();
        assigned.files = Some(large::FOR_SENSORS.load(move || files_of(&view, &pack)).await?);
    }
    Ok(Json(offer))
}
