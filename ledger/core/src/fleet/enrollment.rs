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
///
/// The sensor writes this entry. It has two statements, an `enrollment.token` (T) and then an
/// `enrollment.identity` (I). Their `certificate_key` is the SHA-256 of the SubjectPublicKeyInfo in
/// the sensor's CSR. Replay cannot check that `nonce` was fresh. The *sponsor* is the sensor, other
/// than a merged request, whose current identity key signed T. If there is none, it is the token
/// with that key's id.
///
/// The entry is allowed only if:
///
/// 1. The subject is new. T opens, and I opens.
/// 2. T's `identity_key` signed I, and I's `token` is the id of the key that signed T
///    (`statement-signer`).
/// 3. I's `sensor` is the id of the key that signed I (`id-from-fingerprint`).
/// 4. T and I have the same `name` and `certificate_key`, and I's `sensor` is the subject's id
///    (`statement-fits-entry`).
/// 5. The key that signed I is unused.
/// 6. A sponsoring token exists, and its `key` signed T (`statement-signer`). It is not revoked
///    (`token-not-revoked`), and has a use left (`token-has-uses`). It has not lapsed, and now is
///    before its `expires_at` (`token-not-expired`). If it is bound, its sensor is enrolled.
/// 7. A sponsoring sensor is admitted, and fewer than 32 requests that it sponsored under any of
///    its keys are `pending` (`queue-within-limit`).
/// 8. Unless a token approves the request, fewer than `queue_limit` sensors are `pending`
///    (`queue-within-limit`).
/// 9. I is in sequence.
///
/// The entry adds the sensor, with `name`, the key that signed I as its identity key, and
/// `certificate_key` as its requested key. From a token the sensor takes one use, the `owner` and
/// the `labels`, and from a bound token the sensor that it is to take over. From a sponsoring
/// sensor it takes only the owner. Its stage is `approved` if a token approves it, and otherwise
/// `pending`.
///
/// A token *approves* a request if `needs_approval` is false, no `signing.enabled` follows its entry,
/// and either `uses` is 1 or the name is not contested.
/// A name is *contested* if another sensor has it, and that sensor is `pending`,
/// `approved` or `enrolled`, or was revoked after the token's entry. After a `names.unified` every
/// spelling of the name counts, and before it only the same bytes do.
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
            enrolled_entry: None,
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
///
/// This entry requires the `operator` role. It is allowed only if:
///
/// 1. The sensor is live, and `pending` (`decision-needs-pending-request`).
/// 2. If its token is bound, `merge_into` is that sensor (`reenrollment-fits-request`).
/// 3. Any sponsoring sensor is enrolled, is admitted unless it is `merge_into`, and has not been
///    taken over since the request (`takeover-voids-requests`).
/// 4. Any `merge_into` is enrolled.
///
/// The sensor becomes `approved`, and is to take over any `merge_into`.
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
        let record = self.merge_into.as_ref().map(|record| sensor_with_id(names, record));
        let merge = clause(" as the same machine, to continue as sensor ", record);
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
///
/// This entry requires the `operator` role. It is allowed only if the sensor is live, and `pending`
/// (`decision-needs-pending-request`).
///
/// The sensor becomes `denied`. The token's use stays spent.
///
/// The console can also write it about a subject that `access.withdrawn` has listed.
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
///
/// The console writes this entry. It is allowed only if:
///
/// 1. The sensor is live, and `approved` (`enrollment-needs-approval`).
/// 2. It is not to take over another (`reenrollment-fits-request`).
/// 3. The certificate is issued for its requested key.
/// 4. If there is a vendor key, there is a license whose phase is not `expired`
///    (`enrollment-needs-license`), and fewer than `max_protected_nodes` other sensors are
///    `enrolled` (`enrollment-within-node-limit`).
///
/// The sensor becomes `enrolled`, and the certificate is its current one.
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
        Via::Sensor(id) => format!("the key of sensor {}", sensor_with_id(names, id)),
    })
}

/// A sensor's name with its id, which tells it from a request that has the same name.
fn sensor_with_id(names: &Names<'_>, id: &Id) -> String {
    match names.of("sensor", id) {
        name if name == id.as_str() => name,
        name => format!("{name} ({id})"),
    }
}
