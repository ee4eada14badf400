//! Reads an extract's scope ahead of the replay, for answers that are written while the evidence is
//! still being checked.

use sigledger_core::ledger::Extract;
use sigledger_replay::layout::SCOPE;
use sigledger_replay::{EvidenceSource, Failure, Report, Scope};

use crate::Window;

/// The scope that an extract or a receipt claims, not yet checked. A whole ledger has none.
pub(crate) struct ClaimedScope(Option<Scope>);

impl ClaimedScope {
    /// Reads the scope. An error is ignored here, because the replay will report it.
    pub(crate) fn of(source: &dyn EvidenceSource) -> Self {
        Self(source.open().and_then(|evidence| evidence.scope()).ok().flatten())
    }

    /// Closes the open ends of `asked` with the extract's period, if it has one. This keeps out the
    /// key history and the entry on each side of the period, which the extract also holds. The
    /// start stays open if the extract begins with entry 0.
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
