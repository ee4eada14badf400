//! Named rules, and the error that reports a broken one.

use std::fmt::Display;

use crate::text;

/// A condition that every valid ledger meets.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The rule's stable name.
    pub name: &'static str,
    /// What the rule requires, in a sentence.
    pub text: &'static str,
}

impl Rule {
    /// Reports this rule as broken. Both values are made safe to print.
    pub fn broken(&'static self, expected: impl Display, found: impl Display) -> Violation {
        let show = |value: &dyn Display| {
            text::visible(&value.to_string()).chars().take(400).collect::<String>()
        };
        Violation { rule: self, expected: show(&expected), found: show(&found) }
    }

    pub(crate) fn same<T: PartialEq + Display>(
        &'static self,
        expected: T,
        found: T,
    ) -> Result<(), Violation> {
        if expected == found { Ok(()) } else { Err(self.broken(expected, found)) }
    }
}

/// A broken rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: expected {expected}, found {found}", rule.name)]
#[non_exhaustive]
pub struct Violation {
    /// The rule.
    pub rule: &'static Rule,
    /// What the rule required.
    pub expected: String,
    /// What was found instead.
    pub found: String,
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
