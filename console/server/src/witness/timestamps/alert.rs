//! The alert for a timestamp authority that fails.

use sigledger_api::alert::Finding;
use sigledger_core::Subject;

use super::stored::{FAILING, Failing};
use crate::witness::context::WitnessContext;

/// Returns the alert for an authority that has been failing for longer than a witness may.
pub(crate) fn finding(context: &WitnessContext) -> Option<Finding> {
    let host = context.witnessing.tsa.as_ref()?.host();
    // A failed read has been logged.
    let Failing { since, cause, .. } = context.notes.get(FAILING).ok()??;
    (context.ledger.now() > since + context.witnessing.lag).then(|| Finding {
        code: "timestamps_failing".into(),
        subject: Subject::ledger(),
        detail: format!("The timestamp authority {host} has been failing since {since}: {cause}."),
    })
}
