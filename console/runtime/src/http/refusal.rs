//! Every error that a handler can give, as an RFC 9457 problem document.

use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use sigledger_api::signing::Unsigned;
use sigledger_api::{Problem, sensor};
use sigledger_core::rules::{self, Violation};
use sigledger_core::signing::{self, ActionClaim};
use sigledger_core::{access, approval, fleet, ledger, license};
use sigledger_store::Error;

/// The code of the refusal, the alert and the health status when the rollback guard cannot be written.
pub const GUARD_FAILING: &str = "guard_failing";
/// The code of the refusal, the alert and the health status when the scrub has found damage.
pub const SCRUB_FAILED: &str = "scrub_failed";
/// The length at which a detail is cut, since it may quote the request. Our own longest detail,
/// which lists every entry type, fits.
const MAX_DETAIL_CHARS: usize = 2000;

/// What a service returns: its result, or the reason that it refuses.
pub type Answer<T> = Result<T, Refusal>;

/// Why a request failed. A route sends it as a problem document, and a page shows it beside its
/// form.
#[derive(Clone, Debug)]
pub struct Refusal {
    status: StatusCode,
    code: &'static str,
    detail: String,
    rule: Option<&'static str>,
    retry_after_seconds: Option<u64>,
    /// The field of a form that is at fault.
    field: Option<&'static str>,
    unsigned: Option<Box<Unsigned>>,
}

/// A refusal's code, as an extension of its response, for the layers that count them.
#[derive(Clone, Copy)]
pub struct Code(pub &'static str);

impl Refusal {
    /// A refusal with a stable `code` for programs and a `detail` for people.
    pub fn new(status: StatusCode, code: &'static str, detail: impl Display) -> Self {
        let detail = detail.to_string().chars().take(MAX_DETAIL_CHARS).collect();
        let retry_after_seconds = (status == StatusCode::SERVICE_UNAVAILABLE).then_some(1);
        Self { status, code, detail, rule: None, retry_after_seconds, field: None, unsigned: None }
    }

    /// A 400 refusal.
    pub fn bad_request(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, detail)
    }

    /// A 401 refusal.
    pub fn unauthorized(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, code, detail)
    }

    /// A 429 refusal, which tells the caller how long to wait.
    pub fn too_many(code: &'static str, detail: impl Display, wait_seconds: u64) -> Self {
        Self {
            retry_after_seconds: Some(wait_seconds),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, code, detail)
        }
    }

    /// A 403 refusal.
    pub fn forbidden(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, code, detail)
    }

    /// A 404 refusal.
    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", detail)
    }

    /// A 503 refusal, which the caller may retry at once.
    pub fn busy(detail: &str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", detail)
    }

    /// The cause goes to the console's log, not to the caller.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("{cause:#}");
        let detail = "The console failed. Its log has the cause.";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", detail)
    }

    /// The HTTP status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The stable code that programs match on.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// The name of the ledger's rule that refused, if one did.
    pub fn rule(&self) -> Option<&'static str> {
        self.rule
    }

    /// The form field that is at fault, if one is.
    pub fn field(&self) -> Option<&'static str> {
        self.field
    }

    /// Names the form field that is at fault, so that the page shows the refusal beside it.
    pub fn at(self, field: &'static str) -> Self {
        Self { field: Some(field), ..self }
    }

    /// The proposal that must be signed, if that is why the request was refused.
    pub fn unsigned(&self) -> Option<&Unsigned> {
        self.unsigned.as_deref()
    }

    /// If the request only lacks signatures, adds the secret that `secret_of` derives from its claim.
    /// The requester then need not come back for it when others have signed.
    pub fn with_secret(mut self, secret_of: impl FnOnce(&ActionClaim) -> Option<String>) -> Self {
        if let Some(unsigned) = &mut self.unsigned {
            let claim = unsigned.proposal.claim.as_deref().map(ActionClaim::from_message);
            unsigned.secret = claim.and_then(|claim| secret_of(&claim.ok()?));
        }
        self
    }

    pub(crate) fn asking_for(self, unsigned: Unsigned) -> Self {
        Self { unsigned: Some(Box::new(unsigned)), ..self }
    }

    /// The same refusal with another detail.
    pub(crate) fn saying(self, detail: impl Display) -> Self {
        Self { detail: detail.to_string().chars().take(MAX_DETAIL_CHARS).collect(), ..self }
    }

    /// The problem document that a client gets.
    pub fn problem(&self) -> Problem {
        Problem {
            status: self.status.as_u16(),
            title: self.status.canonical_reason().unwrap_or_default().into(),
            code: self.code.to_owned(),
            detail: self.detail.clone(),
            rule: self.rule.map(str::to_owned),
            retry_after_seconds: self.retry_after_seconds,
            unsigned: self.unsigned.clone(),
        }
    }

    /// Whether this rule is the one that refused.
    pub fn is_by(&self, rule: &rules::Rule) -> bool {
        self.rule == Some(rule.name)
    }

    /// Names the ledger's rule that caused the refusal.
    pub fn by(self, violation: &Violation) -> Self {
        Self { rule: Some(violation.rule.name), ..self }
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Refusal {}

impl From<sigledger_api::policy::PackError> for Refusal {
    fn from(error: sigledger_api::policy::PackError) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "pack_invalid", error)
    }
}

