//! The CAs' certificates and revocation lists, for whoever else checks a sensor's certificate.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use rcgen::RevocationReason;
use sigledger_core::fleet::{Certificate, Fleet, Sensor, Stage};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, Routes, Segment, blocking, entry_at};
use sigledger_store::{Term, View};
use utoipa_axum::routes;

use super::ca::{Revoked, pem, pem_of};
use super::context::{FleetContext, Shared};
use super::rotation;
use super::standing::Logged;

const PEM: &str = "application/x-pem-file";
/// How long the same lists are served while the ledger gives no reason for others.
const REUSE: Duration = Duration::from_secs(60 * 60);

/// The lists that were last signed. The routes are open, so a request must cost next to nothing.
#[derive(Default)]
pub(crate) struct Crls(Arc<tokio::sync::Mutex<Cache>>);

#[derive(Default)]
struct Cache {
    signed: Option<Signed>,
    /// The ended certificates of each sensor that may have some. Finding them takes a search of
    /// the sensor's history, which is repeated only when its basis changes.
    sensors: BTreeMap<Id, (Basis, Vec<Ended>)>,
}

struct Signed {
    at: Timestamp,
    number: u64,
    /// The last size of the ledger that they are known to be right for.
    size: u64,
    /// The index of the newest entry about a CA.
    ca_entry: u64,
    lists: Arc<BTreeMap<Id, Vec<u8>>>,
}

/// The indexes of the entries that decide which of a sensor's certificates have ended.
#[derive(Clone, Copy, PartialEq)]
struct Basis {
    ending: Option<u64>,
    current: Option<u64>,
    next: Option<u64>,
}

/// A certificate that the console refuses, and that had not expired when it was found.
struct Ended {
    issuer: Id,
    not_after: Timestamp,
    line: Revoked,
}

pub(crate) fn routes() -> Routes<FleetContext> {
    Routes::new().routes(routes!(ca_bundle)).routes(routes!(crl_bundle)).routes(routes!(one_crl))
}

/// The certificate of every CA that is not retired
#[utoipa::path(get, path = "/pki/ca.pem", operation_id = "download_cas", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
async fn ca_bundle(State(context): Shared) -> Answer<impl IntoResponse> {
    let view = context.ledger.view()?;
    let cas = view.state().fleet().cas().filter(|(_, ca)| ca.retired.is_none());
    let bundle: Answer<String> = cas.map(|(_, ca)| pem_of(&view, &ca.root)).collect();
    Ok(([(CONTENT_TYPE, PEM)], bundle?))
}

/// The revocation list of every CA that is not retired
#[utoipa::path(get, path = "/pki/crl.pem", operation_id = "download_crls", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
async fn crl_bundle(State(context): Shared) -> Answer<impl IntoResponse> {
    let bundle: String =
        current(&context).await?.values().map(|der| pem("X509 CRL", der)).collect();
    Ok(([(CONTENT_TYPE, PEM)], bundle))
}

/// One CA's revocation list
#[utoipa::path(get, path = "/pki/crl/{ca}", operation_id = "download_crl", security(()), params(("ca" = String, Path)),
    responses((status = 200, description = "DER", body = [u8], content_type = "application/pkix-crl")))]
async fn one_crl(State(context): Shared, Segment(ca): Segment<Id>) -> Answer<impl IntoResponse> {
    let der = current(&context).await?.get(&ca).cloned();
    let der =
        der.ok_or_else(|| Refusal::not_found(format!("There is no CA {ca}, or it is retired.")))?;
    Ok(([(CONTENT_TYPE, "application/pkix-crl")], der))
}

async fn current(context: &Arc<FleetContext>) -> Answer<Arc<BTreeMap<Id, Vec<u8>>>> {
    // A list from an old state would take revocations back.
    context.ledger.check_not_rolled_back()?;
    let mut cache = Arc::clone(&context.crls.0).lock_owned().await;
    let (view, now) = context.read()?;
    if let Some(lists) = cache.reusable(&view, now) {
        return Ok(lists);
    }
    // The lock goes along, so that the work is kept even if the caller hangs up.
    let context = Arc::clone(context);
    blocking(move || cache.sign(&context, &view, now)).await
}

