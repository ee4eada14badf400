//! The refusals that all kinds of provider share.

use std::fmt::Display;

use axum::http::StatusCode;
use sigledger_runtime::http::Refusal;

/// The refusal for settings that cannot work.
pub(super) fn invalid(detail: impl Display) -> Refusal {
    Refusal::bad_request("provider_invalid", detail)
}

/// The refusal for a provider that cannot be reached, or whose answer cannot be used.
pub(super) fn failed(detail: impl Display) -> Refusal {
    Refusal::new(StatusCode::BAD_GATEWAY, "provider_failed", detail)
}

pub(super) fn changed_meanwhile() -> Refusal {
    Refusal::busy("The provider's settings have just changed. Try again.")
}

/// The refusal for a sign-in that fails a check. It is counted together with wrong passwords.
pub(super) fn refused(cause: impl Display) -> Refusal {
    Refusal::unauthorized("sign_in_failed", format!("The sign-in is refused: {cause:#}."))
}
