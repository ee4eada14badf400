//! Looks up a sensor's certificate in the ledger, and checks whether it is still trusted.

use sigledger_api::sensor::{
    CERTIFICATE_EXPIRED, CERTIFICATE_REPLACED, CERTIFICATE_UNKNOWN, IDENTITY_REPLACED,
    SENSOR_QUARANTINED, SENSOR_REVOKED,
};
use sigledger_core::fleet::{
    Certificate, Fleet, Sensor, SensorEnrolled, SensorReenrolled, SensorRenewed, Stage,
};
use sigledger_core::{Digest, Entry, EventType, Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_runtime::{Runtime, incidents};
use sigledger_store::{Query, Term, View};

/// A sensor's certificate that is in the ledger. It may have been replaced since.
pub(crate) struct LoggedCertificate<'a> {
    pub(crate) id: &'a Id,
    pub(crate) sensor: &'a Sensor,
    pub(crate) certificate: Certificate,
    pub(crate) index: u64,
}

impl<'a> LoggedCertificate<'a> {
    /// Finds a certificate by its fingerprint.
    pub(crate) fn find(view: &'a View, fingerprint: Digest) -> Answer<Self> {
        if let Some((id, sensor)) = view.state().fleet().holder(&fingerprint)
            && let Some(held) =
                sensor.held().find(|held| held.certificate.fingerprint == fingerprint)
        {
            return Ok(Self {
                id,
                sensor,
                certificate: held.certificate.clone(),
                index: held.index,
            });
        }
        // The state holds only current certificates, so a replaced one is looked up in the index.
        let found = Self::search(view, Term::Mention(fingerprint.to_string()), 1)?.pop();
        found.filter(|logged| logged.certificate.fingerprint == fingerprint).ok_or_else(|| {
            let detail = format!("The ledger holds no certificate {fingerprint}.");
            Refusal::forbidden(CERTIFICATE_UNKNOWN, detail)
        })
    }

    /// Finds the certificate for a key among the sensor's latest certificates.
    pub(crate) fn for_key(view: &'a View, id: &Id, key: Digest) -> Answer<Option<Self>> {
        let mut held = view.state().fleet().sensor(id).into_iter().flat_map(Sensor::held);
        if let Some(held) = held.find(|held| held.certificate.key == key) {
            return Self::find(view, held.certificate.fingerprint).map(Some);
        }
        let latest = Self::search(view, Term::Subject(format!("sensor:{id}")), 100)?;
        Ok(latest.into_iter().find(|logged| logged.certificate.key == key))
    }

    /// Returns the certificates whose entries match a search term, newest first.
    pub(crate) fn search(view: &'a View, term: Term, limit: usize) -> Answer<Vec<Self>> {
        let types = [SensorEnrolled::NAME, SensorReenrolled::NAME, SensorRenewed::NAME];
        let filters = vec![vec![term], types.map(|name| Term::Type(name.into())).into()];
        let query = Query { filters, reverse: true, limit, ..Query::default() };
        let read = |index| {
            let logged = Self::from_entry(view, &entry_at(view, index)?);
            logged.ok_or_else(|| Refusal::internal(format!("the index is wrong at entry {index}")))
        };
        view.search(&query)?.into_iter().map(read).collect()
    }

    /// Returns all of a sensor's certificates, newest first. It follows the signed links between
    /// the sensor's entries, so a damaged or forged index cannot hide one.
    pub(crate) fn traced(view: &'a View, id: &Id) -> Answer<Vec<Self>> {
        let subject = format!("sensor:{id}").parse().map_err(Refusal::internal)?;
        let (mut next, mut all) = (view.state().last_about(&subject), Vec::new());
        while let Some(entry) = next.map(|index| entry_at(view, index)).transpose()? {
            all.extend(Self::from_entry(view, &entry));
            next = entry.body().follows;
        }
        Ok(all)
    }

    fn from_entry(view: &'a View, entry: &Entry) -> Option<Self> {
        let (event, index) = (entry.event(), entry.body().index);
        let certificate = (event.get().map(|event: &SensorEnrolled| &event.certificate))
            .or(event.get().map(|event: &SensorReenrolled| &event.certificate))
            .or(event.get().map(|event: &SensorRenewed| &event.certificate))?;
        let (id, sensor) = view.state().fleet().sensor_entry(&entry.body().subject.id())?;
        Some(Self { id, sensor, certificate: certificate.clone(), index })
    }

