//! Correcting the ledger's time when the clock is behind it.
//!
//! Either the clock was set back, or it ran ahead and is now right again. The console cannot tell
//! which, so it keeps to the ledger's time until an admin records a correction.

use axum::http::StatusCode;
use sigledger_api::license::ClockCorrection;
use sigledger_core::ledger::ClockCorrected;
use sigledger_core::{Draft, Receipt};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal};

/// Sets the ledger's time back to the clock's. It is refused unless the clock is behind the ledger.
pub(crate) async fn correct(
    runtime: &Runtime,
    caller: &Admin,
    correction: ClockCorrection,
) -> Answer<Receipt> {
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
    receipt.await
}
