//! RFC 3161 timestamps on checkpoints: the request for one, the checks on its token, and the files
//! that hold them.
//!
//! A timestamp shows that a checkpoint, and so every entry under it, existed by some time. An
//! authority stamps whatever it is sent, so a timestamp does not show that there is no other history.

mod algorithms;
mod asn1;
mod files;
mod request;
mod roots;
mod token;

pub use files::{STAMPS_PER_FILE, Stamp, StampFiles, parse_file, read_all};
pub use request::{MAX_ANSWER_BYTES, Request};
pub use roots::TsaRoots;
pub use token::Attested;

/// Why a timestamp does not count.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StampError {
    /// The token is malformed, or is not what its signer signed for this checkpoint.
    #[error("{0}")]
    Invalid(String),
    /// The token may be intact, but there is no reason to trust its signer.
    #[error("{0}")]
    Untrusted(String),
}

impl From<der::Error> for StampError {
    fn from(error: der::Error) -> Self {
        Self::Invalid(format!("it is not in the format of RFC 3161 ({error})"))
    }
}

fn invalid(cause: &str) -> StampError {
    StampError::Invalid(cause.to_owned())
}

fn untrusted(cause: &str) -> StampError {
    StampError::Untrusted(cause.to_owned())
}
