//! Builds and caches the certificate revocation lists (CRLs).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rcgen::RevocationReason;
use sigledger_core::fleet::{Certificate, Fleet, Sensor, Stage};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_store::{Term, View};

use super::ca::{Cas, Revoked};
use super::certificates::LoggedCertificate;
use super::cursors::ca_cursor;

/// How long signed lists are reused, as long as no entry changes their content.
const REUSE: Duration = Duration::from_secs(60 * 60);

/// The lists that were last signed. Anyone may request a list, so serving one must cost almost
/// nothing.
#[derive(Default)]
pub(crate) struct CrlCache {
    signed: Option<Signed>,
    /// The revoked certificates of each sensor that may have any. Finding them requires a search of
    /// the sensor's history, which is repeated only when the sensor's [`Basis`] changes.
    sensors: BTreeMap<Id, (Basis, Vec<RevokedCertificate>)>,
}

struct Signed {
    at: Timestamp,
    number: u64,
    /// The largest size of the ledger for which the lists are known to be correct.
    size: u64,
    /// The index of the newest entry about a CA.
    ca_entry: u64,
    lists: Arc<BTreeMap<Id, Vec<u8>>>,
}

/// The indexes of the entries that determine which of a sensor's certificates are revoked.
#[derive(Clone, Copy, PartialEq)]
struct Basis {
    ending: Option<u64>,
    current: Option<u64>,
    next: Option<u64>,
}

/// A certificate that the console refuses, and that had not expired when it was found.
struct RevokedCertificate {
    issuer: Id,
    not_after: Timestamp,
    line: Revoked,
}

impl CrlCache {
    /// Returns the cached lists, if they are recent and no entry has changed what they should say.
    pub(super) fn reusable(
        &mut self,
        view: &View,
        now: Timestamp,
    ) -> Option<Arc<BTreeMap<Id, Vec<u8>>>> {
        let signed =
            self.signed.as_mut().filter(|last| (last.at..last.at + REUSE).contains(&now))?;
        if signed.size != view.size() {
            let fleet = view.state().fleet();
            let known = self.sensors.iter().map(|(id, (basis, _))| (id, *basis));
            if signed.ca_entry != ca_cursor(fleet) || !known.eq(bases(fleet)) {
                return None;
            }
            signed.size = view.size();
        }
        Some(Arc::clone(&signed.lists))
    }

    /// Signs a new list for each CA that is not retired, and caches them.
    pub(super) fn sign(
        &mut self,
        runtime: &Runtime,
        cas: &Cas,
        view: &View,
        now: Timestamp,
    ) -> Answer<Arc<BTreeMap<Id, Vec<u8>>>> {
        let (fleet, last) = (view.state().fleet(), self.signed.take());
        let mut known = std::mem::take(&mut self.sensors);
        // If the clock was set back, certificates that were left out as expired may be valid again.
        if last.as_ref().is_none_or(|last| now < last.at) {
            known.clear();
        }
        for (id, basis) in bases(fleet) {
            let ended = match known.remove(id) {
                Some((known_basis, ended)) if known_basis == basis => ended,
                _ => find_ended(runtime, view, id, now)?,
            };
            self.sensors.insert(id.clone(), (basis, ended));
        }
        let number = now.millis().max(last.map_or(0, |last| last.number + 1));
        let list = |(ca, _): (&Id, _)| {
            let all = self.sensors.values().flat_map(|(_, ended)| ended);
            let own = all.filter(|ended| ended.issuer == *ca && now < ended.not_after + REUSE);
            let der = cas.get(view, ca)?.sign_crl(own.map(|ended| &ended.line), number, now);
            Ok((ca.clone(), der.map_err(Refusal::internal)?))
        };
        let lists = fleet.cas().filter(|(_, ca)| ca.retired.is_none()).map(list);
        let lists = Arc::new(lists.collect::<Answer<_>>()?);
        let (size, ca_entry) = (view.size(), ca_cursor(fleet));
        self.signed = Some(Signed { at: now, number, size, ca_entry, lists: Arc::clone(&lists) });
        Ok(lists)
    }
}

/// Returns the [`Basis`] of each sensor, in the order of their ids. It leaves out a trusted sensor
/// that has only ever had its first certificate.
fn bases(fleet: &Fleet) -> impl Iterator<Item = (&Id, Basis)> {
    fleet.sensors().filter_map(|(id, sensor)| {
        let ending = ending(sensor).map(|(index, _)| index);
        let [current, next] =
            [&sensor.current, &sensor.next].map(|held| Some(held.as_ref()?.index));
        let has_had_several = sensor.held().any(|held| held.index != sensor.stage_entry);
        (ending.is_some() || has_had_several).then_some((id, Basis { ending, current, next }))
    })
}

/// Returns the index of the entry that revoked or quarantined a sensor, and the matching CRL
/// reason.
fn ending(sensor: &Sensor) -> Option<(u64, RevocationReason)> {
    match sensor.stage {
        Stage::Revoked => Some((sensor.stage_entry, RevocationReason::PrivilegeWithdrawn)),
        _ => sensor.quarantine.map(|index| (index, RevocationReason::CertificateHold)),
    }
}

/// Returns those of a sensor's unexpired certificates that the console refuses. A replaced
/// certificate counts as revoked from the time at which its successor was issued.
fn find_ended(
    runtime: &Runtime,
    view: &View,
    id: &Id,
    now: Timestamp,
) -> Answer<Vec<RevokedCertificate>> {
    let newest_first = match runtime.is_shared() {
        true => LoggedCertificate::traced(view, id)?,
        false => {
            LoggedCertificate::search(view, Term::Subject(format!("sensor:{id}")), usize::MAX)?
        }
    };
    let (mut ended, mut successor) = (Vec::new(), None);
    for LoggedCertificate { sensor, certificate, index, .. } in newest_first {
        let replaced_by = successor.replace(index).unwrap_or(index);
        let cause = match sensor.held().any(|held| held.index == index) {
            true => ending(sensor),
            false => Some((replaced_by, RevocationReason::Superseded)),
        };
        let Certificate { serial, issuer, not_after, .. } = certificate;
        if let Some((entry, reason)) = cause.filter(|_| now < not_after + REUSE) {
            let at = entry_at(view, entry)?.body().at;
            ended.push(RevokedCertificate {
                issuer,
                not_after,
                line: Revoked { serial, at, reason },
            });
        }
    }
    Ok(ended)
}
