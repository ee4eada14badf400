//! Tells a sensor which policy it should run.

use sigledger_api::sensor::{Assigned, PolicyOffer, PolicyRequest};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal, blocking, large};

use super::packs::files_of;
use crate::fleet::cursors::{key_receipts, policy_cursor};
use crate::fleet::peer::Peer;

/// Returns a sensor's assignment and mode, each with its receipt. The pack's files are included
/// unless the sensor has them already.
pub(crate) async fn offer(
    runtime: &Runtime,
    peer: Peer,
    request: PolicyRequest,
) -> Answer<PolicyOffer> {
    let (view, now) = runtime.read()?;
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
            cursor: policy_cursor(policies, id, sensor),
            checkpoint: view.checkpoint().to_string(),
            consistency: view.consistency(request.seen)?,
            policy_keys: key_receipts(&view, request.keys_after)?,
            assigned: assigned.transpose()?,
            enforcement: policies
                .state_of(id)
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
    Ok(offer)
}
