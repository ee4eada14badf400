//! The protocol between a sensor and its console. Every route but [`LIVE`] is a `POST` on the
//! sensor listener, and each can be repeated after a lost reply.

mod access;

use serde::{Deserialize, Serialize};
use sigledger_core::approval::{
    By, ExecutedClaim, PinClaim, QuorumClaim, RefusedClaim, RevocationClaim, SelfApprovalClaim,
    UnpinClaim,
};
use sigledger_core::fleet::{IdentityClaim, RenewalClaim, TokenClaim};
use sigledger_core::policy::{AppliedClaim, RejectedClaim};
use sigledger_core::tree::Hash;
use sigledger_core::{Digest, Id, Name, Reason, Receipt, Statement, Timestamp};
use utoipa::ToSchema;

use crate::policy::File;

pub use self::access::{
    Authorities, Authority, Inquiry, PresenceClaim, RecoverRequest, TokenRequest, Tokens,
};

/// Answers with a [`Challenge`]. It needs no client certificate.
pub const NONCE: &str = "/sensor/v1/nonce";
/// Takes an [`EnrollRequest`] and answers with an [`Enrollment`]. It needs no client certificate.
pub const ENROLL: &str = "/sensor/v1/enroll";
/// Takes a [`Heartbeat`] and answers with a [`Pulse`].
pub const HEARTBEAT: &str = "/sensor/v1/heartbeat";
/// Works like [`HEARTBEAT`], but needs no client certificate and is not recorded as any sensor's
/// heartbeat. It lets a sensor whose certificate is refused still check the ledger's history.
pub const CHECKPOINT: &str = "/sensor/v1/checkpoint";
/// Takes a [`RenewRequest`] and answers with a [`Grant`].
pub const RENEW: &str = "/sensor/v1/renew";
/// Takes a [`RecoverRequest`] and answers with a [`Grant`]. It needs no client certificate.
pub const RECOVER: &str = "/sensor/v1/recover";
/// Takes a [`Heartbeat`] and answers with [`Authorities`]. It needs no client certificate.
pub const AUTHORITIES: &str = "/sensor/v1/authorities";
/// Takes a [`Heartbeat`] and answers with [`Rotations`]. It needs no client certificate.
pub const ROTATIONS: &str = "/sensor/v1/rotations";
/// Takes a [`Heartbeat`] and answers with a list of [`sigledger_core::witness::Witnessed`], each tied
/// to the checkpoint of size `seen`. It needs no client certificate.
pub const WITNESSED: &str = "/sensor/v1/witnessed";
/// Takes a [`TokenRequest`] and answers with [`Tokens`], if the console has token mode on.
pub const TOKEN: &str = "/sensor/v1/token";
/// The WebSocket of the live channel. The console sends [`News`] as text when the channel opens and
/// whenever the news changes, and a ping every 30 seconds. When the console stops trusting the
/// sensor, it closes the channel with [`CLOSED_UNTRUSTED`].
pub const LIVE: &str = "/sensor/v1/live";
/// The problem code of a console that waits for its passphrase.
pub const LOCKED: &str = "locked";
/// The problem code of a console that knows that it has lost history, and so signs nothing.
pub const ROLLED_BACK: &str = "rolled_back";
/// The problem code, with status 503, of a console that may lack entries which another console has
/// committed.
pub const NOT_CURRENT: &str = "not_current";
/// The close code of a live channel whose sensor is refused. The reason is the problem code.
pub const CLOSED_UNTRUSTED: u16 = 4403;
/// Takes an [`Inquiry`] from a sensor that was denied, revoked or replaced, and answers with its [`Revocation`].
pub const REVOCATION: &str = "/sensor/v1/revocation";
/// Takes a [`PolicyRequest`] and answers with a [`PolicyOffer`].
pub const POLICY: &str = "/sensor/v1/policy";
/// Takes a [`Report`] and answers with [`Reported`].
pub const REPORT: &str = "/sensor/v1/report";
/// Takes a [`WorkRequest`] and answers with [`Work`].
pub const WORK: &str = "/sensor/v1/work";
/// Followed by `/<command>` and the query [`Upload`], it takes the blob of standard output and then
/// the blob of standard error as raw bytes, and answers with [`Reported`].
pub const OUTPUT: &str = "/sensor/v1/output";

