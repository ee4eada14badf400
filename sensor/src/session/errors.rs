//! Questions to ask about the error of a failed call.

use std::time::Duration;

use sigledger_api::{ClientError, sensor};

use crate::ledger::is_signed_by_other_key;

/// The longest that a console can make the sensor wait.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(10 * 60);

/// The problem code, if the console refused the call.
pub(crate) fn refusal_code(error: &anyhow::Error) -> Option<&str> {
    error.downcast_ref().and_then(ClientError::code)
}

/// The least time to wait, if the answer was 429. A proxy's 429 names no time, and counts as 1 s.
pub(crate) fn retry_after(error: &anyhow::Error) -> Option<Duration> {
    let seconds = match error.downcast_ref()? {
        ClientError::Refused(problem) if problem.status == 429 => problem.retry_after_seconds,
        ClientError::Unexpected { status: 429, .. } => None,
        _ => return None,
    };
    Some(Duration::from_secs(seconds.unwrap_or(1)).min(MAX_RETRY_AFTER))
}

/// Whether the same call may succeed later. That includes a nonce which the console has forgotten
/// because it restarted.
pub(crate) fn is_temporary(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(ClientError::is_transient)
        || refusal_code(error) == Some(sensor::NONCE_INVALID)
}

/// Whether the call met a CA or a ledger key that the sensor does not trust.
pub(crate) fn is_other_ledger(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(ClientError::OtherLedger { .. }))
        || is_signed_by_other_key(error)
}
