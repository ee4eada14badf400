//! What an operator does to their own account. Each change takes the password and a code again, so
//! that a stolen cookie is not enough.

use std::time::Duration;

use sigledger_api::access::{Confirmation, CreatedApiKey, NewPassword, OwnApiKey};
use sigledger_api::host;
use sigledger_core::access::{ApiKeyCreated, Method, PasswordSet, ProviderKind, SignedIn};
use sigledger_core::{Digest, Draft, Receipt};
use sigledger_store::Proposal;

use super::ApiKeySecret;
use super::api_keys::PERSONAL_KEY_LIFE;
use super::caller::check_recent;
use super::password::{self, Hashed};
use super::session::{Session, Stage};
use super::sign_in::{guess, own, spend};
use super::totp::Authenticator;
use crate::console::cluster::Alone;
use crate::console::http::{Answer, Refusal};
use crate::console::{Console, sso};

/// Ends every session of the account, and returns a new one.
pub(crate) async fn change_password(
    console: &Console,
    session: &Session,
    new: &NewPassword,
) -> Answer<Session> {
    session.check_done()?;
    check_managed_here(console, session, None, "password")?;
    let (hashed, operator) = (Hashed::new(&new.new_password).await?, &session.operator);
    let proposal = hashed.add(console, own(operator, PasswordSet {}), operator)?;
    let (_alone, _) = commit(console, session, &new.confirmation, proposal).await?;
    Session::start(console, console.ledger.view()?.state(), operator, Stage::Done)
}

/// Returns the session that sets up a new authenticator. Any old one stays until that is done.
pub(crate) async fn change_mfa(
    console: &Console,
    session: &Session,
    given: &Confirmation,
) -> Answer<Session> {
    check_managed_here(console, session, Some(ProviderKind::Ldap), "second factor")?;
    let _alone = reconfirm(console, session, given).await?;
    let stage = Stage::Enroll(host::random().map_err(Refusal::internal)?);
    Session::start(console, console.ledger.view()?.state(), &session.operator, stage)
}

pub(crate) async fn create_api_key(
    console: &Console,
    session: &Session,
    new: &OwnApiKey,
) -> Answer<CreatedApiKey> {
    let random = || host::random().map_err(Refusal::internal);
    let (key, (view, now)) =
        (ApiKeySecret::new(Digest(random()?).into(), &random()?), console.read()?);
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
        console.credentials.add(Draft::new(session.actor(), &key.id, event).into(), &key);
    let (_alone, receipt) = commit(console, session, &new.confirmation, proposal).await?;
    Ok(CreatedApiKey { api_key: key.text.to_string(), id: key.id, expires_at, receipt })
}

/// For a change whose own entry comes later: the code is spent with a sign-in.
pub(super) async fn reconfirm<'a>(
    console: &'a Console,
    session: &Session,
    given: &Confirmation,
) -> Answer<Alone<'a>> {
    let (alone, spent) = confirm(console, session, given).await?;
    if let Some((authenticator, method)) = spent {
        let signed_in = own(&session.operator, SignedIn::by(method));
        console.append(authenticator.add(console, signed_in, &session.operator)?).await?;
    }
    Ok(alone)
}

/// Refuses a provider's account, unless the provider is of the kind `also`.
fn check_managed_here(
    console: &Console,
    session: &Session,
    also: Option<ProviderKind>,
    what: &str,
) -> Answer<()> {
    let me = super::show_operator(&*console.ledger.view()?, &session.operator)?;
    let Some(provider) = me.provider.filter(|it| Some(it.kind) != also) else { return Ok(()) };
    let detail = format!("Change your {what} at your provider, {}.", provider.id);
    Err(Refusal::new(axum::http::StatusCode::CONFLICT, "managed_by_provider", detail))
}

/// Appends the proposal, and spends the code with it.
async fn commit<'a>(
    console: &'a Console,
    session: &Session,
    given: &Confirmation,
    proposal: Proposal,
) -> Answer<(Alone<'a>, Receipt)> {
    let (alone, spent) = confirm(console, session, given).await?;
    let proposal = match spent {
        Some((authenticator, _)) => authenticator.add(console, proposal, &session.operator)?,
        None => proposal,
    };
    Ok((alone, console.append(proposal).await?))
}

/// Checks the password and the code, and returns the authenticator as that leaves it. The lock on
/// accounts is taken between the two, so that a slow directory holds up nobody else.
async fn confirm<'a>(
    console: &'a Console,
    session: &Session,
    given: &Confirmation,
) -> Answer<(Alone<'a>, Option<(Authenticator, Method)>)> {
    check_password(console, session, &given.password).await?;
    let alone = console.lock_accounts().await?;
    let ((view, now), operator) = (console.read()?, &session.operator);
    session.check_against(view.state(), now)?;
    if !super::show_operator(&view, operator)?.totp {
        return Ok((alone, None));
    }
    let mut authenticator = Authenticator::read(console, operator)?;
    let method = spend(console, operator, &mut authenticator, &given.code).await?;
    Ok((alone, Some((authenticator, method))))
}

async fn check_password(console: &Console, session: &Session, given: &str) -> Answer<()> {
    let ((view, now), operator) = (console.read()?, &session.operator);
    session.check_done()?;
    session.check_against(view.state(), now)?;
    let account = view.state().access().operator(operator).filter(|it| it.provider.is_some());
    if account.is_some_and(|it| it.provider_kind() != Some(ProviderKind::Ldap)) {
        // It has no password here. Its provider has just asked for whatever it asks for.
        return check_recent(console, session.started);
    }
    let check = async {
        let right = match account {
            Some(account) => sso::is_directory_password(console, account, given).await?,
            None => password::is_right(console, Some(operator), given).await?,
        };
        Ok(right.then_some(()))
    };
    guess(console, &format!("confirmation of {operator}"), "The password is wrong.", check)
        .await
        .map_err(|it| it.at("password"))
}
