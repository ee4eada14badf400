//! A machine's request to enroll, the decision on it, and its first certificate.

use serde::{Deserialize, Serialize};

use super::sensor::count_claim;
use super::{
    Auth, Certificate, DECISION_NEEDS_PENDING_REQUEST, ENROLLMENT_NEEDS_APPROVAL,
    REENROLLMENT_FITS_REQUEST, Sensor, Sponsor, Stage, Via,
};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{
    ID_FROM_FINGERPRINT, OrNone, STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Violation,
};
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Claim, Digest, Id, Name, PublicKey, Reason, SecretKey, State, Statement};

/// The claim with which a token, or an enrolled sensor's identity key, vouches for a request to
/// enroll this identity under this name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TokenClaim {
    /// The sensor's identity key.
    pub identity_key: PublicKey,
    /// The sensor's name.
    pub name: Name,
    /// The digest of the public key in the sensor's certificate signing request.
    pub certificate_key: Digest,
}

impl Claim for TokenClaim {
    const KIND: &'static str = "enrollment.token";
}

/// The claim with which a sensor proves that it holds its identity key, and asks to enroll.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IdentityClaim {
    /// The sensor's id.
    pub sensor: Id,
    /// The claim's sequence number.
    pub seq: u64,
    /// The id of the key that signs the other statement.
    pub token: Id,
    /// The sensor's name.
    pub name: Name,
    /// The digest of the public key in the sensor's certificate signing request.
    pub certificate_key: Digest,
    /// The console's fresh challenge.
    pub nonce: Id,
}

impl Claim for IdentityClaim {
    const KIND: &'static str = "enrollment.identity";
}

/// A machine asked to enroll. If a token vouches for the request, this consumes one of the token's
/// uses.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EnrollmentRequested {
    /// The token's statement, then the sensor's.
    pub statements: (Statement<TokenClaim>, Statement<IdentityClaim>),
    /// The personal blob that holds the network address that the request came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<BlobRef>,
}

impl EnrollmentRequested {
    /// Signs both statements.
    pub fn sign(
        origin: &str,
        token: &SecretKey,
        identity: &SecretKey,
        name: Name,
        certificate_key: Digest,
        nonce: Id,
    ) -> Self {
        let identity_key = identity.public();
        let by_token = TokenClaim { identity_key, name: name.clone(), certificate_key };
        let (sensor, token_id) = (identity_key.id(), token.public().id());
        let own = IdentityClaim { sensor, seq: 1, token: token_id, name, certificate_key, nonce };
        Self {
            statements: (
                Statement::sign(by_token, origin, token),
                Statement::sign(own, origin, identity),
            ),
            address: None,
        }
    }

    /// Returns the sensor's claim, if both statements are valid and agree. The token may still be
    /// unknown or used up.
    pub fn open(&self, origin: &str) -> Result<&IdentityClaim, Violation> {
        let (by_token, by_sensor) = &self.statements;
        let (granted, claim) = (by_token.open(origin)?, by_sensor.open(origin)?);
        STATEMENT_SIGNER.same(granted.identity_key, by_sensor.key())?;
        STATEMENT_SIGNER.same(&claim.token, &by_token.key().id())?;
        ID_FROM_FINGERPRINT.same(&by_sensor.key().id(), &claim.sensor)?;
        STATEMENT_FITS_ENTRY.same(&granted.name, &claim.name)?;
        STATEMENT_FITS_ENTRY.same(granted.certificate_key, claim.certificate_key)?;
        Ok(claim)
    }
}

impl Meaning for EnrollmentRequested {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sponsor = clause(" with ", sponsor_name(names));
        format!("Asked to enroll as {}{sponsor}", self.statements.1.unverified().name)
    }

    fn subject_name(&self) -> Option<&Name> {
        Some(&self.statements.1.unverified().name)
    }
}

impl Transition for EnrollmentRequested {
    fn authority(&self, _: &State) -> Authority {
        Authority::Sensor
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        let claim = self.open(state.origin())?;
        STATEMENT_FITS_ENTRY.same(&step.id, &claim.sensor)?;
        state.check_key_unused(self.statements.1.key())?;
        let sponsor = state.fleet.sponsor(self.statements.0.key())?;
        let stage = state.admit(sponsor, &claim.name, step.at)?;
        let (token, via, owner) = match sponsor {
            Sponsor::Token(token) => {
                (Some(token), Via::Token(claim.token.clone()), token.terms.owner.clone())
            }
            Sponsor::Sensor(id, sensor) => (None, Via::Sensor(id.clone()), sensor.owner.clone()),
        };
        let sensor = Sensor {
            name: claim.name.clone(),
            identity_key: self.statements.1.key(),
            via,
            approved_by: None,
            address: self.address,
            merge_into: token.and_then(|token| token.terms.sensor.clone()),
            reenrolled: None,
            returns: 0,
            owner,
            labels: token.map(|token| token.terms.labels.clone()).unwrap_or_default(),
            labels_entry: token.map_or(step.index, |token| token.index),
            requested_at: step.at,
            requested_key: claim.certificate_key,
            stage,
            stage_entry: step.index,
            quarantine: None,
            since: step.at,
            reason: None,
            current: None,
            next: None,
            renewal_generation: 0,
            renewed_generation: 0,
            auth: Auth::Certificate,
            token_version: step.index,
            seq: 0,
        };
        if token.is_some() {
            let token = state.fleet.token_mut(&claim.token)?;
            (token.used, token.last_used_by) = (token.used + 1, Some(step.id.clone()));
        }
        state.fleet.add(&step.id, sensor);
        count_claim(state, &step.id, claim.seq)
    }

