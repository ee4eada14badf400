//! A clock that is behind the ledger. Either it was set back, or it ran ahead and has come home; the
//! console cannot tell which, so it keeps to the ledger's time until an admin says, on the record.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_api::alert::Finding;
use sigledger_api::license::ClockCorrection;
use sigledger_core::ledger::ClockCorrected;
use sigledger_core::{Draft, Receipt, State, Subject};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Routes};
use sigledger_runtime::{Runtime, Shared};
use utoipa_axum::routes;

/// Time services step a clock by less than this, and the ledger just waits for it.
const TOLERANCE: Duration = Duration::from_secs(60);

pub(crate) fn routes() -> Routes<Runtime> {
    Routes::new().routes(routes!(correct_clock))
}

pub(crate) fn alert(runtime: &Runtime, state: &State) -> Option<Finding> {
    let last = state.at();
    (last.since(runtime.ledger.now()) > TOLERANCE).then(|| Finding {
        code: "clock_behind".to_owned(),
        subject: Subject::ledger(),
        detail: format!(
            "The clock is behind the last entry, of {last}, and the ledger's time stands still there. \
             Set the clock right. If it is right now and ran ahead before, run `sigledger clock correct`."
        ),
    })
}

/// Set the ledger's time back to the clock's
#[utoipa::path(post, path = "/api/v1/clock/correct", security(("api_key" = ["admin"])), request_body = ClockCorrection,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn correct_clock(
    axum::extract::State(runtime): Shared,
    caller: Admin,
    Body(correction): Body<ClockCorrection>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&correction, |view, _| {
        if runtime.ledger.now() >= view.state().at() {
            let detail = "The clock is not behind the ledger, so there is nothing to correct.";
            return Err(Refusal::new(StatusCode::CONFLICT, "clock_not_behind", detail));
        }
        Ok(Draft::about_ledger(
            caller.actor(),
            ClockCorrected { reason: correction.reason.clone() },
        ))
    });
    receipt.await.map(Created)
}