/// The problem code for a request that an operator denied.
pub const ENROLLMENT_DENIED: &str = "enrollment_denied";
/// The problem code for anything from a revoked sensor.
pub const SENSOR_REVOKED: &str = "sensor_revoked";
/// The problem code for a nonce that is stale, used, or from before the console restarted.
pub const NONCE_INVALID: &str = "nonce_invalid";
/// The problem code for anything from a quarantined sensor.
pub const SENSOR_QUARANTINED: &str = "sensor_quarantined";
/// The problem code for anything from a host whose record another identity key has taken over.
pub const IDENTITY_REPLACED: &str = "identity_replaced";
/// The problem code for a sensor whose certificate has been renewed by a copy of that sensor. To
/// get back in, the sensor sends a request to enroll that its identity key vouches for.
pub const CERTIFICATE_REPLACED: &str = "certificate_replaced";
/// The problem code for a recovery that comes too late. The sensor gets back in as it does after
/// [`CERTIFICATE_REPLACED`].
pub const RECOVERY_TOO_LATE: &str = "recovery_too_late";
/// The problem code for a recovery of a certificate that is still valid.
pub const RECOVERY_NOT_NEEDED: &str = "recovery_not_needed";
/// The problem code, with status 429, for too many requests.
pub const RATE_LIMITED: &str = "rate_limited";
/// The problem code, with status 429, for a request that the queue has no room for.
pub const QUEUE_FULL: &str = "queue_full";
/// The problem code for a DPoP proof that is missing, malformed, stale or for another request.
pub const DPOP_INVALID: &str = "dpop_invalid";
/// The problem code for a DPoP proof that has been used.
pub const DPOP_REPLAYED: &str = "dpop_replayed";
/// The problem code for a token that is bound to another key than the proof's.
pub const FINGERPRINT_MISMATCH: &str = "fingerprint_mismatch";
/// The problem code for a token that an entry has voided since it was issued.
pub const TOKEN_VERSION_MISMATCH: &str = "token_version_mismatch";
/// The problem code for an access token that has expired, or is from before the console restarted.
pub const ACCESS_TOKEN_INVALID: &str = "access_token_invalid";
/// The problem code for a refresh token that the console does not hold.
pub const REFRESH_TOKEN_INVALID: &str = "refresh_token_invalid";
/// The problem code for a refresh token that has not been used for 90 days.
pub const REFRESH_TOKEN_EXPIRED: &str = "refresh_token_expired";
/// The problem code for a client certificate that the ledger has never held.
pub const CERTIFICATE_UNKNOWN: &str = "certificate_unknown";
/// The problem code for a client certificate past its end, or from a retired CA.
pub const CERTIFICATE_EXPIRED: &str = "certificate_expired";

/// A nonce to sign. It works once, within five minutes.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Challenge {
    /// The nonce.
    pub nonce: Id,
    /// The console's clock.
    pub time: Timestamp,
}

/// Asks to enroll. The sensor repeats it, with the same keys and a fresh nonce, until it is
/// enrolled or refused. Only the first one is logged.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EnrollRequest {
    /// A PKCS#10 request in PEM, whose common name is the sensor's name.
    pub csr: String,
    /// Two statements. The first is signed by the token or by the sensor's earlier identity key,
    /// and the second by its own identity key.
    #[schema(value_type = Vec<Object>)]
    pub statements: (Statement<TokenClaim>, Statement<IdentityClaim>),
    /// Whether the console may hold the answer for up to 20 seconds, until an operator decides.
    #[serde(default)]
    pub wait: bool,
    /// The size of the newest checkpoint that the host has seen, under an earlier identity too. The
    /// grant's `consistency` starts from it.
    #[serde(default)]
    pub seen: u64,
}

/// The status of a request to enroll.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Enrollment {
    /// The sensor's id. If a granted request took over an existing record, this is that record's
    /// id.
    pub sensor: Id,
    /// The certificate, or null (with status 202) while the request waits for an operator.
    pub grant: Option<Grant>,
}

/// A certificate, with the proof that it is in the ledger.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Grant {
    /// The client certificate, in PEM.
    pub certificate: String,
    /// The certificate's fingerprint, by which the ledger and the API refer to it.
    pub certificate_ref: Digest,
    /// When the certificate expires.
    pub expires_at: Timestamp,
    /// The receipt of the `sensor.enrolled`, `sensor.reenrolled` or `sensor.renewed` entry that logs it.
    pub receipt: Receipt,
    /// The certificate of the CA that issued it, in PEM.
    pub ca: String,
    /// The receipt of that CA's `ca.created`. Every receipt here has the same checkpoint.
    pub ca_receipt: Receipt,
    /// The receipt of entry 0, which names the recovery key.
    pub genesis: Receipt,
    /// The receipt of each entry that pinned or unpinned a policy key, in order.
    pub policy_keys: Vec<Receipt>,
    /// The proof that the checkpoint extends the one that the sensor has seen, if any.
    pub consistency: Vec<Hash>,
}

