//! The changes that operators make to their own accounts. Each change requires the password and a
//! one-time code again, so that a stolen cookie is not enough.

use std::time::Duration;

use sigledger_api::access::{Confirmation, CreatedApiKey, NewPassword, OwnApiKey};
use sigledger_core::access::{ApiKeyCreated, Method, PasswordSet, ProviderKind, SignedIn};
use sigledger_core::{Draft, Receipt};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Session, Stage, Viewer, check_recent};
use sigledger_runtime::cluster::AccountsLock;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;

use super::api_keys::{self, PERSONAL_KEY_LIFE};
use super::context::AccessContext;
use super::password::{self, PasswordHash};
use super::sign_in::{own_entry, spend_code, throttled};
use super::totp::Authenticator;

/// Changes the operator's password. That ends all their sessions, so a new one is returned.
pub(crate) async fn change_password(
    context: &AccessContext,
    session: &Session,
    new: &NewPassword,
) -> Answer<Session> {
    session.check_done()?;
    check_managed_here(context, session, None, "password")?;
    let (hashed, operator) = (PasswordHash::new(&new.new_password).await?, &session.operator);
    let proposal = hashed.add(context, own_entry(operator, PasswordSet {}), operator)?;
    let (_accounts_lock, _) = commit(context, session, &new.confirmation, proposal).await?;
    Session::start(context, context.ledger.view()?.state(), operator, Stage::Done)
}

/// Returns a session in which the operator sets up a new authenticator. The old authenticator works
/// until the new one is set up.
pub(crate) async fn change_mfa(
    context: &AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<Session> {
    check_managed_here(context, session, Some(ProviderKind::Ldap), "second factor")?;
    let _accounts_lock = reconfirm(context, session, given).await?;
    let stage = Stage::Enroll(host::random().map_err(Refusal::internal)?);
    Session::start(context, context.ledger.view()?.state(), &session.operator, stage)?
        .interrupt(context, session)
}

/// Creates an API key for the operator who is signed in.
pub(crate) async fn create_api_key(
    context: &AccessContext,
    session: &Session,
    caller: &Viewer,
    new: &OwnApiKey,
) -> Answer<CreatedApiKey> {
    if caller.actor() != session.actor() {
        return Err(Refusal::unauthorized("sign_in_required", "Send the cookie, and no API key."));
    }
    let (key, (view, now)) = (api_keys::new_secret(caller)?, context.read()?);
    let life = new.ttl_seconds.map_or(PERSONAL_KEY_LIFE, Duration::from_secs);
    let expires_at = Some(now + life);
    let event = ApiKeyCreated {
        name: new.name.clone(),
        operator: session.operator.clone(),
        role: new.role.unwrap_or(view.state().access().principal(&session.actor(), now)?.role),
        source: None,
        expires_at,
    };
    let proposal =
        context.credentials.add(Draft::new(session.actor(), &key.id, event).into(), &key);
    let receipt = async {
        if view.state().signing().enabled().is_none() {
            return Ok(commit(context, session, &new.confirmation, proposal).await?.1);
        }
        // The first request uses up the one-time code, so its repeats are not confirmed again.
        let request = (&new.name, new.role, new.ttl_seconds);
        if let Some(first) = caller.answered(&request)? {
            return Ok(first);
        }
        caller.check_not_waiting(&request)?;
        drop(reconfirm(context, session, &new.confirmation).await?);
        caller.append(&request, |_, _| Ok(proposal)).await
    };
    api_keys::created(caller, receipt.await)
}

/// Checks the password and the code for a change whose own entry is written later. The code is used
/// up now, together with a sign-in entry.
pub(crate) async fn reconfirm<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<AccountsLock<'a>> {
    let (lock, spent) = confirm(context, session, given).await?;
    if let Some((authenticator, method)) = spent {
        let signed_in = own_entry(&session.operator, SignedIn::by(method));
        context.append(authenticator.add(context, signed_in, &session.operator)?).await?;
    }
    Ok(lock)
}

/// Refuses an account that an identity provider manages, unless the provider is of the kind `also`.
/// `what` names the thing to change, for the message.
fn check_managed_here(
    runtime: &Runtime,
    session: &Session,
    also: Option<ProviderKind>,
    what: &str,
) -> Answer<()> {
    let me = super::operators::show_operator(&*runtime.ledger.view()?, &session.operator)?;
    let Some(provider) = me.provider.filter(|provider| Some(provider.kind) != also) else {
        return Ok(());
    };
    let detail = format!("Change your {what} at your provider, {}.", provider.id);
    Err(Refusal::new(axum::http::StatusCode::CONFLICT, "managed_by_provider", detail))
}

/// Checks the password and the code, then appends the proposal and uses up the code in one commit.
async fn commit<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
    proposal: Proposal,
) -> Answer<(AccountsLock<'a>, Receipt)> {
    let (lock, spent) = confirm(context, session, given).await?;
    let proposal = match spent {
        Some((authenticator, _)) => authenticator.add(context, proposal, &session.operator)?,
        None => proposal,
    };
    Ok((lock, context.append(proposal).await?))
}

/// Checks the password and the code, and returns the authenticator with that code used up. The
/// accounts lock is taken only after the password check, so that a slow directory delays nobody
/// else.
async fn confirm<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<(AccountsLock<'a>, Option<(Authenticator, Method)>)> {
    check_password(context, session, &given.password).await?;
    let lock = context.lock_accounts().await?;
    let ((view, now), operator) = (context.read()?, &session.operator);
    session.check_against(view.state(), now)?;
    if !super::operators::show_operator(&view, operator)?.totp {
        return Ok((lock, None));
    }
    let mut authenticator = Authenticator::read(context, operator)?;
    let method = spend_code(context, operator, &mut authenticator, &given.code).await?;
    Ok((lock, Some((authenticator, method))))
}

async fn check_password(context: &AccessContext, session: &Session, given: &str) -> Answer<()> {
    let ((view, now), operator) = (context.read()?, &session.operator);
    session.check_done()?;
    session.check_against(view.state(), now)?;
    let account =
        view.state().access().operator(operator).filter(|account| account.provider.is_some());
    if account.is_some_and(|account| account.provider_kind() != Some(ProviderKind::Ldap)) {
        // An OIDC or SAML account has no password here, so a recent sign-in is required in its
        // place.
        return check_recent(context, session.started);
    }
    let check = async {
        let right = match account {
            Some(account) => {
                context.identity_providers.confirm_password(context, account, given).await?
            }
            None => password::is_right(context, Some(operator), given).await?,
        };
        Ok(right.then_some(()))
    };
    throttled(context, &format!("confirmation of {operator}"), "The password is wrong.", check)
        .await
        .map_err(|refusal| refusal.at("password"))
}
