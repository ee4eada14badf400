//! Who is on the other end of the sensor listener. The ledger decides, on every request: a
//! connection that is kept open or resumed has no handshake to refuse.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use sigledger_api::sensor::HEARTBEAT;
use sigledger_core::fleet::{Auth, AuthChanged, CertificateActivated, Sensor};
use sigledger_core::{Actor, Digest, Draft, Event, Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::incidents;
use sigledger_store::{Error, View};

use super::access_token::{self, Claims};
use super::context::FleetContext;
use super::standing::{Logged, check_valid, note_copy};

/// The fingerprint of the client certificate whose key the connection, or a proxy, has proved.
#[derive(Clone, Copy)]
pub(crate) struct PeerCertificate(pub(crate) Digest);

/// A request from an enrolled sensor.
#[derive(Clone)]
pub(crate) struct Peer(Credential);

#[derive(Clone)]
enum Credential {
    Certificate(Digest),
    Token(Claims),
}

impl Peer {
    /// The sensor, if this view still admits it. A handler asks again once it has the body, which
    /// may come long after the headers.
    pub(crate) fn admit<'a>(&self, view: &'a View, now: Timestamp) -> Answer<(&'a Id, &'a Sensor)> {
        let fleet = view.state().fleet();
        match &self.0 {
            Credential::Token(claims) => claims.admit(view.state(), now),
            Credential::Certificate(fingerprint) => {
                let logged = Logged::find(view, *fingerprint)?;
                logged.check_holder(fleet, now)?;
                check_valid(fleet, &logged.certificate, now).map(|()| (logged.id, logged.sensor))
            }
        }
    }
}

impl FromRequestParts<Arc<FleetContext>> for Peer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, context: &Arc<FleetContext>) -> Answer<Self> {
        let certificate = parts.extensions.get().map(|PeerCertificate(fingerprint)| *fingerprint);
        let token = access_token::presented(parts, context)?;
        let (view, now) = context.read()?;
        let logged = certificate.map(|fingerprint| Logged::find(&view, fingerprint)).transpose()?;
        match (token, logged) {
            (Some(token), Some(logged)) if token.sub != *logged.id => {
                let detail = format!(
                    "A request came with the access token of sensor {} and the certificate of sensor {}.",
                    token.sub, logged.id
                );
                let advice =
                    format!("{detail} One machine holds the keys of both; quarantine them.");
                context.incidents.report(incidents::about(
                    "sensor",
                    &token.sub,
                    "identity_mismatch",
                    advice,
                ));
                Err(Refusal::unauthorized("identity_mismatch", detail))
            }
            (Some(token), _) => {
                let peer = Self(Credential::Token(token));
                peer.admit(&view, now)?;
                Ok(peer)
            }
            (None, Some(logged)) => {
                let peer = Self(Credential::Certificate(logged.certificate.fingerprint));
                peer.admit(&view, now).inspect_err(|refusal| {
                    // Heartbeats come one after another. Any other request may have been under way
                    // while its own sensor renewed.
                    if parts.uri.path() == HEARTBEAT {
                        note_copy(context, &logged, refusal);
                    }
                })?;
                record_use(context, &logged, Auth::Certificate).await.map(|()| peer)
            }
            (None, None) => Err(certificate_required()),
        }
    }
}

/// Logs the first use of a renewed certificate, and a change between certificate and tokens.
pub(crate) async fn record_use(
    context: &FleetContext,
    logged: &Logged<'_>,
    auth: Auth,
) -> Answer<()> {
    let Logged { id, sensor, certificate, index } = logged;
    let renewed = sensor.next.as_ref().is_some_and(|next| next.index == *index);
    let events: [Option<Event>; 2] = [
        renewed.then(|| CertificateActivated { fingerprint: certificate.fingerprint }.into()),
        (sensor.auth != auth).then(|| AuthChanged { auth }.into()),
    ];
    for event in events.into_iter().flatten() {
        match context.append(Draft::new(Actor::Console, id, event)).await {
            // Another entry came first. The handler's own `admit` sees what it did.
            Ok(_) | Err(Error::Refused(_)) => {}
            // A later request logs it. Meanwhile the sensor must still hear what is withdrawn.
            Err(Error::Locked | Error::ScrubFailed(_) | Error::GuardFailing(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

pub(crate) fn certificate_required() -> Refusal {
    Refusal::unauthorized("certificate_required", "This route needs a sensor's certificate.")
}