/// Asks for a certificate for a new key. Repeating it gets the same certificate.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RenewRequest {
    /// A PKCS#10 request in PEM, whose common name is the sensor's name.
    pub csr: String,
    /// The sensor's statement.
    #[schema(value_type = Object)]
    pub statement: Statement<RenewalClaim>,
    /// The size of the newest checkpoint that the sensor has seen.
    pub seen: u64,
}

/// Says that the sensor is alive.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Heartbeat {
    /// The size of the newest checkpoint that the sensor has seen.
    pub seen: u64,
    /// Why the sensor has stopped accepting changes, in one line.
    pub halted: Option<Name>,
    /// The sensor's clock.
    pub clock: Option<Timestamp>,
    /// The id and heartbeat count of this process, which tell it from a clone.
    pub run: Option<Run>,
    /// The newest checkpoint that a halted sensor has seen. A console that does not extend it stops signing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checkpoint: Option<String>,
    /// The end of the reload command's output, if its failure is why a pack was last refused.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reload_output: Option<Reason>,
    /// The machine's operating system and processor architecture.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub system: Option<Name>,
    /// The version of the sensor's program.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<Name>,
}

/// One process's count of its heartbeats. Two processes whose heartbeats alternate reveal a cloned
/// sensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Run {
    /// A random id, which is made when the process starts and is never saved.
    pub id: Id,
    /// The number of this heartbeat. It grows with each one that is sent, answered or not.
    pub beat: u64,
}

/// The answer to a heartbeat.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Pulse {
    /// The console's newest checkpoint.
    pub checkpoint: String,
    /// The proof that the checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
    /// The console's clock.
    pub time: Timestamp,
    /// How far the sensor's clock may be from the console's.
    pub max_skew_seconds: u64,
    /// How long before it expires a certificate is to be renewed. It is at most a third of the
    /// certificate's life.
    pub margin_seconds: u64,
    /// What the sensor has to do.
    #[serde(flatten)]
    pub news: News,
}

/// What a sensor has to do. It only says what to fetch: each thing then comes with its own proof.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct News {
    /// Whether to renew now: an operator has asked, another CA is active, or by the console's clock
    /// the certificate is near its end.
    pub renew: bool,
    /// How many times an operator has asked for a renewal. The renewal's claim names this number.
    pub generation: u64,
    /// The index of the entry that last brought in a ledger or recovery key. When it changes, or a checkpoint is by
    /// an unknown key, the sensor asks for [`Rotations`].
    #[serde(default)]
    pub key: u64,
    /// The index of the newest entry about a CA. When it changes, the sensor asks for [`Authorities`].
    pub cas: u64,
    /// The index of the newest entry that bears on the sensor's policy, or 0. When it changes, the
    /// sensor asks for a [`PolicyOffer`].
    pub policy: u64,
    /// The index of the newest entry about a code-signing key or a revoked pre-approval. When it
    /// changes, the sensor asks for [`Work`].
    pub approvals: u64,
    /// Whether there is a command to run, or output to hand over.
    pub work: bool,
}

/// How the ledger's key has changed. [`sigledger_core::ledger::PartialKeyHistory`] checks it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Rotations {
    /// The receipt of each `ledger.key_rotated`, `ledger.recovered` and `recovery_key.rotated`,
    /// oldest first, all under the one checkpoint.
    pub rotations: Vec<Receipt>,
    /// The proof that the checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
}

/// The proof that a sensor is revoked or replaced. A sensor gives up its identity only on this
/// proof.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Revocation {
    /// The receipt of its `enrollment.denied` or `sensor.revoked`, of a `sensor.reenrolled` with another
    /// identity key, or of the `sensor.renewed` with which a copy replaced its certificate.
    pub receipt: Receipt,
    /// The proof that the receipt's checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
}

/// Asks what the sensor should run.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct PolicyRequest {
    /// The size of the newest checkpoint that the sensor has seen.
    pub seen: u64,
    /// The index of the last entry about a policy key that the sensor has, or 0.
    pub keys_after: u64,
    /// The index of the `policy.signed` entry whose files the sensor already has.
    pub have: Option<u64>,
}

