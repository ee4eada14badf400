//! Warnings: things that the rules allow, and that an auditor must know about.

use serde::{Deserialize, Serialize};

/// How often a warning arose, and where.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warned {
    /// The number of entries that raised the warning.
    pub count: u64,
    /// The index of the first entry that raised the warning.
    pub first: u64,
    /// What happened in that first entry.
    pub detail: String,
}
