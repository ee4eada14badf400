//! Why a call to the console failed, and whether it is worth repeating.

use std::fmt::Display;

use sigledger_core::{Digest, text};

use crate::Problem;

/// Why a call did not succeed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The console refused the call.
    #[error("{}", text::visible(&.0.to_string()))]
    Refused(Problem),
    /// The call or its answer was lost. The call may have taken effect.
    #[error("no answer from the console at {url}: {cause}")]
    Unreachable {
        /// The URL of the console.
        url: String,
        /// What went wrong, in words.
        cause: String,
    },
    /// The server at this URL is not the console that the sensor knows.
    #[error(
        "{url} is the console of a different ledger, or something stands in between: \
         its certificate is from the CA {found}, and this sensor trusts {expected}"
    )]
    OtherLedger {
        /// The URL of the console.
        url: String,
        /// The fingerprint of the CA that the sensor knows.
        expected: Digest,
        /// The fingerprint of the last certificate in the server's chain.
        found: Digest,
    },
    /// By this machine's clock, the server's certificate has expired or is not valid yet.
    #[error("the certificate of {url} is not valid now: {cause}")]
    Untimely {
        /// The URL of the console.
        url: String,
        /// What went wrong, in words.
        cause: String,
    },
    /// The answer is not one that a console gives.
    #[error("unexpected answer from {url} (HTTP {status}): {cause}")]
    Unexpected {
        /// The URL of the console.
        url: String,
        /// The HTTP status of the answer.
        status: u16,
        /// What went wrong, in words.
        cause: String,
    },
    /// The URL, key or certificate cannot be used.
    #[error("{0}")]
    Setup(String),
}

impl ClientError {
    /// Returns the problem's `code`, if the console refused the call.
    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Refused(problem) => Some(&problem.code),
            _ => None,
        }
    }

    /// Whether the same call may succeed later.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable { .. } => true,
            Self::Refused(Problem { status, .. }) | Self::Unexpected { status, .. } => {
                matches!(status, 408 | 429 | 502..=504)
            }
            _ => false,
        }
    }

    /// Whether the failure is specific to this console, so that another console might succeed.
    pub(crate) fn is_about_the_server(&self) -> bool {
        match self {
            Self::Refused(Problem { status, .. }) => *status >= 500,
            Self::Unexpected { status, .. } => !matches!(status, 401 | 403 | 429),
            Self::Setup(_) => false,
            _ => true,
        }
    }

    pub(crate) fn setup(cause: impl Display) -> Self {
        Self::Setup(format!("cannot set up TLS: {cause}"))
    }
}
