//! The reasons why evidence is invalid, or could not be judged.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};
use sigledger_core::rules::Violation;
use sigledger_core::text::visible;

use crate::Verdict;

/// Why the evidence is invalid, or could not be judged. Its texts are safe to print on a terminal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Failure {
    /// The category of the failure.
    pub kind: Kind,
    /// The index of the entry at fault, if one entry is.
    pub index: Option<u64>,
    /// The stable name of the rule, or of the warning.
    pub rule: Option<String>,
    /// The value that the rule requires.
    pub expected: Option<String>,
    /// The value that the evidence has.
    pub found: Option<String>,
    /// An explanation for people.
    pub message: Box<str>,
}

/// The category of a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The evidence is not what the ledger key signed.
    Tampering,
    /// The entries end before the checkpoint's size.
    Truncation,
    /// The ledger is shorter than an earlier checkpoint.
    Rollback,
    /// The ledger key signed two histories.
    Fork,
    /// The evidence, or the earlier checkpoint, is signed by another key.
    WrongKey,
    /// The ledger key signed a history that the rules forbid.
    BrokenRule,
    /// The policy's witnesses have not cosigned the evidence.
    Unwitnessed,
    /// No authority under the given roots has stamped the evidence.
    Unstamped,
    /// Signatures were demanded, and a grant has none or signing is off.
    Unsigned,
    /// A warning arose, and was not allowed.
    Warning,
    /// A correctly signed entry has a version or type that this release does not know.
    NewerVersion,
    /// The evidence is an extract or a receipt, and a whole ledger was demanded.
    PartialEvidence,
    /// The ledger has lost entries, and that was not allowed.
    HistoryLost,
    /// A blob is absent that must be there, and that was not allowed.
    ContentMissing,
    /// The evidence could not be read.
    Unreadable,
    /// An argument cannot be used.
    Usage,
}

impl Kind {
    /// Returns the stable name, which is the one in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tampering => "tampering",
            Self::Truncation => "truncation",
            Self::Rollback => "rollback",
            Self::Fork => "fork",
            Self::WrongKey => "wrong_key",
            Self::BrokenRule => "broken_rule",
            Self::Unwitnessed => "unwitnessed",
            Self::Unstamped => "unstamped",
            Self::Unsigned => "unsigned",
            Self::Warning => "warning",
            Self::NewerVersion => "newer_version",
            Self::PartialEvidence => "partial_evidence",
            Self::HistoryLost => "history_lost",
            Self::ContentMissing => "content_missing",
            Self::Unreadable => "unreadable",
            Self::Usage => "usage",
        }
    }

    /// Returns the verdict that a failure of this kind leads to.
    pub fn verdict(self) -> Verdict {
        match self {
            Self::NewerVersion | Self::Unreadable | Self::Usage => Verdict::Undecided,
            Self::PartialEvidence | Self::HistoryLost | Self::ContentMissing => Verdict::Undecided,
            _ => Verdict::Invalid,
        }
    }
}

impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name().replace('_', " "))
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name())
    }
}

impl Failure {
    /// Makes a failure that names no entry and no rule.
    pub fn new(kind: Kind, message: impl Display) -> Self {
        let message = printable(message).into();
        Self { kind, index: None, rule: None, expected: None, found: None, message }
    }

    /// Makes the failure for an argument that cannot be used.
    pub fn usage(message: impl Display) -> Self {
        Self::new(Kind::Usage, message)
    }

    /// Makes the failure for a file or folder that the user named and that cannot be used.
    pub fn unusable(what: impl Display, cause: impl Display) -> Self {
        Self::usage(format_args!("cannot use {what}: {cause}"))
    }

    /// Makes the failure for a part of the evidence that cannot be read.
    pub fn unreadable(what: impl Display, cause: impl Display) -> Self {
        Self::new(Kind::Unreadable, format_args!("cannot read {what}: {cause}"))
    }

    /// Makes the failure for the entry at `index`, which violates a rule.
    pub(crate) fn of_entry(kind: Kind, index: u64, violation: &Violation) -> Self {
        let meaning = match kind {
            Kind::BrokenRule => "The ledger key signed a history that breaks this rule",
            _ => "The evidence is not what the ledger key signed, by this rule",
        };
        let Violation { rule, expected, found, .. } = violation;
        Self::new(kind, format_args!("{meaning}: {}", rule.text))
            .rule(rule.name, expected, found)
            .at(index)
    }

    /// Names the rule that was broken, with the expected and the found value.
    pub fn rule(self, name: &str, expected: impl Display, found: impl Display) -> Self {
        let (expected, found) = (Some(printable(expected)), Some(printable(found)));
        Self { rule: Some(name.to_owned()), expected, found, ..self }
    }

    /// Names the entry that is at fault.
    pub fn at(self, index: u64) -> Self {
        Self { index: Some(index), ..self }
    }
}

fn printable(text: impl Display) -> String {
    visible(&text.to_string()).chars().take(2000).collect()
}