impl Cache {
    fn reusable(&mut self, view: &View, now: Timestamp) -> Option<Arc<BTreeMap<Id, Vec<u8>>>> {
        let signed =
            self.signed.as_mut().filter(|last| (last.at..last.at + REUSE).contains(&now))?;
        if signed.size != view.size() {
            let fleet = view.state().fleet();
            let known = self.sensors.iter().map(|(id, (basis, _))| (id, *basis));
            if signed.ca_entry != rotation::cursor(fleet) || !known.eq(bases(fleet)) {
                return None;
            }
            signed.size = view.size();
        }
        Some(Arc::clone(&signed.lists))
    }

    fn sign(
        &mut self,
        context: &FleetContext,
        view: &View,
        now: Timestamp,
    ) -> Answer<Arc<BTreeMap<Id, Vec<u8>>>> {
        let (fleet, last) = (view.state().fleet(), self.signed.take());
        let mut known = std::mem::take(&mut self.sensors);
        // A clock that is set back revives certificates which were left out as expired.
        if last.as_ref().is_none_or(|last| now < last.at) {
            known.clear();
        }
        for (id, basis) in bases(fleet) {
            let ended = match known.remove(id) {
                Some((known_basis, ended)) if known_basis == basis => ended,
                _ => find_ended(context, view, id, now)?,
            };
            self.sensors.insert(id.clone(), (basis, ended));
        }
        let number = now.millis().max(last.map_or(0, |last| last.number + 1));
        let list = |(ca, _): (&Id, _)| {
            let all = self.sensors.values().flat_map(|(_, ended)| ended);
            let own = all.filter(|ended| ended.issuer == *ca && now < ended.not_after + REUSE);
            let der =
                context.cas.get(view, ca)?.sign_crl(own.map(|ended| &ended.line), number, now);
            Ok((ca.clone(), der.map_err(Refusal::internal)?))
        };
        let lists = fleet.cas().filter(|(_, ca)| ca.retired.is_none()).map(list);
        let lists = Arc::new(lists.collect::<Answer<_>>()?);
        let (size, ca_entry) = (view.size(), rotation::cursor(fleet));
        self.signed = Some(Signed { at: now, number, size, ca_entry, lists: Arc::clone(&lists) });
        Ok(lists)
    }
}

/// The basis of each sensor, in the order of their ids. A sensor that is trusted, and has only
/// ever had the certificate that it enrolled with, is left out.
fn bases(fleet: &Fleet) -> impl Iterator<Item = (&Id, Basis)> {
    fleet.sensors().filter_map(|(id, sensor)| {
        let ending = ending(sensor).map(|(index, _)| index);
        let [current, next] =
            [&sensor.current, &sensor.next].map(|held| Some(held.as_ref()?.index));
        let has_had_several = sensor.held().any(|held| held.index != sensor.stage_entry);
        (ending.is_some() || has_had_several).then_some((id, Basis { ending, current, next }))
    })
}

/// The entry that has ended or suspended the trust of all a sensor's certificates.
fn ending(sensor: &Sensor) -> Option<(u64, RevocationReason)> {
    match sensor.stage {
        Stage::Revoked => Some((sensor.stage_entry, RevocationReason::PrivilegeWithdrawn)),
        _ => sensor.quarantine.map(|index| (index, RevocationReason::CertificateHold)),
    }
}

/// The unexpired certificates of a sensor that the console refuses. One that a renewal or a
/// re-enrollment has replaced is dated by the certificate that came after it.
fn find_ended(context: &FleetContext, view: &View, id: &Id, now: Timestamp) -> Answer<Vec<Ended>> {
    let newest_first = match context.is_shared() {
        true => Logged::traced(view, id)?,
        false => Logged::search(view, Term::Subject(format!("sensor:{id}")), usize::MAX)?,
    };
    let (mut ended, mut successor) = (Vec::new(), None);
    for Logged { sensor, certificate, index, .. } in newest_first {
        let replaced_by = successor.replace(index).unwrap_or(index);
        let cause = match sensor.held().any(|held| held.index == index) {
            true => ending(sensor),
            false => Some((replaced_by, RevocationReason::Superseded)),
        };
        let Certificate { serial, issuer, not_after, .. } = certificate;
        if let Some((entry, reason)) = cause.filter(|_| now < not_after + REUSE) {
            let at = entry_at(view, entry)?.body().at;
            ended.push(Ended { issuer, not_after, line: Revoked { serial, at, reason } });
        }
    }
    Ok(ended)
}
