//! Warnings: things that the rules allow, and that an auditor must know about.

use serde::{Deserialize, Serialize};

/// How often a warning arose, and where.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warned {
    /// The number of entries that gave it.
    pub count: u64,
    /// The index of the first.
    pub first: u64,
    /// What happened there.
    pub detail: String,
}
