//! Enrollment: a sensor presents a token, or an earlier identity key, and gets its first
//! certificate.

use std::net::IpAddr;
use std::time::Duration;

use axum::http::StatusCode;
use sigledger_api::fleet::Attempt;
use sigledger_api::sensor::{
    Challenge, ENROLLMENT_DENIED, EnrollRequest, Enrollment, QUEUE_FULL, SENSOR_REVOKED,
};
use sigledger_core::fleet::{
    self, EnrollmentRequested, Fleet, IdentityClaim, Sensor, SensorEnrolled, SensorReenrolled,
    Sponsor, Stage, Via,
};
use sigledger_core::ledger::NamesUnified;
use sigledger_core::rules::{SUBJECT_IS_NEW, Violation};
use sigledger_core::{Actor, BlobRef, Draft, Id, State, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::incidents;
use sigledger_store::{Error, Proposal, View};
use tokio::time::{Instant, sleep_until};

use super::ca::grant;
use super::certificates::{check_sensor, decision_refusal};
use super::context::FleetContext;
use super::csr::Csr;
use super::{nonce, queue};
use crate::license;

/// How long a request may wait for an operator's decision before it is answered. Clients time out
/// after 30 seconds.
const HOLD: Duration = Duration::from_secs(20);
const QUEUE_RETRY_SECONDS: u64 = 30;

/// A request to enroll whose two signed statements are valid.
struct Applicant<'a> {
    context: &'a FleetContext,
    request: &'a EnrollmentRequested,
    claim: &'a IdentityClaim,
    address: Option<IpAddr>,
}

/// Returns a fresh nonce, which the sensor signs to show that its request is not a replay.
pub(crate) fn challenge(context: &FleetContext) -> Answer<Challenge> {
    let time = context.ledger.now();
    Ok(Challenge { nonce: nonce::issue(context, time).map_err(Refusal::internal)?, time })
}

/// Handles a request to enroll. The answer has a certificate once the request is approved, and none
/// while it waits.
///
/// `request` may be the refusal of a malformed body, which also counts against the rate limits.
pub(crate) async fn enroll(
    context: &FleetContext,
    address: Option<IpAddr>,
    request: Answer<EnrollRequest>,
) -> Answer<Enrollment> {
    let (view, now) = context.read()?;
    let opened = request.and_then(|EnrollRequest { csr, statements, wait, seen }| {
        let request = EnrollmentRequested { statements, address: None };
        Ok((request.open(view.state().origin())?.clone(), request, csr, wait, seen))
    });
    // Anyone who reads the ledger can see a request's statements. Replaying them does not prove
    // possession of the key, so it must not count against that key's rate limit.
    let fresh =
        (opened.as_ref().ok()).filter(|(claim, ..)| nonce::is_unused(context, &claim.nonce));
    let key = fresh.map(|(_, request, ..)| request.statements.1.key());
    context.rate_limits.count(view.state(), address, key)?;
    let (claim, request, csr, wait, seen) = opened?;
    let applicant = Applicant { context, request: &request, claim: &claim, address };
    // A sensor that has asked before may ask again, even if its token no longer works.
    if view.state().fleet().record_of(request.statements.1.key()).is_none() {
        applicant.check_sponsor(&view, now)?;
    }
    drop(view);
    let csr = Csr::read(&csr, &claim.name, claim.certificate_key)?;
    nonce::require(context, claim.nonce.as_str())?;

    let (mut changes, mut stopping) = (context.ledger.changes(), context.stopping.subscribe());
    let until = Instant::now() + if wait { HOLD } else { Duration::ZERO };
    loop {
        context.ledger.check_not_rolled_back()?;
        let enrollment = applicant.advance(&csr, seen).await?;
        if enrollment.grant.is_some() {
            return Ok(enrollment);
        }
        tokio::select! {
            biased;
            _ = stopping.wait_for(|stopping| *stopping) => {}
            () = sleep_until(until) => {}
            _ = changes.changed() => continue,
        }
        return Ok(enrollment);
    }
}

/// Adds the entry from which on names conflict in any letter case, unless the ledger has it.
pub(crate) fn unifying_names(proposal: Proposal, state: &State) -> Proposal {
    match state.names_unified() {
        true => proposal,
        false => proposal.draft(Draft::about_ledger(Actor::Console, NamesUnified {})),
    }
}