/// What a sensor should run, with the proof of each part. All the receipts have the same
/// checkpoint.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyOffer {
    /// The value of [`News::policy`] at this checkpoint.
    pub cursor: u64,
    /// The checkpoint.
    pub checkpoint: String,
    /// The proof that the checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
    /// The receipts of the later entries about policy keys, in order.
    pub policy_keys: Vec<Receipt>,
    /// The newest assignment to the sensor or to any of its labels.
    pub assigned: Option<Assigned>,
    /// The receipt of the sensor's last `enforcement.changed`.
    pub enforcement: Option<Receipt>,
}

/// An assignment, with its pack.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Assigned {
    /// The receipt of the `policy.assigned`.
    pub assignment: Receipt,
    /// The receipt of the entry that gave the sensor its labels: its last `sensor.labeled` or
    /// `sensor.reenrolled`, or else its token's `token.created`, or with no token its `enrollment.requested`.
    pub labels: Receipt,
    /// The receipt of the `policy.signed`.
    pub pack: Receipt,
    /// The pack's files, or null if the sensor said that it has them.
    pub files: Option<Vec<File>>,
}

/// A numbered statement for the ledger. Repeating it adds nothing.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Report {
    /// It becomes `policy.applied`.
    #[schema(value_type = Object)]
    Applied(Statement<AppliedClaim>),
    /// It becomes `policy.rejected`.
    #[schema(value_type = Object)]
    Rejected(Statement<RejectedClaim>),
    /// It becomes `approver.pinned`.
    #[schema(value_type = Object)]
    Pinned(Statement<PinClaim>),
    /// It becomes `approver.unpinned`.
    #[schema(value_type = Object)]
    Unpinned(Statement<UnpinClaim>),
    /// It becomes `approver.quorum_set`.
    #[schema(value_type = Object)]
    Quorum(Statement<QuorumClaim>),
    /// It becomes `approver.self_approval_set`.
    #[schema(value_type = Object)]
    SelfApproval(Statement<SelfApprovalClaim>),
    /// It becomes `preapproval.revoked`.
    #[schema(value_type = Object)]
    Revoked(Statement<RevocationClaim>),
    /// It becomes `command.executed`.
    #[schema(value_type = Object)]
    Executed(Statement<ExecutedClaim>),
    /// It becomes `command.refused`.
    #[schema(value_type = Object)]
    Refused(Statement<RefusedClaim>),
}

/// The answer to a report.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Reported {
    /// The index of the report's entry, or null if the ledger already had the report.
    pub index: Option<u64>,
}

/// Asks for a command to run, and for the releases of the output that the sensor holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct WorkRequest {
    /// The size of the newest checkpoint that the sensor has seen.
    pub seen: u64,
    /// The last [`Work::cursor`] that the sensor has processed, or 0.
    pub after: u64,
    /// Whether the sensor cannot take a command now. If it can, the oldest approved command is
    /// dispatched.
    pub busy: bool,
}

/// What a sensor may do, with the proof of each part. All the receipts have the same checkpoint.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Work {
    /// The value of [`News::approvals`] at this checkpoint.
    pub cursor: u64,
    /// The checkpoint.
    pub checkpoint: String,
    /// The proof that the checkpoint extends the one that the sensor has seen.
    pub consistency: Vec<Hash>,
    /// The receipts of the later `code_key.activated` entries, in order.
    pub code_keys: Vec<Receipt>,
    /// The receipts of the later `preapproval.revoked` entries for this sensor.
    pub revocations: Vec<Receipt>,
    /// The command that is dispatched. It is offered until the sensor reports on it.
    pub job: Option<Job>,
    /// The output that has been released and not yet delivered.
    pub releases: Vec<Release>,
}

/// A dispatched command.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Job {
    /// The receipt of its `command.requested`.
    pub request: Receipt,
    /// Its script.
    pub script: String,
    /// The receipt of its `command.dispatched`.
    pub dispatch: Receipt,
    /// The receipt of each entry that the dispatch names: `command.approved` or `preapproval.granted`.
    pub approvals: Vec<Receipt>,
}

/// Permission to send one command's output to the console.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Release {
    /// The command's id.
    pub command: Id,
    /// Who has given the permission.
    pub by: By,
    /// The receipt of each entry that gives the permission: `output.released` or
    /// `preapproval.granted`.
    pub approvals: Vec<Receipt>,
}

/// The query of an upload of output.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Upload {
    /// How many bytes of the body are the blob of standard output, its salt included.
    pub stdout_bytes: usize,
}
