//! Signing in: a password or an invitation, and then a one-time code.

use std::net::IpAddr;

use sigledger_api::access::{Acceptance, SignIn};
use sigledger_api::host;
use sigledger_core::access::{Method, MfaEnrolled, MfaReset, PasswordSet, SignedIn, SignedOut};
use sigledger_core::{Actor, Draft, Event, Id, text};
use sigledger_runtime::callers::{Session, SetCookie, Stage};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

use super::context::AccessContext;
use super::password::{self, Hashed};
use super::totp::Authenticator;
use super::{invitation, throttle};
use crate::sso::ldap::sign_in;
use crate::sso::{self, admit};

/// Whose password was right.
enum Holder<'a> {
    Local(&'a Id),
    Directory(Box<(sso::Provider, admit::Vouched)>),
}

/// The answer, and the time that it takes, are the same whether or not there is such an account.
pub(crate) async fn with_password(
    context: &AccessContext,
    address: Option<IpAddr>,
    given: &SignIn,
) -> Answer<Session> {
    let ((view, _), email) = (context.read()?, given.email.trim().to_lowercase());
    context.count_sign_in(address)?;
    let (holders, is_local) = names::holders_of(&view, &email);
    let has_password =
        |id: &&Id| view.state().access().operator(id).is_some_and(|it| it.factors.password);
    let operator = holders.first().filter(|_| holders.len() == 1).filter(has_password);
    let check = async {
        if password::is_right(context, operator, &given.password).await? {
            return Ok(operator.map(Holder::Local));
        }
        // A local account's address is no directory's, and its password is never sent to one.
        let password = (!is_local).then_some(given.password.as_str());
        let known = sign_in::directory_knows(context, &email, password).await?;
        Ok(known.map(|known| Holder::Directory(Box::new(known))))
    };
    let wrong = "The e-mail address or the password is wrong.";
    match guess(context, &format!("password of {email}"), wrong, check).await? {
        Holder::Local(operator) => after_password(context, &view, operator).await,
        Holder::Directory(known) => admit::admit(context, &known.0, known.1).await,
    }
}

pub(crate) async fn with_invitation(
    context: &AccessContext,
    address: Option<IpAddr>,
    given: &Acceptance,
) -> Answer<Session> {
    context.count_sign_in(address)?;
    let code = text::word(&given.code);
    invitation::holder(context, &code)?;
    let hashed = Hashed::new(&given.password).await?;
    let (view, operator) = {
        let _alone = context.lock_accounts().await?;
        let operator = invitation::holder(context, &code)?;
        context.append(hashed.add(context, own(&operator, PasswordSet {}), &operator)?).await?;
        (context.ledger.view()?, operator)
    };
    after_password(context, &view, &operator).await
}

/// Finishes a sign-in. If that sets up an authenticator, it returns the recovery codes too.
pub(crate) async fn with_code(
    context: &AccessContext,
    session: &Session,
    code: &str,
) -> Answer<(Session, Vec<String>)> {
    let _alone = context.lock_accounts().await?;
    let ((view, now), operator) = (context.read()?, &session.operator);
    session.check_against(view.state(), now)?;
    let (mut authenticator, mut proposal, mut codes) = match session.stage {
        Stage::Enroll(seed) => {
            let replaces = super::operators::show_operator(&view, operator)?.totp;
            let before =
                if replaces { own(operator, MfaReset::default()) } else { Proposal::default() };
            let enrolled = Draft::new(session.actor(), operator, MfaEnrolled {});
            (Authenticator::new(seed), before.draft(enrolled), Vec::new())
        }
        Stage::Code => (Authenticator::read(context, operator)?, Proposal::default(), Vec::new()),
        Stage::Done => return Ok((session.clone(), Vec::new())),
    };
    let method = spend(context, operator, &mut authenticator, code).await?;
    if matches!(session.stage, Stage::Enroll(_)) {
        codes = authenticator.make_recovery_codes()?;
    }
    proposal = proposal.draft(Draft::new(session.actor(), operator, SignedIn::by(method)));
    context.append(authenticator.add(context, proposal, operator)?).await?;
    session.end(context)?;
    Ok((Session::start(context, context.ledger.view()?.state(), operator, Stage::Done)?, codes))
}

/// The cookie stops working even if the entry cannot be written.
pub(crate) async fn sign_out(context: &AccessContext, session: &Session) -> Answer<SetCookie> {
    let cleared = session.end(context)?;
    if session.check_done().is_ok() {
        context.append(own(&session.operator, SignedOut {})).await?;
    }
    Ok(cleared)
}

/// Starts the session of an operator whose password was right in `view`.
pub(crate) async fn after_password(
    context: &AccessContext,
    view: &View,
    operator: &Id,
) -> Answer<Session> {
    let account = view.state().access().operator(operator);
    let factors = account.map(|it| it.factors.clone()).unwrap_or_default();
    let is_local = account.is_some_and(|it| it.provider.is_none());
    let stage = match (factors.totp, factors.mfa_waived) {
        (true, _) => Stage::Code,
        (false, false) => Stage::Enroll(host::random().map_err(Refusal::internal)?),
        (false, true) => {
            let method = if is_local { Method::Password } else { Method::Ldap };
            context.append(own(operator, SignedIn::by(method))).await?;
            Stage::Done
        }
    };
    Session::start(context, view.state(), operator, stage)
}

pub(crate) async fn spend(
    context: &AccessContext,
    operator: &Id,
    authenticator: &mut Authenticator,
    code: &str,
) -> Answer<Method> {
    let wrong = "The code is wrong, or has been used. Each works once: wait for the next.";
    let check = async { Ok(authenticator.spend(code, context.ledger.now())) };
    guess(context, &format!("code of {operator}"), wrong, check).await.map_err(|it| it.at("code"))
}

/// One throttled try at a secret.
pub(crate) async fn guess<T, F: Future<Output = Answer<Option<T>>>>(
    context: &AccessContext,
    target: &str,
    wrong: &str,
    check: F,
) -> Answer<T> {
    throttle::charge(context, target)?;
    let found = check.await?.ok_or_else(|| Refusal::unauthorized("sign_in_failed", wrong))?;
    throttle::forgive(context, target).map(|()| found)
}

/// An entry that an operator makes about themselves.
pub(crate) fn own(operator: &Id, event: impl Into<Event>) -> Proposal {
    Draft::new(Actor::Operator(operator.clone()), operator, event).into()
}
