//! The verdict on evidence, and the checks that lead to it.

use serde::Serialize;

/// Whether the evidence is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// The evidence is a whole ledger, and is valid.
    Valid,
    /// The evidence is a valid extract, and `Options::partial` accepts that. No rule was checked.
    ValidExtract,
    /// The evidence is a valid receipt, and `Options::partial` accepts that. No rule was checked.
    ValidReceipt,
    /// The evidence is proven to be altered, or to break a rule.
    Invalid,
    /// The verifier could not judge the evidence.
    Undecided,
}

/// A kind of check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Check {
    /// Each entry is canonical JSON with the fields of its format.
    CanonicalForm,
    /// The ledger key signed each entry.
    Signatures,
    /// Each entry's `index`, `prev` and `follows` are right.
    Links,
    /// Every required blob is present, and every present blob is the one that its entry names.
    Blobs,
    /// The entries hash to the checkpoint's root.
    Tree,
    /// The ledger key signed the checkpoint.
    Checkpoint,
    /// Each entry was allowed in the state before it.
    Rules,
    /// Signing is on, and operators signed every grant from the demanded entry on.
    Grants,
    /// An extract contains every entry that its scope claims.
    Scope,
    /// The evidence extends the earlier checkpoint.
    Since,
    /// A quorum of the policy's witnesses has cosigned the evidence.
    Witnesses,
    /// The timestamps are intact, and those of trusted authorities are on this history.
    Timestamps,
}

/// How a check ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The check ran to the end, and passed.
    Ok,
    /// The check failed.
    Failed,
    /// Something else stopped the check before its end.
    Unfinished,
    /// The options turned the check off, or it requires a whole ledger.
    Skipped,
}

impl Check {
    /// The checks that are made entry by entry.
    pub(crate) const OF_ENTRIES: [Self; 5] =
        [Self::CanonicalForm, Self::Signatures, Self::Links, Self::Blobs, Self::Rules];
}
