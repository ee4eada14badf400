//! Giving an admin a password after `sigledger reset`, with the API key that the reset printed.

use std::net::IpAddr;

use axum::http::StatusCode;
use sigledger_core::access::{PasswordSet, Role};
use sigledger_core::{Actor, Id, State, Timestamp, text};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Session;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::{Proposal, View};

use super::context::AccessContext;
use super::invitation::{invite_and_accept, read_email};
use super::operators::show_operator;
use super::password::PasswordHash;
use super::sign_in;

/// Whether there has been a reset, and no admin has a password.
pub(crate) fn is_due(runtime: &Runtime) -> bool {
    !runtime.is_locked() && runtime.ledger.view().is_ok_and(|view| is_due_in(view.state()))
}

/// Like [`is_due`], for a command that has opened only the ledger.
pub(crate) fn is_due_in(state: &State) -> bool {
    state.last_recovery().is_some()
        && !state.access().operators().any(|(_, operator)| {
            operator.role == Role::Admin && !operator.disabled && operator.factors.password
        })
}

/// Sets a password for the owner of an admin's API key, and signs them in. This grants nothing new:
/// the key could already invite its owner, or with signing on the recovery key has done so.
pub(crate) async fn with_api_key(
    context: &AccessContext,
    address: Option<IpAddr>,
    api_key: &str,
    email: &str,
    password: &str,
) -> Answer<Session> {
    context.count_sign_in(address)?;
    // The whole `export` line that `reset` prints is accepted too.
    let api_key = text::word(api_key.rsplit('=').next().unwrap_or(api_key));
    let actor = context.credentials.check(&api_key)?.map(Actor::ApiKey).ok_or_else(|| {
        let detail = "That is not the API key that `sigledger reset` printed. If it is lost, stop \
                      the console, and make another with `sigledger admin-key`.";
        Refusal::unauthorized("sign_in_failed", detail)
    })?;
    let hashed = PasswordHash::new(password).await?;
    let (view, admin) = {
        let _accounts_lock = context.lock_accounts().await?;
        if !is_due(context) {
            let detail = "No admin waits to be recovered. Sign in, or ask for an invitation.";
            return Err(Refusal::new(StatusCode::CONFLICT, "recovery_not_needed", detail));
        }
        let (view, now) = context.read()?;
        let principal = view.state().access().principal(&actor, now)?;
        principal.require(Role::Admin)?;
        let admin = principal.operator;
        let proposal = match view.state().signing().enabled() {
            Some(_) => accept_signed_invitation(&view, now, &admin, email)?,
            None => invite_and_accept(&actor, &view, &admin, email, now)?,
        };
        context.append(hashed.add(context, proposal, &admin)?).await?;
        (context.ledger.view()?, admin)
    };
    sign_in::after_password(context, &view, &admin).await
}

/// Proposes the acceptance of the invitation that the reset signed. The page cannot invite anyone or
/// change an address, because those steps need signatures.
fn accept_signed_invitation(
    view: &View,
    now: Timestamp,
    admin: &Id,
    email: &str,
) -> Answer<Proposal> {
    let account = view.state().access().operator(admin);
    let invitation = account.and_then(|account| account.factors.invitation.as_ref());
    if invitation.is_none_or(|(_, end)| now >= *end) {
        let detail = "Signing is on, and this admin has no open invitation. Stop the console, run \
                      `sigledger admin-key --recovery-key-file FILE --email ADDRESS`, and use the API key that it prints.";
        return Err(Refusal::unauthorized("invitation_invalid", detail));
    }
    if show_operator(view, admin)?.email != Some(read_email(email)?) {
        let detail = "Signing is on, so the address cannot be changed here. Give the one that the account has.";
        return Err(Refusal::bad_request("email_invalid", detail));
    }
    Ok(sign_in::own_entry(admin, PasswordSet {}))
}
