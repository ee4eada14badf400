//! The time that the ledger covers, and the refusal of a question that goes beyond it.

use axum::http::StatusCode;
use sigledger_core::Timestamp;
use sigledger_runtime::http::Refusal;
use sigledger_store::View;
use sigledger_verify::{Coverage, Failure, Kind, PERIOD_COVERED};

/// A running console knows that nothing has happened between its last entry and now.
pub(crate) fn coverage(view: &View, now: Timestamp) -> Coverage {
    Coverage::of_ledger(view.state(), now.max(view.state().at()))
}

/// The answer for a question that the verifier's code has refused, or could not answer.
pub(crate) fn refuse(failure: Failure) -> Refusal {
    let detail = format!("Refused: {failure}.");
    match failure.kind {
        Kind::Usage if failure.rule.as_deref() == Some(PERIOD_COVERED) => {
            Refusal::bad_request("period_not_covered", detail)
        }
        Kind::Usage => Refusal::bad_request("query_invalid", detail),
        Kind::HistoryLost | Kind::ContentMissing => {
            Refusal::new(StatusCode::CONFLICT, "evidence_incomplete", failure)
        }
        kind => Refusal::internal(format!("the export's replay found {kind}: {failure}")),
    }
}
