//! Authenticates requests on the sensor listener. Every request is checked against the ledger,
//! because a connection that is kept open or resumed has no new handshake to refuse.

use axum::http::request::Parts;
use sigledger_api::sensor::HEARTBEAT;
use sigledger_core::fleet::{Auth, AuthChanged, CertificateActivated, Sensor};
use sigledger_core::{Actor, Digest, Draft, Event, Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::{Runtime, incidents};
use sigledger_store::{Error, View};

use super::access_token::{self, Claims};
use super::certificates::{LoggedCertificate, check_valid, report_if_cloned};

/// The fingerprint of the client certificate, whose key was proved in a TLS handshake with the
/// console or with a trusted proxy.
#[derive(Clone, Copy)]
pub(crate) struct PeerCertificate(pub(crate) Digest);

/// The credential of an authenticated sensor.
#[derive(Clone)]
pub(crate) struct Peer(Credential);

#[derive(Clone)]
enum Credential {
    Certificate(Digest),
    Token(Claims),
}

impl Peer {
    /// Returns the sensor, if it is still trusted in this view. A service calls this again once it
    /// has the body, which may arrive long after the headers.
    pub(crate) fn admit<'a>(&self, view: &'a View, now: Timestamp) -> Answer<(&'a Id, &'a Sensor)> {
        let fleet = view.state().fleet();
        match &self.0 {
            Credential::Token(claims) => claims.admit(view.state(), now),
            Credential::Certificate(fingerprint) => {
                let logged = LoggedCertificate::find(view, *fingerprint)?;
                logged.check_holder(fleet, now)?;
                check_valid(fleet, &logged.certificate, now).map(|()| (logged.id, logged.sensor))
            }
        }
    }

    /// Identifies the sensor by the request's access token or certificate, and checks that the
    /// ledger admits it. `token_urls` are the URLs at which sensors may use access tokens.
    pub(crate) async fn authenticate(
        context: &Runtime,
        token_urls: &[String],
        parts: &Parts,
    ) -> Answer<Self> {
        let certificate = parts.extensions.get().map(|PeerCertificate(fingerprint)| *fingerprint);
        let token = access_token::presented(parts, context, token_urls)?;
        let (view, now) = context.read()?;
        let logged = certificate
            .map(|fingerprint| LoggedCertificate::find(&view, fingerprint))
            .transpose()?;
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
                    // Only a heartbeat is evidence of a copy, because a sensor sends them one at a
                    // time. Any other request may have been in flight while the sensor renewed.
                    if parts.uri.path() == HEARTBEAT {
                        report_if_cloned(context, &logged, refusal);
                    }
                })?;
                record_use(context, &logged, Auth::Certificate).await.map(|()| peer)
            }
            (None, None) => Err(certificate_required()),
        }
    }
}

/// Records the first use of a renewed certificate, and any switch between certificate and token
/// authentication.
pub(crate) async fn record_use(
    context: &Runtime,
    logged: &LoggedCertificate<'_>,
    auth: Auth,
) -> Answer<()> {
    let LoggedCertificate { id, sensor, certificate, index } = logged;
    let renewed = sensor.next.as_ref().is_some_and(|next| next.index == *index);
    let events: [Option<Event>; 2] = [
        renewed.then(|| CertificateActivated { fingerprint: certificate.fingerprint }.into()),
        (sensor.auth != auth).then(|| AuthChanged { auth }.into()),
    ];
    for event in events.into_iter().flatten() {
        match context.append(Draft::new(Actor::Console, id, event)).await {
            // A refusal means that another entry came first. The next call of `admit` sees that
            // entry.
            Ok(_) | Err(Error::Refused(_)) => {}
            // A later request will record the use. This one goes on, so that the sensor still
            // learns of revocations.
            Err(Error::Locked | Error::ScrubFailed(_) | Error::GuardFailing(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

pub(crate) fn certificate_required() -> Refusal {
    Refusal::unauthorized("certificate_required", "This route needs a sensor's certificate.")
}