    fn blobs(&self) -> Vec<BlobRef> {
        self.address.into_iter().collect()
    }

    fn content(&self) -> Content {
        Content::Personal
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("token:{}", self.statements.1.unverified().token)]
    }

    fn statements(&self) -> usize {
        2
    }
}

/// An operator approved a waiting request.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EnrollmentApproved {
    /// The sensor whose record the request takes over, instead of becoming a sensor of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub merge_into: Option<Id>,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for EnrollmentApproved {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sponsor = clause(" from ", sponsor_name(names));
        let merge = clause(", to take the place of sensor ", self.merge_into.as_ref());
        format!("Approved {}{sponsor}{merge}", names.subject())
    }
}

impl Transition for EnrollmentApproved {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let maker = state.access.maker(step);
        let request = waiting(state, &step.id)?;
        request.approved_by = maker;
        if request.merge_into.is_some() {
            let (bound, named) = (request.merge_into.as_ref(), self.merge_into.as_ref());
            REENROLLMENT_FITS_REQUEST.same(OrNone(bound), OrNone(named))?;
        }
        request.merge_into.clone_from(&self.merge_into);
        let request = request.clone();
        state.fleet.check_still_vouched(&request, self.merge_into.as_ref())?;
        if let Some(record) = &self.merge_into {
            state.fleet.enrolled_sensor(record)?;
        }
        state.fleet.move_to(Stage::Approved, &step.id, step)
    }

    fn mentions(&self) -> Vec<String> {
        self.merge_into.iter().map(|record| format!("sensor:{record}")).collect()
    }
}

/// An operator refused a waiting request.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EnrollmentDenied {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for EnrollmentDenied {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Denied {}{}", names.subject(), clause(" from ", sponsor_name(names)))
    }
}

impl Transition for EnrollmentDenied {
    fn authority(&self, _: &State) -> Authority {
        Authority::Withdrawal(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        waiting(state, &step.id)?.reason = self.reason.clone();
        state.fleet.move_to(Stage::Denied, &step.id, step)
    }
}

/// The console gave an approved sensor its first certificate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensorEnrolled {
    /// The certificate.
    pub certificate: Certificate,
}

impl Meaning for SensorEnrolled {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Enroll;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Enrolled {} with {}", names.subject(), self.certificate.summary())
    }
}

impl Transition for SensorEnrolled {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let sensor = state.fleet.sensor_mut(&step.id)?;
        sensor.check_stage(Stage::Approved, ENROLLMENT_NEEDS_APPROVAL)?;
        REENROLLMENT_FITS_REQUEST.same(OrNone(sensor.merge_into.as_ref()), OrNone(None))?;
        let issued = self.certificate.issue(sensor.requested_key, step, state)?;
        state.fleet.sensor_mut(&step.id)?.current = Some(issued);
        crate::license::check_enrollment(state, step.at)?;
        state.fleet.move_to(Stage::Enrolled, &step.id, step)
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.certificate.der]
    }

    fn content(&self) -> Content {
        Content::Certificate
    }

    fn mentions(&self) -> Vec<String> {
        self.certificate.mentions()
    }

    fn check_blob(&self, _: BlobRef, der: &[u8]) -> Result<(), Violation> {
        self.certificate.check_der(der)
    }
}

fn waiting<'a>(state: &'a mut State, id: &Id) -> Result<&'a mut Sensor, Violation> {
    let sensor = state.fleet.sensor_mut(id)?;
    sensor.check_stage(Stage::Pending, DECISION_NEEDS_PENDING_REQUEST)?;
    Ok(sensor)
}

/// The token or the sensor that vouched for the request which is the entry's subject.
fn sponsor_name(names: &Names<'_>) -> Option<String> {
    Some(match &names.state?.fleet.sensor(&names.subject.id())?.via {
        Via::Token(id) => format!("token {}", names.of("token", id)),
        Via::Sensor(id) => format!("the key of sensor {id}"),
    })
}
