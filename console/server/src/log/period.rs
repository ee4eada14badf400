//! The time that the ledger covers, and the refusal of a question that goes beyond it.

use axum::http::StatusCode;
use sigledger_core::Timestamp;
use sigledger_replay::{Coverage, Failure, Kind};
use sigledger_runtime::http::Refusal;
use sigledger_store::View;
use sigledger_views::PERIOD_COVERED;

/// Returns the period that the ledger covers. It ends now, because a running console knows that
/// nothing has happened since its last entry.
pub(crate) fn coverage(view: &View, now: Timestamp) -> Coverage {
    Coverage::of_ledger(view.state(), now.max(view.state().at()))
}

/// Converts a failure of the verifier's code into a refusal.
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
