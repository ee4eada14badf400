//! Issues a sensor a certificate for a new key. The sensor authenticates with its old certificate
//! or, once that has lapsed, with its identity key.

use std::net::IpAddr;

use axum::http::StatusCode;
use sigledger_api::sensor::{
    Grant, PresenceClaim, RECOVERY_NOT_NEEDED, RECOVERY_TOO_LATE, RecoverRequest, RenewRequest,
};
use sigledger_core::fleet::{RECOVERY_WITHIN_WINDOW, RENEWAL_NEEDS_NEW_KEY, Sensor, SensorRenewed};
use sigledger_core::{Actor, Draft, Id, Statement, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::{Error, Proposal, View};

use super::ca::grant;
use super::certificates::{LoggedCertificate, check_sensor, check_valid, report_if_cloned};
use super::context::FleetContext;
use super::csr::Csr;
use super::nonce;
use super::peer::Peer;

/// Issues a new certificate to a sensor whose present one is still valid.
pub(crate) async fn renew(
    context: &FleetContext,
    peer: &Peer,
    request: RenewRequest,
) -> Answer<Grant> {
    let (view, now) = context.read()?;
    let (id, sensor) = peer.admit(&view, now)?;
    certify(context, &view, id, sensor, request, now).await
}

/// Issues a new certificate to a sensor whose last one has lapsed, and which proves its identity
/// key instead.
///
/// `request` may be the refusal of a malformed body, which also counts against the rate limits.
pub(crate) async fn recover(
    context: &FleetContext,
    address: Option<IpAddr>,
    request: Answer<RecoverRequest>,
) -> Answer<Grant> {
    let (view, now) = context.read()?;
    let (state, fleet) = (view.state(), view.state().fleet());
    let presence = request.as_ref().ok().map(|request| &request.presence);
    let fresh = |claim: &PresenceClaim| nonce::is_unused(context, &claim.nonce);
    let key = presence
        .filter(|statement| statement.open(state.origin()).is_ok_and(fresh))
        .map(Statement::key);
    context.rate_limits.count(state, address, key)?;
    let RecoverRequest { renewal, presence } = request?;

    let logged = presented_certificate(context, &view, &presence)?;
    let LoggedCertificate { id, sensor, .. } = logged;
    logged
        .check_holder(fleet, now)
        .inspect_err(|refusal| report_if_cloned(context, &logged, refusal))?;
    check_sensor(id, sensor, sensor.identity_key != presence.key())?;
    if check_valid(fleet, &logged.certificate, now).is_ok() {
        let end = logged.certificate.not_after;
        let detail = format!("The certificate holds until {end}; the console's time is {now}.");
        return Err(Refusal::new(StatusCode::CONFLICT, RECOVERY_NOT_NEEDED, detail));
    }
    let last = context.contacts.last_contact(id, sensor);
    let too_late = || {
        let detail = format!(
            "Sensor {id} was last heard from at {last}, too long ago to be renewed without an operator."
        );
        Refusal::forbidden(RECOVERY_TOO_LATE, detail)
    };
    if now > last + state.settings().recovery_window() {
        return Err(too_late());
    }
    let granted = certify(context, &view, id, sensor, renewal, now).await;
    granted
        .map_err(|refusal| if refusal.is_by(RECOVERY_WITHIN_WINDOW) { too_late() } else { refusal })
}

/// Returns the certificate that a statement names. The statement must carry a fresh nonce, and be
/// signed by an identity key of that certificate's sensor.
pub(crate) fn presented_certificate<'a>(
    context: &FleetContext,
    view: &'a View,
    presence: &Statement<PresenceClaim>,
) -> Answer<LoggedCertificate<'a>> {
    let claim = presence.open(view.state().origin())?;
    let record = view.state().fleet().record_of(presence.key());
    let logged = LoggedCertificate::find(view, claim.certificate).or_else(|unknown| {
        // The certificate may have been issued in history that the ledger has lost. The sensor's
        // last surviving certificate is then used instead.
        let kept = record.and_then(|(_, sensor)| sensor.current.as_ref());
        let since = view.state().last_recovery().filter(|_| view.state().has_lost_history());
        let kept = kept.filter(|kept| since.is_some_and(|recovery| kept.index < recovery));
        LoggedCertificate::find(view, kept.ok_or(unknown)?.certificate.fingerprint)
    })?;
    if record.is_none_or(|(id, _)| id != logged.id) {
        let detail = "The statement is not by the identity key of the certificate's sensor.";
        return Err(Refusal::forbidden("statement_invalid", detail));
    }
    nonce::require(context, claim.nonce.as_str()).map(|()| logged)
}

/// Issues and records a renewed certificate.
async fn certify(
    context: &FleetContext,
    view: &View,
    id: &Id,
    sensor: &Sensor,
    request: RenewRequest,
    now: Timestamp,
) -> Answer<Grant> {
    if request.seen > view.size() {
        let detail = format!(
            "The sensor has seen {} entries, and the ledger has {}.",
            request.seen,
            view.size()
        );
        return Err(Refusal::new(StatusCode::CONFLICT, "console_behind", detail));
    }
    let state = view.state();
    let (key, signer) =
        (request.statement.open(state.origin())?.certificate_key, request.statement.key());
    let csr = Csr::read(&request.csr, &sensor.name, key)?;
    let (certificate, der) = context.cas.active(view)?.issue(&sensor.name, &csr, state, now)?;
    let recovery = sensor.current.as_ref().is_some_and(|held| state.fleet().has_lapsed(held, now));
    let event = SensorRenewed { certificate, recovery, statements: [request.statement] };
    let draft = Draft::new(Actor::Sensor(id.clone()), id, event);
    match context.append(Proposal::from(draft).blob(der)).await {
        Ok(_) => {}
        // If this key has a certificate already, the request is a retry and gets that certificate.
        Err(Error::Refused(violation))
            if violation.rule == RENEWAL_NEEDS_NEW_KEY
                && signer == sensor.identity_key
                && sensor.current.as_ref().is_none_or(|held| held.certificate.key != key) => {}
        // The old certificate expired after it was checked and before the entry was appended.
        Err(Error::Refused(violation)) if violation.rule == RECOVERY_WITHIN_WINDOW && !recovery => {
            return Err(Refusal::busy("The certificate has just lapsed. Try again."));
        }
        Err(error) => return Err(error.into()),
    }

    let view = context.ledger.view()?;
    let sensor = view.state().fleet().enrolled_sensor(id)?;
    check_sensor(id, sensor, sensor.identity_key != signer)?;
    match sensor.next.as_ref().filter(|next| next.certificate.key == key) {
        Some(renewed) => grant(&view, renewed, request.seen),
        None => Err(Refusal::new(
            StatusCode::CONFLICT,
            "renewal_replaced",
            "Another renewal replaced this one.",
        )),
    }
}
