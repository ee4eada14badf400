//! The failures of an extract that does not hold what its scope says.

use std::fmt::Display;

use crate::{Check, Failure, Kind};

/// A failure, with the check that found it.
pub(super) type Fault = (Check, Failure);

/// Makes the failure for an extract that lacks the entry at `index`.
pub(super) fn missing(index: u64) -> Fault {
    scope_mismatch(format!("entry {index}"), "that it is missing", Some(index))
}

/// Makes the failure for any difference between an extract and its scope.
pub(super) fn scope_mismatch(
    expected: impl Display,
    found: impl Display,
    index: Option<u64>,
) -> Fault {
    let failure = Failure::new(Kind::Tampering, "The extract does not hold what it says it does.");
    (Check::Scope, Failure { index, ..failure.rule("extract-scope", expected, found) })
}
