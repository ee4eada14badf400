//! Rotating the CA in three steps: create, activate and retire. Sensors follow each step by its
//! receipt.

use axum::http::StatusCode;
use sigledger_api::fleet::{CaView, Retirement};
use sigledger_api::sensor::{Authorities, Authority};
use sigledger_core::fleet::{self, CaActivated, CaRetired, Fleet, Sensor, Stage};
use sigledger_core::{Draft, Id, Reason, Receipt};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::{Runtime, names};
use sigledger_store::Proposal;

use super::ca::{Ca, pem_of};
use super::cursors::ca_cursor;

/// Whether the sensor is enrolled, and uses a certificate from this CA.
pub(crate) fn relies_on(sensor: &Sensor, ca: &Id) -> bool {
    sensor.stage == Stage::Enrolled
        && sensor.current.as_ref().is_some_and(|held| held.certificate.issuer == *ca)
}

/// Returns every CA with the receipts of its creation, activation and retirement, for a sensor that
/// has seen a checkpoint of size `seen`.
pub(crate) fn authorities(context: &Runtime, seen: u64) -> Answer<Authorities> {
    let view = context.ledger.view()?;
    let receipt = |index: Option<u64>| index.map(|index| view.receipt(index)).transpose();
    let prove = |(_, ca): (_, &fleet::Ca)| {
        Ok(Authority {
            certificate: pem_of(&view, &ca.root)?,
            created: view.receipt(ca.root.index)?,
            activated: receipt(ca.activated)?,
            retired: receipt(ca.retired)?,
        })
    };
    Ok(Authorities {
        cursor: ca_cursor(view.state().fleet()),
        checkpoint: view.checkpoint().to_string(),
        consistency: view.consistency(seen)?,
        cas: view.state().fleet().cas().map(prove).collect::<Answer<_>>()?,
    })
}

/// Returns all the CAs, oldest first.
pub(crate) fn list_cas(context: &Runtime, _: &Viewer) -> Answer<Vec<CaView>> {
    let view = context.ledger.view()?;
    let fleet = view.state().fleet();
    let mut cas: Vec<_> = fleet.cas().collect();
    cas.sort_by_key(|(_, ca)| ca.root.index);
    let show = |(id, ca): (&Id, &fleet::Ca)| CaView {
        id: id.clone(),
        status: fleet.ca_status(id, ca),
        certificate: ca.root.certificate.clone(),
        created_at: ca.root.at,
        sensors: sensors_using(fleet, id),
    };
    Ok(cas.into_iter().map(show).collect())
}

/// Creates a CA, which issues nothing until it is activated.
pub(crate) async fn create_ca(context: &Runtime, caller: &Admin) -> Answer<Receipt> {
    caller
        .append(&(), |_, now| {
            let made = Ca::propose(Proposal::default(), &caller.actor(), &context.seal, now);
            made.map(|(_, proposal)| proposal).map_err(Refusal::internal)
        })
        .await
}

/// Makes a CA the one that issues certificates. Every sensor then renews.
pub(crate) async fn activate_ca(
    caller: &Admin,
    ca: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("ca", ca, CaActivated { reason }).await
}

/// Retires a CA, which makes its certificates invalid. Unless forced, it refuses while sensors
/// still use the CA.
pub(crate) async fn retire_ca(caller: &Admin, ca: &str, retirement: Retirement) -> Answer<Receipt> {
    caller.append(&retirement, |view, now| {
        let (fleet, id) = (view.state().fleet(), names::one(view, now, "ca", ca)?);
        let left = sensors_using(fleet, &id);
        // The rules refuse to retire the active CA, with a clearer message.
        let active = fleet.active_ca().is_some_and(|(active, _)| *active == id);
        if left > 0 && !active && retirement.force != Some(true) {
            let detail = format!(
                "CA {id} still has sensors: {left}. Wait for them to renew, or retire it by force; \
                 they then come back by their identity keys."
            );
            return Err(Refusal::new(StatusCode::CONFLICT, "ca_in_use", detail));
        }
        Ok(Draft::new(caller.actor(), &id, CaRetired { reason: retirement.reason.clone() }))
    }).await
}

/// Counts the sensors that still use a certificate from this CA.
fn sensors_using(fleet: &Fleet, ca: &Id) -> u64 {
    fleet.sensors().filter(|(_, sensor)| relies_on(sensor, ca)).count() as u64
}
