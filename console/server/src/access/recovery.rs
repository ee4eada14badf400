//! The way back in after a reset, for the holder of the API key that it printed.

use std::net::IpAddr;

use axum::http::StatusCode;
use sigledger_core::access::Role;
use sigledger_core::{Actor, text};
use sigledger_runtime::callers::Session;
use sigledger_runtime::http::{Answer, Refusal};

use super::context::AccessContext;
use super::invitation::invite_and_accept;
use super::password::Hashed;
use super::sign_in;

/// Whether there has been a reset, and no admin has a password.
pub(crate) fn is_due(context: &AccessContext) -> bool {
    !context.is_locked()
        && context.ledger.view().is_ok_and(|view| {
            let mut operators = view.state().access().operators();
            view.state().last_recovery().is_some()
                && !operators
                    .any(|(_, it)| it.role == Role::Admin && !it.disabled && it.factors.password)
        })
}

/// Gives the owner of an admin's API key a password, as that key could by inviting them.
pub(crate) async fn with_api_key(
    context: &AccessContext,
    address: Option<IpAddr>,
    api_key: &str,
    email: &str,
    password: &str,
) -> Answer<Session> {
    context.count_sign_in(address)?;
    // The whole line that `reset` prints will do.
    let api_key = text::word(api_key.rsplit('=').next().unwrap_or(api_key));
    let actor = context.credentials.check(&api_key)?.map(Actor::ApiKey).ok_or_else(|| {
        let detail = "That is not the API key that `sigledger reset` printed. If it is lost, stop \
                      the console, and make another with `sigledger admin-key`.";
        Refusal::unauthorized("sign_in_failed", detail)
    })?;
    let hashed = Hashed::new(password).await?;
    let (view, admin) = {
        let _alone = context.lock_accounts().await?;
        if !is_due(context) {
            let detail = "No admin waits to be recovered. Sign in, or ask for an invitation.";
            return Err(Refusal::new(StatusCode::CONFLICT, "recovery_not_needed", detail));
        }
        let (view, now) = context.read()?;
        let principal = view.state().access().principal(&actor, now)?;
        principal.require(Role::Admin)?;
        let admin = principal.operator;
        let proposal = invite_and_accept(&actor, &view, &admin, email, now)?;
        context.append(hashed.add(context, proposal, &admin)?).await?;
        (context.ledger.view()?, admin)
    };
    sign_in::after_password(context, &view, &admin).await
}
