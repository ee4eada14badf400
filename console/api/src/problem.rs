//! The document with which the console refuses a request.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::signing::Unsigned;

/// Why a request was refused: an RFC 9457 problem document.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    /// The HTTP status.
    pub status: u16,
    /// The status in words.
    #[schema(value_type = String)]
    pub title: Box<str>,
    /// The cause, for programs. It is stable.
    pub code: String,
    /// The cause, for people.
    pub detail: String,
    /// The ledger's rule that the request would have broken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// How many seconds to wait before trying again, as in `Retry-After`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after_seconds: Option<u64>,
    /// With the status 428, the proposal that must be signed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsigned: Option<Box<Unsigned>>,
}

/// Shows the detail, and a code that the reader can look up. The rule's name is only in the JSON.
impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.code.as_str() {
            // Most rules share this code, so it adds nothing to the detail.
            "rule_broken" => f.write_str(&self.detail),
            code => write!(f, "{} ({code})", self.detail),
        }
    }
}
