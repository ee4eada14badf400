//! What evidence says that it holds, for an answer that is written while the evidence is checked.

use sigledger_core::ledger::Extract;

use super::{SCOPE, Scope};
use crate::{Failure, Report, Source, Window};

/// The scope of an extract or a receipt, read before the replay. A whole ledger has none.
pub(crate) struct ClaimedScope(Option<Scope>);

impl ClaimedScope {
    /// If the scope cannot be read, the replay reports why.
    pub(crate) fn of(source: &Source) -> Self {
        Self(source.open().and_then(|evidence| evidence.scope()).ok().flatten())
    }

    /// Closes the open ends of `asked` with the period of a period's extract, which also holds the
    /// key history and an entry on each side. One that begins with entry 0 covers the ledger's start.
    pub(crate) fn narrow(&self, asked: Window) -> Window {
        match self.0 {
            Some(Scope { of: Some(Extract::Period { since, until }), first, .. }) => Window::new(
                asked.from.or((first > 0).then_some(since)),
                asked.until.or(Some(until)),
            ),
            _ => asked,
        }
    }

    /// Checks that this is the scope which the replay has found to be valid.
    pub(crate) fn confirm(&self, report: &Report) -> Result<(), Failure> {
        let outline = |scope: &Scope| (scope.of.clone(), scope.first);
        let checked = report.extract.as_ref().map(|partial| outline(&partial.scope));
        if self.0.as_ref().map(outline) == checked {
            return Ok(());
        }
        Err(Failure::unreadable(SCOPE, "it changed while it was being read"))
    }
}
