//! Signing in: a password or an invitation, and then a one-time code.

use std::net::IpAddr;

use sigledger_api::access::{Acceptance, SignIn};
use sigledger_api::host;
use sigledger_core::access::{Method, MfaEnrolled, MfaReset, PasswordSet, SignedIn, SignedOut};
use sigledger_core::{Actor, Draft, Event, Id, text};
use sigledger_store::{Proposal, View};

use super::password::{self, Hashed};
use super::session::{Session, SetCookie, Stage};
use super::totp::Authenticator;
use super::{invitation, throttle};
use crate::console::http::{Answer, Refusal};
use crate::console::{Console, names, sso};

/// Whose password was right.
enum Holder<'a> {
    Local(&'a Id),
    Directory(Box<(sso::Provider, sso::Vouched)>),
}

/// The answer, and the time that it takes, are the same whether or not there is such an account.
pub(crate) async fn with_password(
    console: &Console,
    address: Option<IpAddr>,
    given: &SignIn,
) -> Answer<Session> {
    let ((view, _), email) = (console.read()?, given.email.trim().to_lowercase());
    console.gate.pass_sign_in(address)?;
    let (holders, is_local) = names::holders_of(&view, &email);
    let has_password =
        |id: &&Id| view.state().access().operator(id).is_some_and(|it| it.factors.password);
    let operator = holders.first().filter(|_| holders.len() == 1).filter(has_password);
    let check = async {
        if password::is_right(console, operator, &given.password).await? {
            return Ok(operator.map(Holder::Local));
        }
        // A local account's address is no directory's, and its password is never sent to one.
        let password = (!is_local).then_some(given.password.as_str());
        let known = sso::directory_knows(console, &email, password).await?;
        Ok(known.map(|known| Holder::Directory(Box::new(known))))
    };
    let wrong = "The e-mail address or the password is wrong.";
    match guess(console, &format!("password of {email}"), wrong, check).await? {
        Holder::Local(operator) => after_password(console, &view, operator).await,
        Holder::Directory(known) => sso::admit(console, &known.0, known.1).await,
    }
}

pub(crate) async fn with_invitation(
    console: &Console,
    address: Option<IpAddr>,
    given: &Acceptance,
) -> Answer<Session> {
    console.gate.pass_sign_in(address)?;
    let code = text::word(&given.code);
    invitation::holder(console, &code)?;
    let hashed = Hashed::new(&given.password).await?;
    let (view, operator) = {
        let _alone = console.lock_accounts().await?;
        let operator = invitation::holder(console, &code)?;
        console.append(hashed.add(console, own(&operator, PasswordSet {}), &operator)?).await?;
        (console.ledger.view()?, operator)
    };
    after_password(console, &view, &operator).await
}

/// Finishes a sign-in. If that sets up an authenticator, it returns the recovery codes too.
pub(crate) async fn with_code(
    console: &Console,
    session: &Session,
    code: &str,
) -> Answer<(Session, Vec<String>)> {
    let _alone = console.lock_accounts().await?;
    let ((view, now), operator) = (console.read()?, &session.operator);
    session.check_against(view.state(), now)?;
    let (mut authenticator, mut proposal, mut codes) = match session.stage {
        Stage::Enroll(seed) => {
            let replaces = super::show_operator(&view, operator)?.totp;
            let before =
                if replaces { own(operator, MfaReset::default()) } else { Proposal::default() };
            let enrolled = Draft::new(session.actor(), operator, MfaEnrolled {});
            (Authenticator::new(seed), before.draft(enrolled), Vec::new())
        }
        Stage::Code => (Authenticator::read(console, operator)?, Proposal::default(), Vec::new()),
        Stage::Done => return Ok((session.clone(), Vec::new())),
    };
    let method = spend(console, operator, &mut authenticator, code).await?;
    if matches!(session.stage, Stage::Enroll(_)) {
        codes = authenticator.make_recovery_codes()?;
    }
    proposal = proposal.draft(Draft::new(session.actor(), operator, SignedIn::by(method)));
    console.append(authenticator.add(console, proposal, operator)?).await?;
    session.end(console)?;
    Ok((Session::start(console, console.ledger.view()?.state(), operator, Stage::Done)?, codes))
}

/// The cookie stops working even if the entry cannot be written.
pub(crate) async fn sign_out(console: &Console, session: &Session) -> Answer<SetCookie> {
    let cleared = session.end(console)?;
    if session.check_done().is_ok() {
        console.append(own(&session.operator, SignedOut {})).await?;
    }
    Ok(cleared)
}

/// Starts the session of an operator whose password was right in `view`.
pub(crate) async fn after_password(
    console: &Console,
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
            console.append(own(operator, SignedIn::by(method))).await?;
            Stage::Done
        }
    };
    Session::start(console, view.state(), operator, stage)
}

pub(super) async fn spend(
    console: &Console,
    operator: &Id,
    authenticator: &mut Authenticator,
    code: &str,
) -> Answer<Method> {
    let wrong = "The code is wrong, or has been used. Each works once: wait for the next.";
    let check = async { Ok(authenticator.spend(code, console.ledger.now())) };
    guess(console, &format!("code of {operator}"), wrong, check).await.map_err(|it| it.at("code"))
}

/// One throttled try at a secret.
pub(super) async fn guess<T, F: Future<Output = Answer<Option<T>>>>(
    console: &Console,
    target: &str,
    wrong: &str,
    check: F,
) -> Answer<T> {
    throttle::charge(console, target)?;
    let found = check.await?.ok_or_else(|| Refusal::unauthorized("sign_in_failed", wrong))?;
    throttle::forgive(console, target).map(|()| found)
}

/// An entry that an operator makes about themselves.
pub(super) fn own(operator: &Id, event: impl Into<Event>) -> Proposal {
    Draft::new(Actor::Operator(operator.clone()), operator, event).into()
}