impl From<Violation> for Refusal {
    fn from(violation: Violation) -> Self {
        let is = |rules: &[&rules::Rule]| rules.contains(&violation.rule);
        let (status, code) =
            if is(&[access::ACTOR_EXISTS, access::ACTOR_IS_ACTIVE, access::ACTOR_WITHIN_LEASE]) {
                (StatusCode::UNAUTHORIZED, "api_key_inactive")
            } else if is(&[
                access::ACTOR_HAS_ROLE,
                access::API_KEY_KEEPS_TO_SOURCE,
                fleet::OWNER_MANAGES_OWN_SENSORS,
                approval::APPROVER_IS_PINNED,
                approval::OPERATOR_NEEDS_OPT_IN,
                approval::REQUESTER_DOES_NOT_APPROVE,
            ]) {
                (StatusCode::FORBIDDEN, "forbidden")
            } else if violation.rule.name.starts_with("statement-") {
                (StatusCode::FORBIDDEN, "statement_invalid")
            } else if is(&[signing::PROPOSAL_SIGNATURE]) {
                (StatusCode::FORBIDDEN, "signature_invalid")
            } else if let Some(refusal) = by_license(violation.rule) {
                refusal
            } else if is(&[rules::ENTRY_SIZE]) {
                (StatusCode::PAYLOAD_TOO_LARGE, "entry_too_large")
            } else if is(&[rules::ENTRY_FORMAT]) {
                (StatusCode::BAD_REQUEST, "json_invalid")
            } else if is(&[
                rules::EXPIRY_IN_FUTURE,
                access::PROVIDER_WITHIN_LIMITS,
                fleet::TOKEN_WITHIN_LIMITS,
                approval::COMMAND_WITHIN_LIMITS,
                ledger::SETTING_IN_RANGE,
                ledger::EXPORT_WITHIN_LEDGER,
            ]) {
                (StatusCode::UNPROCESSABLE_ENTITY, "out_of_range")
            } else {
                (StatusCode::CONFLICT, "rule_broken")
            };
        // The caller's own access is also checked on a read, which was not going to change anything.
        let is_about_caller = status == StatusCode::UNAUTHORIZED
            || is(&[access::ACTOR_HAS_ROLE, access::API_KEY_KEEPS_TO_SOURCE]);
        let detail = if is_about_caller { violation.explanation() } else { violation.refusal() };
        Self::new(status, code, detail).by(&violation)
    }
}

