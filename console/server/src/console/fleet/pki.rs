//! The CAs' certificates and revocation lists, for whoever else checks a sensor's certificate.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use rcgen::RevocationReason;
use sigledger_core::fleet::{Fleet, Sensor, Stage};
use sigledger_core::{Id, Timestamp};
use sigledger_store::{Term, View};
use utoipa_axum::routes;

use super::ca::{Revoked, pem, pem_of};
use super::standing::Logged;
use crate::console::http::{Answer, Refusal, Routes, Segment, blocking, entry_at};
use crate::console::{Console, Shared};

const PEM: &str = "application/x-pem-file";
/// How long the same lists are served while the ledger gives no reason for others.
const REUSE: Duration = Duration::from_secs(60 * 60);

/// The lists that were last signed. The routes are open, so a request must cost next to nothing.
#[derive(Default)]
pub(crate) struct Crls(tokio::sync::Mutex<Option<Signed>>);

struct Signed {
    at: Timestamp,
    number: u64,
    /// The last size of the ledger that they are known to be right for.
    size: u64,
    causes: Vec<u64>,
    lists: Arc<BTreeMap<Id, Vec<u8>>>,
}

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(ca_bundle)).routes(routes!(crl_bundle)).routes(routes!(one_crl))
}

/// The certificate of every CA that is not retired
#[utoipa::path(get, path = "/pki/ca.pem", operation_id = "download_cas", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
async fn ca_bundle(State(console): Shared) -> Answer<impl IntoResponse> {
    let view = console.ledger.view()?;
    let cas = view.state().fleet().cas().filter(|(_, ca)| ca.retired.is_none());
    let bundle: Answer<String> = cas.map(|(_, ca)| pem_of(&view, &ca.root)).collect();
    Ok(([(CONTENT_TYPE, PEM)], bundle?))
}

/// The revocation list of every CA that is not retired
#[utoipa::path(get, path = "/pki/crl.pem", operation_id = "download_crls", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
async fn crl_bundle(State(console): Shared) -> Answer<impl IntoResponse> {
    let bundle: String =
        current(&console).await?.values().map(|der| pem("X509 CRL", der)).collect();
    Ok(([(CONTENT_TYPE, PEM)], bundle))
}

/// One CA's revocation list
#[utoipa::path(get, path = "/pki/crl/{ca}", operation_id = "download_crl", security(()), params(("ca" = String, Path)),
    responses((status = 200, description = "DER", body = [u8], content_type = "application/pkix-crl")))]
async fn one_crl(State(console): Shared, Segment(ca): Segment<Id>) -> Answer<impl IntoResponse> {
    let der = current(&console).await?.get(&ca).cloned();
    let der =
        der.ok_or_else(|| Refusal::not_found(format!("There is no CA {ca}, or it is retired.")))?;
    Ok(([(CONTENT_TYPE, "application/pkix-crl")], der))
}

async fn current(console: &Arc<Console>) -> Answer<Arc<BTreeMap<Id, Vec<u8>>>> {
    // A list from an old state would take revocations back.
    console.ledger.check_not_rolled_back()?;
    let mut held = console.crls.0.lock().await;
    let (view, now) = console.read()?;
    let (fleet, size) = (view.state().fleet(), view.size());
    if let Some(signed) = held.as_mut().filter(|it| (it.at..it.at + REUSE).contains(&now))
        && (signed.size == size || signed.causes == causes(fleet))
    {
        signed.size = size;
        return Ok(Arc::clone(&signed.lists));
    }
    let (causes, number) =
        (causes(fleet), now.millis().max(held.as_ref().map_or(0, |it| it.number + 1)));
    let signer = Arc::clone(console);
    let lists = Arc::new(blocking(move || sign(&signer, &view, number, now)).await?);
    *held = Some(Signed { at: now, number, size, causes, lists: Arc::clone(&lists) });
    Ok(lists)
}

/// The index of each entry that the lists rest on.
fn causes(fleet: &Fleet) -> Vec<u64> {
    let sensors = fleet
        .sensors()
        .flat_map(|(_, sensor)| [ending(sensor).map(|(index, _)| index), sensor.reenrolled]);
    sensors.flatten().chain([super::rotation::cursor(fleet)]).collect()
}

/// The entry that has ended or suspended the trust of all a sensor's certificates.
fn ending(sensor: &Sensor) -> Option<(u64, RevocationReason)> {
    match sensor.stage {
        Stage::Revoked => Some((sensor.stage_entry, RevocationReason::PrivilegeWithdrawn)),
        _ => sensor.quarantine.map(|index| (index, RevocationReason::CertificateHold)),
    }
}

/// Lists the certificates from before a renewal too: a revoked machine may have kept their keys.
fn sign(
    console: &Console,
    view: &View,
    number: u64,
    now: Timestamp,
) -> Answer<BTreeMap<Id, Vec<u8>>> {
    let fleet = view.state().fleet();
    let mut revoked = BTreeMap::<Id, Vec<Revoked>>::new();
    let affected =
        fleet.sensors().filter(|(_, it)| ending(it).is_some() || it.reenrolled.is_some());
    for (id, sensor) in affected {
        let all = match console.is_shared() {
            true => Logged::traced(view, id)?,
            false => Logged::search(view, Term::Subject(format!("sensor:{id}")), usize::MAX)?,
        };
        for logged in all {
            let superseded = sensor.reenrolled.filter(|_| logged.is_superseded());
            let cause =
                superseded.map(|index| (index, RevocationReason::Superseded)).or(ending(sensor));
            if let Some((index, reason)) =
                cause.filter(|_| now < logged.certificate.not_after + REUSE)
            {
                let (serial, at) = (logged.certificate.serial, entry_at(view, index)?.body().at);
                revoked.entry(logged.certificate.issuer).or_default().push(Revoked {
                    serial,
                    at,
                    reason,
                });
            }
        }
    }
    let list = |(id, _): (&Id, _)| {
        let revoked = revoked.get(id).map_or(&[][..], Vec::as_slice);
        let der = console.cas.get(view, id)?.sign_crl(revoked, number, now);
        Ok((id.clone(), der.map_err(Refusal::internal)?))
    };
    fleet.cas().filter(|(_, ca)| ca.retired.is_none()).map(list).collect()
}
