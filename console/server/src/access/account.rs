//! What an operator does to their own account. Each change takes the password and a code again, so
//! that a stolen cookie is not enough.

use std::time::Duration;

use sigledger_api::access::{Confirmation, CreatedApiKey, NewPassword, OwnApiKey};
use sigledger_api::host;
use sigledger_core::access::{ApiKeyCreated, Method, PasswordSet, ProviderKind, SignedIn};
use sigledger_core::{Digest, Draft, Receipt};
use sigledger_runtime::callers::{ApiKeySecret, Session, Stage, check_recent};
use sigledger_runtime::cluster::AccountsLock;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;

use super::api_keys::PERSONAL_KEY_LIFE;
use super::context::AccessContext;
use super::password::{self, Hashed};
use super::sign_in::{guess, own, spend};
use super::totp::Authenticator;
use crate::sso::ldap::sign_in;

/// Ends every session of the account, and returns a new one.
pub(crate) async fn change_password(
    context: &AccessContext,
    session: &Session,
    new: &NewPassword,
) -> Answer<Session> {
    session.check_done()?;
    check_managed_here(context, session, None, "password")?;
    let (hashed, operator) = (Hashed::new(&new.new_password).await?, &session.operator);
    let proposal = hashed.add(context, own(operator, PasswordSet {}), operator)?;
    let (_alone, _) = commit(context, session, &new.confirmation, proposal).await?;
    Session::start(context, context.ledger.view()?.state(), operator, Stage::Done)
}

/// Returns the session that sets up a new authenticator. Any old one stays until that is done.
pub(crate) async fn change_mfa(
    context: &AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<Session> {
    check_managed_here(context, session, Some(ProviderKind::Ldap), "second factor")?;
    let _alone = reconfirm(context, session, given).await?;
    let stage = Stage::Enroll(host::random().map_err(Refusal::internal)?);
    Session::start(context, context.ledger.view()?.state(), &session.operator, stage)
}

pub(crate) async fn create_api_key(
    context: &AccessContext,
    session: &Session,
    new: &OwnApiKey,
) -> Answer<CreatedApiKey> {
    let random = || host::random().map_err(Refusal::internal);
    let (key, (view, now)) =
        (ApiKeySecret::new(Digest(random()?).into(), &random()?), context.read()?);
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
    let (_alone, receipt) = commit(context, session, &new.confirmation, proposal).await?;
    Ok(CreatedApiKey { api_key: key.text.to_string(), id: key.id, expires_at, receipt })
}

/// For a change whose own entry comes later: the code is spent with a sign-in.
pub(crate) async fn reconfirm<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<AccountsLock<'a>> {
    let (alone, spent) = confirm(context, session, given).await?;
    if let Some((authenticator, method)) = spent {
        let signed_in = own(&session.operator, SignedIn::by(method));
        context.append(authenticator.add(context, signed_in, &session.operator)?).await?;
    }
    Ok(alone)
}

/// Refuses a provider's account, unless the provider is of the kind `also`.
fn check_managed_here(
    context: &AccessContext,
    session: &Session,
    also: Option<ProviderKind>,
    what: &str,
) -> Answer<()> {
    let me = super::operators::show_operator(&*context.ledger.view()?, &session.operator)?;
    let Some(provider) = me.provider.filter(|it| Some(it.kind) != also) else { return Ok(()) };
    let detail = format!("Change your {what} at your provider, {}.", provider.id);
    Err(Refusal::new(axum::http::StatusCode::CONFLICT, "managed_by_provider", detail))
}

/// Appends the proposal, and spends the code with it.
async fn commit<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
    proposal: Proposal,
) -> Answer<(AccountsLock<'a>, Receipt)> {
    let (alone, spent) = confirm(context, session, given).await?;
    let proposal = match spent {
        Some((authenticator, _)) => authenticator.add(context, proposal, &session.operator)?,
        None => proposal,
    };
    Ok((alone, context.append(proposal).await?))
}

/// Checks the password and the code, and returns the authenticator as that leaves it. The lock on
/// accounts is taken between the two, so that a slow directory holds up nobody else.
async fn confirm<'a>(
    context: &'a AccessContext,
    session: &Session,
    given: &Confirmation,
) -> Answer<(AccountsLock<'a>, Option<(Authenticator, Method)>)> {
    check_password(context, session, &given.password).await?;
    let alone = context.lock_accounts().await?;
    let ((view, now), operator) = (context.read()?, &session.operator);
    session.check_against(view.state(), now)?;
    if !super::operators::show_operator(&view, operator)?.totp {
        return Ok((alone, None));
    }
    let mut authenticator = Authenticator::read(context, operator)?;
    let method = spend(context, operator, &mut authenticator, &given.code).await?;
    Ok((alone, Some((authenticator, method))))
}

async fn check_password(context: &AccessContext, session: &Session, given: &str) -> Answer<()> {
    let ((view, now), operator) = (context.read()?, &session.operator);
    session.check_done()?;
    session.check_against(view.state(), now)?;
    let account = view.state().access().operator(operator).filter(|it| it.provider.is_some());
    if account.is_some_and(|it| it.provider_kind() != Some(ProviderKind::Ldap)) {
        // It has no password here. Its provider has just asked for whatever it asks for.
        return check_recent(context, session.started);
    }
    let check = async {
        let right = match account {
            Some(account) => sign_in::is_directory_password(context, account, given).await?,
            None => password::is_right(context, Some(operator), given).await?,
        };
        Ok(right.then_some(()))
    };
    guess(context, &format!("confirmation of {operator}"), "The password is wrong.", check)
        .await
        .map_err(|it| it.at("password"))
}