/// Returns the status and code for a rule about the license. Each such rule has its own code.
fn by_license(rule: &rules::Rule) -> Option<(StatusCode, &'static str)> {
    let (bad, forbidden) = (StatusCode::UNPROCESSABLE_ENTITY, StatusCode::FORBIDDEN);
    let codes = [
        (license::LICENSE_SCHEMA, (bad, "license_schema_unknown")),
        (license::LICENSE_ALGORITHM, (bad, "license_algorithm_unknown")),
        (license::LICENSE_SIGNATURE, (bad, "license_signature_invalid")),
        (license::LICENSE_PAYLOAD, (bad, "license_payload_invalid")),
        (license::LICENSE_FOR_THIS_CONSOLE, (bad, "license_for_other_console")),
        (license::LICENSE_NOT_SUPERSEDED, (bad, "license_superseded")),
        (license::LICENSE_NOT_EXPIRED, (bad, "license_expired")),
        (license::ENROLLMENT_NEEDS_LICENSE, (forbidden, "license_required")),
        (license::ENROLLMENT_WITHIN_NODE_LIMIT, (forbidden, "node_limit_reached")),
        (license::ROLE_IS_LICENSED, (forbidden, "role_not_licensed")),
    ];
    codes.into_iter().find(|(known, _)| *known == rule).map(|(_, refusal)| refusal)
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(violation) => violation.into(),
            Error::Locked => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                sensor::LOCKED,
                "The console is locked until someone gives it its passphrase, with `sigledger unlock`.",
            ),
            Error::RolledBack { .. } => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                sensor::ROLLED_BACK,
                format!("Refused: {error}."),
            ),
            Error::NotCurrent(_) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                sensor::NOT_CURRENT,
                "This console cannot confirm that it is current; its log has the cause. Nothing \
                 was changed; try again, or try another.",
            ),
            // The refusals for a failed scrub and a failing guard do not give the cause, because
            // `/readyz` shows them to anyone. The alert gives it.
            Error::ScrubFailed(_) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                SCRUB_FAILED,
                "The stored ledger is damaged, so the console takes only writes that withdraw trust. \
                 Nothing was changed. The alert scrub_failed names the damage and the remedy.",
            ),
            Error::GuardFailing(_) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                GUARD_FAILING,
                "The rollback guard cannot be written, so only outside events get a receipt. A write \
                 may have taken effect: repeat it with the same Idempotency-Key once the alert \
                 guard_failing has ended.",
            ),
            Error::Busy => {
                Self::busy("Too many writes are waiting. Nothing was changed; try again.")
            }
            // The caller has hung up and will not receive this. It must not count as a failure of
            // the store.
            Error::Abandoned => Self::busy("The caller has left."),
            // The console sets only one guard on a proposal: that some admin can still sign in.
            Error::Guarded => Self::new(
                StatusCode::CONFLICT,
                "last_admin_key",
                "That would leave no admin with a working API key or password. Nothing was changed. Give \
                 an admin another way in first, or keep one of those that this would end.",
            ),
            Error::TooFast { detail, wait_seconds } => {
                Self::too_many(sensor::RATE_LIMITED, detail, wait_seconds)
            }
            Error::RetryMismatch => Self::new(
                StatusCode::UNPROCESSABLE_ENTITY,
                "idempotency_key_reused",
                "This Idempotency-Key was used for another request. Give each request its own.",
            ),
            Error::PastEnd { size } => {
                Self::not_found(format!("The ledger has only {size} entries."))
            }
            error => {
                tracing::error!("{error}");
                let detail = "The console's store has failed; its log has the cause. A write may or \
                    may not have taken effect: repeat it with the same Idempotency-Key.";
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "store_failed", detail)
            }
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(self.problem())).into_response();
        response.extensions_mut().insert(Code(self.code));
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        headers
            .extend(self.retry_after_seconds.map(|seconds| (header::RETRY_AFTER, seconds.into())));
        if self.status == StatusCode::UNAUTHORIZED {
            headers
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge(self.code)));
        }
        // The frame around the pages reads this extension, and shows the refusal as a page.
        response.extensions_mut().insert(self);
        response
    }
}

/// Returns the `WWW-Authenticate` challenge for a 401. The challenges of token mode follow RFC
/// 9449.
fn challenge(code: &str) -> &'static str {
    match code {
        sensor::DPOP_INVALID | sensor::DPOP_REPLAYED => {
            r#"DPoP error="invalid_dpop_proof", algs="EdDSA""#
        }
        sensor::ACCESS_TOKEN_INVALID
        | sensor::REFRESH_TOKEN_INVALID
        | sensor::REFRESH_TOKEN_EXPIRED
        | sensor::TOKEN_VERSION_MISMATCH
        | sensor::FINGERPRINT_MISMATCH => r#"DPoP error="invalid_token", algs="EdDSA""#,
        _ => "Bearer",
    }
}
