//! What an admin can do to an operator's second factor.

use sigledger_api::access::Waiver;
use sigledger_api::withdrawal::Removal;
use sigledger_core::access::{MfaReset, MfaWaived};
use sigledger_core::{Draft, Receipt};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::Answer;
use sigledger_runtime::{Runtime, names};

use super::dependents::reset_sign_in;

/// Removes an operator's authenticator, recovery codes and passkeys.
pub(crate) async fn reset(
    runtime: &Runtime,
    caller: &Admin,
    operator: &str,
    removal: Removal,
) -> Answer<Receipt> {
    caller.check_recent_for(&removal)?;
    let _accounts_lock = runtime.lock_accounts().await?;
    let Removal { reason, keep } = &removal;
    let receipt = caller.append(&removal, |view, now| {
        let id = names::unique(view, now, "operator", operator)?;
        let proposal = reset_sign_in(caller, (view, now), &id, keep, reason.as_ref())?;
        Ok(proposal.draft(Draft::new(caller.actor(), &id, MfaReset { reason: reason.clone() })))
    });
    receipt.await
}

/// Lets an operator sign in without an authenticator, or requires one again.
pub(crate) async fn waive(
    runtime: &Runtime,
    caller: &Admin,
    operator: &str,
    Waiver { waived, reason }: Waiver,
) -> Answer<Receipt> {
    let event = MfaWaived { waived, reason };
    caller.check_recent_for(&event)?;
    let _accounts_lock = runtime.lock_accounts().await?;
    caller.decide("operator", operator, event).await
}
