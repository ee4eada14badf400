//! Finding the erasures that the ledger records.

use sigledger_core::approval::ScriptErased;
use sigledger_core::ledger::BlobErased;
use sigledger_core::{BlobRef, EventType, Id, Subject};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_store::{Query, Term};

use crate::log::context::LogContext;

/// An entry that erased a blob.
pub(crate) struct Erasure {
    pub(crate) index: u64,
    pub(crate) blob: BlobRef,
    /// The sensor whose address the blob held, if it held one.
    pub(crate) sensor: Option<Id>,
}

/// A search filter that matches every type of erasure.
pub(crate) fn any_erasure() -> Vec<Term> {
    [BlobErased::NAME, ScriptErased::NAME].map(|name| Term::Type(name.into())).into()
}

/// The erasures after the entry `after`, or all of them, oldest first.
pub(crate) fn erasures(context: &LogContext, after: Option<u64>) -> Answer<Vec<Erasure>> {
    let view = context.ledger.view()?;
    let filters = vec![any_erasure()];
    let found = view.search(&Query { filters, after, limit: usize::MAX, ..Query::default() })?;
    let read = |index| {
        let entry = entry_at(&view, index)?;
        let of = entry.event().get::<BlobErased>().map(|erased| &erased.of);
        let sensor = of.filter(|of| of.kind() == "sensor").map(Subject::id);
        Ok(entry.event().erases().map(|blob| Erasure { index, blob, sensor }))
    };
    found.into_iter().map(read).filter_map(Result::transpose).collect()
}
