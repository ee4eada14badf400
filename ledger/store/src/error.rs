//! The one error type of this crate.

use std::fmt::Display;

use sigledger_core::rules::Violation;
use sigledger_core::tree::{Head, MissingNode};

/// Why the ledger did not do what was asked.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A rule refused the proposal. Nothing changed.
    #[error("{}", .0.refusal())]
    Refused(Violation),
    /// The proposal's own guard refused it. Nothing changed.
    #[error("the proposal's guard refused it")]
    Guarded,
    /// The queue is full, or the proposal collided with another write. Nothing changed.
    #[error("too many writes are waiting")]
    Busy,
    /// The actor has made more entries than its rate allows. Nothing changed.
    #[error("{detail}")]
    #[allow(missing_docs)]
    TooFast { detail: String, wait_seconds: u64 },
    /// The idempotency key was used before, for another request. Nothing changed.
    #[error("the idempotency key was used before, for another request")]
    RetryMismatch,
    /// The store does not end where the commit expected it to. Nothing changed.
    #[error("the store has moved from {expected} to {found}")]
    #[allow(missing_docs)]
    Moved { expected: Head, found: Head },
    /// The store failed. A write may or may not have taken effect.
    #[error("the store failed: {0}")]
    Store(String),
    /// What the store holds is not what was written.
    #[error("the stored ledger is damaged: {0}")]
    Damaged(String),
    /// The ledger does not have its private keys yet. Nothing changed.
    #[error("the ledger is locked")]
    Locked,
    /// The store lacks entries that a checkpoint has been signed over. Nothing is signed.
    #[error(
        "the ledger was rolled back: a checkpoint was signed at {signed}, and the store, with \
         {stored} entries, does not hold that history. To go on would sign a fork, so nothing is \
         signed. Stop the console, and run `sigledger restore` with a newer backup, mirror or \
         export. If none has those entries, `sigledger reset --history-lost` goes on without them"
    )]
    #[allow(missing_docs)]
    RolledBack { signed: Head, stored: u64 },
    /// The rollback guard could not be written, so there is no receipt. The entries may be there.
    #[error("the rollback guard cannot be written: {0}")]
    GuardFailing(String),
    /// A scrub has found damage, and the proposal does more than withdraw trust. Nothing changed.
    #[error("a replay of the store found that {0}")]
    ScrubFailed(String),
    /// Other consoles may have committed entries that this one has not seen. Nothing changed.
    #[error("this console cannot confirm that it is current: {0}")]
    NotCurrent(String),
    /// A move between stores is unfinished or impossible, or the ledger has left this store.
    #[error("{0}")]
    Transfer(String),
    /// Another process has the store open.
    #[error("another sigledger process is using it; stop that one first")]
    InUse,
    /// The store holds no entries.
    #[error("there is no ledger in the store")]
    Empty,
    /// The caller stopped waiting for the read.
    #[error("the caller has left")]
    Abandoned,
    /// A read asked for something past the end.
    #[error("the ledger has only {size} entries")]
    #[allow(missing_docs)]
    PastEnd { size: u64 },
}

impl Error {
    pub(crate) fn store(cause: impl Display) -> Self {
        Self::Store(cause.to_string())
    }

    pub(crate) fn stopped() -> Self {
        Self::store("the sequencer has stopped")
    }

    pub(crate) fn damaged(what: impl Display, cause: impl Display) -> Self {
        Self::Damaged(format!("{what}: {cause}"))
    }
}

impl From<MissingNode> for Error {
    fn from(missing: MissingNode) -> Self {
        Self::damaged("the tree", missing)
    }
}

impl From<Violation> for Error {
    fn from(violation: Violation) -> Self {
        Self::Refused(violation)
    }
}
