//! The health report that `run` saves after each heartbeat, and that `status` reads.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_api::{ClientError, sensor};
use sigledger_core::ledger::Settings;
use sigledger_core::{Timestamp, text};

use super::State;
use crate::identity::{Credentials, Identity, Schedule};
use crate::ledger::{Unwitnessed, is_signed_by_other_key};
use crate::skew::Skew;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Health {
    /// When the console last answered a heartbeat.
    pub(crate) last_heartbeat: Option<Timestamp>,
    /// If the report has not been replaced by this time, `run` has stopped.
    pub(crate) stale_at: Option<Timestamp>,
    pub(crate) alarm: Option<Alarm>,
    pub(crate) skew: Option<Skew>,
    /// How long before a certificate expires the console wants it renewed.
    pub(crate) margin_seconds: Option<u64>,
}

impl Health {
    pub(crate) fn schedule(&self, credentials: &Credentials) -> Schedule {
        let seconds =
            self.margin_seconds.unwrap_or(Settings::default().renewal_recommended_seconds);
        Schedule::of(credentials, Duration::from_secs(seconds))
    }
}

/// A problem that a person should know about.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Alarm {
    /// One stable word, which `status` prints.
    pub(crate) code: String,
    pub(crate) detail: String,
}

impl Alarm {
    pub(crate) const CLOCK_SKEW: &str = "clock_skew";
    pub(crate) const OTHER_LEDGER: &str = "other_ledger";
    pub(crate) const QUARANTINED: &str = "quarantined";
    pub(crate) const UNWITNESSED: &str = "unwitnessed";

    pub(crate) fn new(code: &str, detail: impl AsRef<str>) -> Self {
        Self { code: code.to_owned(), detail: text::visible(detail.as_ref()).into_owned() }
    }

    /// The alarm for a certificate that has lapsed by `now`, if it has.
    pub(crate) fn expired(state: &State, now: Timestamp) -> Option<Self> {
        let credentials = state.lapsed(now)?;
        let what = match credentials.certificate.not_after {
            end if now >= end => format!("the certificate expired at {end}"),
            _ => format!("the certificate's CA, {}, is retired", credentials.certificate.issuer),
        };
        let advice = "`sigledger-sensor run` recovers it when it reaches the console";
        Some(Self::new("expired", format!("{what}; {advice}")))
    }

    /// The alarm for a sensor whose `request` for a new identity is in the queue.
    pub(crate) fn waiting(request: &Identity) -> Self {
        let (id, fingerprint) = (request.id(), request.key.public().fingerprint());
        let detail = format!(
            "this sensor's certificate cannot be renewed, so it asks to enroll again, as {id} with \
             the fingerprint {fingerprint}. Waiting for an operator: sigledger sensor approve {id}"
        );
        Self::new("waiting", detail)
    }

    /// The alarm for a failed call. `now` is by the console's clock.
    pub(crate) fn of(error: &anyhow::Error, state: &State, now: Timestamp) -> Self {
        let cause = error.downcast_ref::<ClientError>();
        let (code, advice) = match (cause, cause.and_then(ClientError::code)) {
            _ if error.is::<Skew>() => (Self::CLOCK_SKEW, ". Set the clock"),
            (Some(ClientError::OtherLedger { .. }), _) => (
                Self::OTHER_LEDGER,
                ". The sensor does not adopt it; to join it, move the state folder away and enroll",
            ),
            _ if is_signed_by_other_key(error) => (
                Self::OTHER_LEDGER,
                ". No rotation leads to that key, so this is a different ledger, or a copy from \
                 before a rotation. The sensor does not adopt it",
            ),
            _ if error.is::<Unwitnessed>() => (Self::UNWITNESSED, ""),
            (_, Some(sensor::SENSOR_QUARANTINED)) => {
                (Self::QUARANTINED, ". It accepts no changes until an operator releases it")
            }
            (_, Some(sensor::ROLLED_BACK)) => (sensor::ROLLED_BACK, ""),
            _ if let Some(Self { code, detail }) = Self::expired(state, now) => {
                return Self::new(&code, format!("{detail} ({error:#})"));
            }
            (_, Some(sensor::LOCKED)) => (sensor::LOCKED, ""),
            (Some(ClientError::Untimely { .. }), _) => ("unreachable", ""),
            (Some(cause), _) if cause.is_transient() => ("unreachable", ""),
            (_, Some(_)) => ("refused", ""),
            _ => ("failing", ""),
        };
        Self::new(code, format!("{error:#}{advice}"))
    }
}
