//! Named rules, and the error that reports a broken one.

use std::fmt::Display;

use super::refusal::Wording;
use crate::text;

/// A condition that every valid ledger meets.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The rule's stable name.
    pub name: &'static str,
    /// What the rule requires, in a sentence.
    pub text: &'static str,
    /// What a person is told when the rule refuses them. See [`Violation::refusal`].
    pub(crate) refusal: &'static str,
}

impl Rule {
    /// Reports this rule as broken. Both values are made safe to print.
    pub fn broken(&'static self, expected: impl Display, found: impl Display) -> Violation {
        Violation {
            rule: self,
            expected: printable(expected),
            found: printable(found),
            wording: Box::default(),
        }
    }

    pub(crate) fn same<T: PartialEq + Display>(
        &'static self,
        expected: T,
        found: T,
    ) -> Result<(), Violation> {
        if expected == found { Ok(()) } else { Err(self.broken(expected, found)) }
    }
}

/// A broken rule. Its `Display` form is for logs, and for a sensor that refuses what it was sent.
/// [`Self::refusal`] is for the person whose request broke it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} ({}: it needs {expected}, but has {found})", self.summary(), rule.name)]
#[non_exhaustive]
pub struct Violation {
    /// The rule.
    pub rule: &'static Rule,
    /// What the rule required.
    pub expected: String,
    /// What was found instead.
    pub found: String,
    pub(super) wording: Box<Wording>,
}

/// Escapes a value and cuts it short, since it may come from a request.
pub(super) fn printable(value: impl Display) -> String {
    text::visible(&value.to_string()).chars().take(400).collect()
}

/// Shows an absent value as `none`.
#[derive(PartialEq)]
pub(crate) struct OrNone<T>(pub(crate) Option<T>);

impl<T: Display> Display for OrNone<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.write_str("none"),
        }
    }
}