    /// Returns whether another identity key has taken over the sensor since this certificate was
    /// issued.
    pub(crate) fn is_superseded(&self) -> bool {
        self.sensor.reenrolled.is_some_and(|index| index > self.index)
    }

    /// Returns the index of the entry that revoked the sensor, took it over, or replaced this
    /// certificate.
    pub(crate) fn ended_by(&self) -> Option<u64> {
        match self.sensor.stage {
            Stage::Revoked => Some(self.sensor.stage_entry),
            _ if self.is_superseded() => self.sensor.reenrolled,
            _ if self.sensor.held().any(|held| held.index == self.index) => None,
            _ => self.sensor.held().map(|held| held.index).find(|index| *index > self.index),
        }
    }

    /// Checks that the sensor is trusted and that the certificate has not been replaced. It accepts
    /// a lapsed certificate, as recovery requires; [`check_valid`] refuses one.
    pub(crate) fn check_holder(&self, fleet: &Fleet, now: Timestamp) -> Answer<()> {
        check_sensor(self.id, self.sensor, self.is_superseded())?;
        let held = self.sensor.held().any(|held| held.index == self.index);
        // A certificate that expired unused and was then replaced is not evidence of a copy. The
        // sensor may have lost the reply that replaced it.
        let unused = self.sensor.current.as_ref().is_some_and(|used| used.index < self.index);
        if held || (unused && check_valid(fleet, &self.certificate, now).is_err()) {
            return Ok(());
        }
        let detail = format!(
            "A renewal has replaced the certificate of entry {}. If this sensor did not make it, a copy did.",
            self.index
        );
        Err(Refusal::forbidden(CERTIFICATE_REPLACED, detail))
    }
}

/// Checks that the sensor is neither revoked nor quarantined, and that its key is not `superseded`.
pub(crate) fn check_sensor(id: &Id, sensor: &Sensor, superseded: bool) -> Answer<()> {
    if sensor.stage != Stage::Enrolled {
        return Err(decision_refusal(SENSOR_REVOKED, id, sensor));
    }
    if superseded {
        let detail = format!("Another identity key has taken over sensor {id}.");
        return Err(Refusal::forbidden(IDENTITY_REPLACED, detail));
    }
    match sensor.quarantine {
        Some(_) => Err(decision_refusal(SENSOR_QUARANTINED, id, sensor)),
        None => Ok(()),
    }
}

/// Checks that a certificate has not expired and that its CA is not retired. One that is not yet
/// valid was issued by a clock that ran ahead; it is accepted, and the sensor is told to renew.
pub(crate) fn check_valid(fleet: &Fleet, certificate: &Certificate, now: Timestamp) -> Answer<()> {
    let Certificate { issuer, not_after, .. } = certificate;
    let detail = match fleet.ca(issuer).and_then(|ca| ca.retired) {
        Some(index) => format!("Entry {index} retired the certificate's CA, {issuer}."),
        None if now >= *not_after => {
            format!("The certificate expired at {not_after}; the console's time is {now}.")
        }
        None => return Ok(()),
    };
    Err(Refusal::forbidden(CERTIFICATE_EXPIRED, detail))
}

/// The refusal for a sensor that was denied, quarantined or revoked, with the operator's reason.
pub(crate) fn decision_refusal(code: &'static str, id: &Id, sensor: &Sensor) -> Refusal {
    let reason = sensor.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let what = sensor.quarantine.map_or(sensor.stage.to_string(), |_| "quarantined".into());
    Refusal::forbidden(code, format!("An operator {what} sensor {id}{reason}"))
}

/// Raises the clone alert if the refusal shows that another copy of the sensor has renewed this
/// certificate.
pub(crate) fn report_if_cloned(
    context: &Runtime,
    logged: &LoggedCertificate<'_>,
    refusal: &Refusal,
) {
    if refusal.code() == CERTIFICATE_REPLACED {
        let sign = "one copy has renewed, and another still uses the certificate from before";
        report_clone(context, logged.id, logged.sensor, sign);
    }
}

/// Raises the alert that a sensor has been cloned. `sign` describes the evidence.
pub(crate) fn report_clone(context: &Runtime, id: &Id, sensor: &Sensor, sign: &str) {
    let detail = format!(
        "{} has been cloned, or restored from a backup: {sign}. To keep one machine and shut out \
         the rest, merge its request if it is in the queue, or enroll it with a token from \
         `sigledger token create --sensor {id}`.",
        sensor.name
    );
    context.incidents.report(incidents::about("sensor", id, "sensor_cloned", detail));
}
