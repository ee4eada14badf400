use std::fmt::{self, Display};

use serde::{Serialize, Serializer};
use sigledger_core::rules::Violation;
use sigledger_core::text::visible;

use crate::Verdict;

/// Why the evidence does not hold, or could not be judged. Its texts are safe to print.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Failure {
    /// What sort of failure it is.
    pub kind: Kind,
    /// The entry at fault, if it is one entry.
    pub index: Option<u64>,
    /// The stable name of the rule, or of the warning.
    pub rule: Option<String>,
    /// What would have kept the rule.
    pub expected: Option<String>,
    /// What was there.
    pub found: Option<String>,
    /// What it means, for people.
    pub message: Box<str>,
}

/// What sort of failure it is.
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
    /// The evidence, or the earlier checkpoint, is by another key.
    WrongKey,
    /// The ledger key signed a history that the rules forbid.
    BrokenRule,
    /// The policy's witnesses have not cosigned the evidence.
    Unwitnessed,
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
    /// The stable name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tampering => "tampering",
            Self::Truncation => "truncation",
            Self::Rollback => "rollback",
            Self::Fork => "fork",
            Self::WrongKey => "wrong_key",
            Self::BrokenRule => "broken_rule",
            Self::Unwitnessed => "unwitnessed",
            Self::Warning => "warning",
            Self::NewerVersion => "newer_version",
            Self::PartialEvidence => "partial_evidence",
            Self::HistoryLost => "history_lost",
            Self::ContentMissing => "content_missing",
            Self::Unreadable => "unreadable",
            Self::Usage => "usage",
        }
    }

    /// The verdict that it leads to.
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
    /// A failure that names no entry and no rule.
    pub fn new(kind: Kind, message: impl Display) -> Self {
        let message = shown(message).into();
        Self { kind, index: None, rule: None, expected: None, found: None, message }
    }

    pub(crate) fn unreadable(what: impl Display, cause: impl Display) -> Self {
        Self::new(Kind::Unreadable, format_args!("cannot read {what}: {cause}"))
    }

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

    pub(crate) fn rule(self, name: &str, expected: impl Display, found: impl Display) -> Self {
        let (expected, found) = (Some(shown(expected)), Some(shown(found)));
        Self { rule: Some(name.to_owned()), expected, found, ..self }
    }

    pub(crate) fn at(self, index: u64) -> Self {
        Self { index: Some(index), ..self }
    }
}

fn shown(text: impl Display) -> String {
    visible(&text.to_string()).chars().take(2000).collect()
}