impl Applicant<'_> {
    /// Moves the request through as many stages as it can. Each pass of the loop appends one entry
    /// or returns.
    async fn advance(&self, csr: &Csr, seen: u64) -> Answer<Enrollment> {
        let (id, key) = (&self.claim.sensor, self.request.statements.1.key());
        let taken = || {
            let detail =
                format!("Sensor {id} is in the ledger already, with another certificate key.");
            Refusal::new(StatusCode::CONFLICT, "already_enrolled", detail)
        };
        loop {
            let (view, now) = self.context.read()?;
            let fleet = view.state().fleet();
            let proposal = match (fleet.sensor(id), fleet.record_of(key)) {
                (Some(asked), Some((record, sensor))) => match asked.stage {
                    _ if asked.identity_key != key && asked.reenrolled.is_none() => {
                        return Err(taken());
                    }
                    Stage::Denied => return Err(decision_refusal(ENROLLMENT_DENIED, id, asked)),
                    Stage::Revoked => return Err(decision_refusal(SENSOR_REVOKED, id, asked)),
                    _ if asked.requested_key != self.claim.certificate_key => return Err(taken()),
                    Stage::Pending => {
                        // If the sponsoring sensor is only quarantined, the request keeps waiting,
                        // because it can be merged afterwards.
                        if let Via::Sensor(sponsor) = &asked.via
                            && let Some(sponsoring) = fleet.sensor(sponsor)
                            && fleet.check_still_vouched(asked, Some(sponsor)).is_err()
                        {
                            check_sensor(sponsor, sponsoring, true)?;
                        }
                        return Ok(Enrollment { sensor: id.clone(), grant: None });
                    }
                    Stage::Approved => self.certify(&view, asked, csr, now).await?,
                    _ => {
                        // A quarantined sensor may collect its certificate, which gives it no
                        // access.
                        if sensor.stage != Stage::Enrolled || sensor.identity_key != key {
                            check_sensor(record, sensor, true)?;
                        }
                        let first = sensor
                            .current
                            .as_ref()
                            .filter(|held| held.certificate.key == asked.requested_key);
                        let grant = Some(grant(&view, first.ok_or_else(taken)?, seen)?);
                        return Ok(Enrollment { sensor: record.clone(), grant });
                    }
                },
                _ => self.propose(&view, now).await?,
            };
            // It is not an error if another entry came first. The next pass sees that entry.
            let raced = [
                SUBJECT_IS_NEW,
                fleet::ENROLLMENT_NEEDS_APPROVAL,
                fleet::REVOCATION_IS_FINAL,
                fleet::CERTIFICATE_ISSUER,
            ];
            match self.context.append(proposal).await {
                Ok(_) => {}
                Err(Error::Refused(violation)) if raced.contains(&violation.rule) => {}
                Err(Error::Refused(violation)) => return Err(self.refuse(&violation)),
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Checks the token or sensor that sponsors the request. Returns true if the request may take
    /// over an existing record, and so may need no further node of the license.
    fn check_sponsor(&self, view: &View, now: Timestamp) -> Answer<bool> {
        let (state, key) = (view.state(), self.request.statements.0.key());
        if let Some((id, sensor)) = state.fleet().record_of(key) {
            check_sensor(id, sensor, sensor.identity_key != key)?;
        }
        let sponsor = state.fleet().sponsor(key).map_err(|_| {
            self.note(Refusal::forbidden("token_unknown", why_unknown(state, &key.id(), now)), None)
        })?;
        if let Sponsor::Token(token) = sponsor {
            token
                .terms
                .sensor
                .iter()
                .try_for_each(|bound| check_not_revoked(state.fleet(), bound))?;
        }
        let stage = state
            .admit(sponsor, &self.claim.name, now)
            .map_err(|violation| self.refuse(&violation))?;
        let Sponsor::Token(token) = sponsor else { return Ok(true) };
        let mut namesakes = state.fleet().named(&self.claim.name);
        Ok(token.terms.sensor.is_some()
            || (stage == Stage::Pending
                && namesakes.any(|(_, other)| other.stage == Stage::Enrolled)))
    }

    /// Builds the entry that records a new request.
    async fn propose(&self, view: &View, now: Timestamp) -> Answer<Proposal> {
        if !self.check_sponsor(view, now)? {
            license::check_room(&self.context.license).await?;
        }
        let blob = self.address.map(queue::address_blob).transpose()?;
        let event = EnrollmentRequested {
            address: blob.as_deref().map(BlobRef::of),
            ..self.request.clone()
        };
        let id = &self.claim.sensor;
        // The console's start has unified the names, unless that entry could not be written.
        let proposal = unifying_names(Proposal::default(), view.state());
        let proposal = proposal.draft(Draft::new(Actor::Sensor(id.clone()), id, event));
        Ok(blob.into_iter().fold(proposal, Proposal::blob))
    }

    /// Issues the certificate of an approved request, and builds the entry that records it.
    async fn certify(
        &self,
        view: &View,
        asked: &Sensor,
        csr: &Csr,
        now: Timestamp,
    ) -> Answer<Proposal> {
        let (state, id, ca) = (view.state(), &self.claim.sensor, self.context.cas.active(view)?);
        let Some(record) = &asked.merge_into else {
            license::check_room(&self.context.license).await?;
            let (certificate, der) = ca.issue(&asked.name, csr, state, now)?;
            return Ok(Proposal::from(Draft::new(
                Actor::Console,
                id,
                SensorEnrolled { certificate },
            ))
            .blob(der));
        };
        check_not_revoked(state.fleet(), record)?;
        let sensor = state.fleet().enrolled_sensor(record)?;
        let (certificate, der) = ca.issue(&sensor.name, csr, state, now)?;
        let (request, identity_key, labels) =
            (id.clone(), asked.identity_key, sensor.labels.clone());
        let event = SensorReenrolled { request, identity_key, certificate, labels };
        Ok(Proposal::from(Draft::new(Actor::Console, record, event)).blob(der))
    }

    /// Turns a broken rule into the refusal that the sensor gets. Reuse of a spent token also
    /// raises an alert.
    fn refuse(&self, violation: &Violation) -> Refusal {
        let token = &self.claim.token;
        let view = self.context.ledger.view().ok();
        let spender = view
            .as_ref()
            .map(|view| view.state().fleet())
            .and_then(|fleet| fleet.sensor_entry(fleet.token(token)?.last_used_by.as_ref()?));
        let (code, what, spent_by) = match (violation.rule, spender) {
            (rule, _) if rule == fleet::TOKEN_NOT_EXPIRED => {
                let cause = view.as_ref().and_then(|view| {
                    let known = view.state().fleet().token(token)?;
                    known.expired_because(view.state(), self.context.ledger.now())
                });
                let early = cause.map(|cause| format!(" early, because {cause}"));
                ("token_expired", format!("has expired{}", early.unwrap_or_default()), None)
            }
            (rule, _) if rule == fleet::TOKEN_NOT_REVOKED => {
                ("token_revoked", "was revoked".into(), None)
            }
            (rule, Some((id, Sensor { name, requested_at, .. })))
                if rule == fleet::TOKEN_HAS_USES =>
            {
                let what =
                    format!("is spent: {name} (sensor {id}) took its last use at {requested_at}");
                let from =
                    self.address.map(|address| format!(" from {address}")).unwrap_or_default();
                let detail = format!(
                    "{} tried token {token}{from}, which {what}. If that sensor is not the machine \
                     that the token was meant for, revoke it.",
                    self.claim.name
                );
                self.context.incidents.report(incidents::about(
                    "token",
                    token,
                    "token_reused",
                    detail,
                ));
                ("token_spent", what, Some(id.clone()))
            }
            (rule, _) if rule == fleet::QUEUE_WITHIN_LIMIT => {
                let detail =
                    "Too many requests wait for an operator. The token is not spent; try again.";
                return Refusal::too_many(QUEUE_FULL, detail, QUEUE_RETRY_SECONDS).by(violation);
            }
            _ => return violation.clone().into(),
        };
        let detail = format!("The token {what}. Make another with `sigledger token create`.");
        self.note(Refusal::forbidden(code, detail).by(violation), spent_by)
    }

    /// Keeps a failed attempt for operators to see, and returns the refusal.
    fn note(&self, refusal: Refusal, spent_by: Option<Id>) -> Refusal {
        self.context.refusals.note_attempt(Attempt {
            at: self.context.ledger.now(),
            count: 1,
            address: self.address.map(|address| address.to_string()),
            code: refusal.code().into(),
            name: self.claim.name.clone(),
            fingerprint: self.request.statements.1.key().fingerprint(),
            token: self.claim.token.clone(),
            spent_by,
        });
        refusal
    }
}

/// Checks that the record which a request would take over has not been revoked.
fn check_not_revoked(fleet: &Fleet, record: &Id) -> Answer<()> {
    let revoked = fleet.sensor(record).filter(|sensor| sensor.stage == Stage::Revoked);
    revoked.map_or(Ok(()), |sensor| Err(decision_refusal(SENSOR_REVOKED, record, sensor)))
}

/// Says why the ledger has no token with this id.
fn why_unknown(state: &State, token: &Id, now: Timestamp) -> String {
    let mut waiting = state.waiting_proposals(now);
    let asked = waiting.find(|(_, _, claim)| {
        let mut tokens = claim.steps.iter().filter(|step| step.kind.as_str() == "token.created");
        tokens.any(|step| step.subject.id() == *token)
    });
    match (asked, state.signing().enabled()) {
        (Some((id, ..)), _) => format!(
            "This token does not work yet: its proposal {id} waits for signatures. Try again once it is signed."
        ),
        (None, Some(_)) => {
            "This console made no such token, or its proposal ended without being signed."
                .to_owned()
        }
        (None, None) => "This console made no such token.".to_owned(),
    }
}
