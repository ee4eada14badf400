//! What the ledger makes of a certificate, whoever presents it and however.

use sigledger_api::sensor::{
    CERTIFICATE_EXPIRED, CERTIFICATE_REPLACED, CERTIFICATE_UNKNOWN, IDENTITY_REPLACED,
    SENSOR_QUARANTINED, SENSOR_REVOKED,
};
use sigledger_core::fleet::{
    Certificate, Fleet, Sensor, SensorEnrolled, SensorReenrolled, SensorRenewed, Stage,
};
use sigledger_core::{Digest, Entry, EventType, Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_runtime::incidents;
use sigledger_store::{Query, Term, View};

use super::context::FleetContext;

/// A certificate that the ledger has logged for a sensor, and may have replaced since.
pub(crate) struct Logged<'a> {
    pub(crate) id: &'a Id,
    pub(crate) sensor: &'a Sensor,
    pub(crate) certificate: Certificate,
    pub(crate) index: u64,
}

impl<'a> Logged<'a> {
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
        // The state forgets a certificate that has been replaced. The index does not.
        let found = Self::search(view, Term::Mention(fingerprint.to_string()), 1)?.pop();
        found.filter(|logged| logged.certificate.fingerprint == fingerprint).ok_or_else(|| {
            let detail = format!("The ledger holds no certificate {fingerprint}.");
            Refusal::forbidden(CERTIFICATE_UNKNOWN, detail)
        })
    }

    /// The sensor's certificate for a key, if it is among its latest.
    pub(crate) fn for_key(view: &'a View, id: &Id, key: Digest) -> Answer<Option<Self>> {
        let mut held = view.state().fleet().sensor(id).into_iter().flat_map(Sensor::held);
        if let Some(held) = held.find(|held| held.certificate.key == key) {
            return Self::find(view, held.certificate.fingerprint).map(Some);
        }
        let latest = Self::search(view, Term::Subject(format!("sensor:{id}")), 100)?;
        Ok(latest.into_iter().find(|logged| logged.certificate.key == key))
    }

    /// The newest certificates whose entries have this term.
    pub(crate) fn search(view: &'a View, term: Term, limit: usize) -> Answer<Vec<Self>> {
        let types = [SensorEnrolled::NAME, SensorReenrolled::NAME, SensorRenewed::NAME];
        let filters = vec![vec![term], types.map(|name| Term::Type(name.into())).into()];
        let query = Query { filters, reverse: true, limit, ..Query::default() };
        let read = |index| {
            let logged = Self::by(view, &entry_at(view, index)?);
            logged.ok_or_else(|| Refusal::internal(format!("the index is wrong at entry {index}")))
        };
        view.search(&query)?.into_iter().map(read).collect()
    }

    /// All of a sensor's, by the signed links between its entries, from which no index can leave one out.
    pub(crate) fn traced(view: &'a View, id: &Id) -> Answer<Vec<Self>> {
        let subject = format!("sensor:{id}").parse().map_err(Refusal::internal)?;
        let (mut next, mut all) = (view.state().last_about(&subject), Vec::new());
        while let Some(entry) = next.map(|index| entry_at(view, index)).transpose()? {
            all.extend(Self::by(view, &entry));
            next = entry.body().follows;
        }
        Ok(all)
    }

    fn by(view: &'a View, entry: &Entry) -> Option<Self> {
        let (event, index) = (entry.event(), entry.body().index);
        let certificate = (event.get().map(|it: &SensorEnrolled| &it.certificate))
            .or(event.get().map(|it: &SensorReenrolled| &it.certificate))
            .or(event.get().map(|it: &SensorRenewed| &it.certificate))?;
        let (id, sensor) = view.state().fleet().sensor_entry(&entry.body().subject.id())?;
        Some(Self { id, sensor, certificate: certificate.clone(), index })
    }

    /// Whether it belongs to an identity key that another has taken over from.
    pub(crate) fn is_superseded(&self) -> bool {
        self.sensor.reenrolled.is_some_and(|index| index > self.index)
    }

    /// The entry that revoked its sensor, took that over, or logged the certificate in its place.
    pub(crate) fn ended_by(&self) -> Option<u64> {
        match self.sensor.stage {
            Stage::Revoked => Some(self.sensor.stage_entry),
            _ if self.is_superseded() => self.sensor.reenrolled,
            _ if self.sensor.held().any(|held| held.index == self.index) => None,
            _ => self.sensor.held().map(|held| held.index).find(|index| *index > self.index),
        }
    }

    /// Checks all but that it has not lapsed, which a recovery does without.
    pub(crate) fn check_holder(&self, fleet: &Fleet, now: Timestamp) -> Answer<()> {
        check_sensor(self.id, self.sensor, self.is_superseded())?;
        let held = self.sensor.held().any(|held| held.index == self.index);
        // One that ran out unused, and was then replaced, is no sign of a copy: its sensor may have
        // lost the reply that replaced it.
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
        return Err(ended(SENSOR_REVOKED, id, sensor));
    }
    if superseded {
        let detail = format!("Another identity key has taken over sensor {id}.");
        return Err(Refusal::forbidden(IDENTITY_REPLACED, detail));
    }
    match sensor.quarantine {
        Some(_) => Err(ended(SENSOR_QUARANTINED, id, sensor)),
        None => Ok(()),
    }
}

/// A certificate that starts later is from a clock that ran ahead. It is admitted, and told to renew.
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
pub(crate) fn ended(code: &'static str, id: &Id, sensor: &Sensor) -> Refusal {
    let reason = sensor.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let what = sensor.quarantine.map_or(sensor.stage.to_string(), |_| "quarantined".into());
    Refusal::forbidden(code, format!("An operator {what} sensor {id}{reason}"))
}

/// Raises the clone alert if this is the refusal of a certificate that a copy has renewed.
pub(crate) fn note_copy(context: &FleetContext, logged: &Logged<'_>, refusal: &Refusal) {
    if refusal.code() == CERTIFICATE_REPLACED {
        let sign = "one copy has renewed, and another still uses the certificate from before";
        report_clone(context, logged.id, logged.sensor, sign);
    }
}

pub(crate) fn report_clone(context: &FleetContext, id: &Id, sensor: &Sensor, sign: &str) {
    let detail = format!(
        "{} has been cloned, or restored from a backup: {sign}. To keep one machine and shut out \
         the rest, merge its request if it is in the queue, or enroll it with a token from \
         `sigledger token create --sensor {id}`.",
        sensor.name
    );
    context.incidents.report(incidents::about("sensor", id, "sensor_cloned", detail));
}
