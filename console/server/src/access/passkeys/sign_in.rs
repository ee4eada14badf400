//! Signing in with a passkey alone.

use std::net::IpAddr;

use axum::http::header;
use serde_json::{Value, json};
use sigledger_core::access::{Method, SignedIn};
use sigledger_runtime::callers::{Session, SetCookie, Stage};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use webauthn_rs::prelude::{PublicKeyCredential, WebauthnError};

use super::challenge::{self, challenge_ended};
use super::credentials::{self, user_handle};
use crate::access::context::AccessContext;
use crate::access::relying_party::CHALLENGE_LIFE;
use crate::access::sign_in::own_entry;

/// The cookie that carries the challenge from [`start`] to [`finish`].
pub(crate) const COOKIE: &str = "sigledger_challenge";
const ATTRIBUTES: &str = "Path=/api/v1/session/passkey; HttpOnly; Secure; SameSite=Strict";

/// Starts a sign-in, and returns the challenge's cookie and the options for the browser. The
/// options name no account and no credential.
pub(crate) fn start(context: &AccessContext) -> Answer<(SetCookie, Value)> {
    let started = context.relying_party()?.webauthn.start_discoverable_authentication();
    let (request, state) = started.map_err(Refusal::internal)?;
    let cookie = challenge::issue(context, &state)?;
    let cookie = format!("{COOKIE}={cookie}; Max-Age={}; {ATTRIBUTES}", CHALLENGE_LIFE.as_secs());
    Ok(([(header::SET_COOKIE, cookie)], json!(request.public_key)))
}

/// Checks a passkey's answer, and starts a session. A signature cannot be guessed, so attempts are
/// limited only by address, and a stranger cannot lock an account.
pub(crate) async fn finish(
    context: &AccessContext,
    address: Option<IpAddr>,
    cookie: Option<&str>,
    answer: &PublicKeyCredential,
) -> Answer<Session> {
    let webauthn = &context.relying_party()?.webauthn;
    context.count_sign_in(address)?;
    let cookie = cookie.ok_or_else(challenge_ended)?;
    let (ticket, state) = challenge::open(context, cookie)?;
    let (handle, credential_id) =
        webauthn.identify_discoverable_authentication(answer).map_err(|_| refused())?;

    // The lock is held until the passkey's new signature counter is durable.
    let _accounts_lock = context.lock_accounts().await?;
    let (view, _) = context.read()?;
    let (operator, account) = (view.state().access().operators())
        .find(|(id, _)| user_handle(context, id) == handle)
        .filter(|(_, account)| !account.disabled && Profile::of(&view, account).is_some())
        .ok_or_else(refused)?;
    let (id, mut credential) = (credentials::load(context, operator, account)?.into_iter())
        .find(|(_, credential)| credential.cred_id() == credential_id)
        .ok_or_else(refused)?;
    let proved = webauthn.finish_discoverable_authentication_v2(answer, state, &credential);
    if matches!(proved, Err(WebauthnError::CredentialPossibleCompromise)) {
        tracing::warn!(%operator, passkey = %id, "a passkey's counter went back; it may be cloned");
    }
    credential.update_credential(&proved.map_err(|_| refused())?);
    challenge::spend(context, ticket)?;
    let signed_in =
        own_entry(operator, SignedIn { method: Method::Passkey, passkey: Some(id.clone()) });
    context.append(credentials::seal(context, signed_in, operator, &id, &credential)?).await?;
    let session = Session::start(context, view.state(), operator, Stage::Done)?;
    session.rest_on(context, id)
}

/// The refusal of a passkey. It is the same for every cause, so that it reveals nothing about an
/// account.
fn refused() -> Refusal {
    let detail = "The passkey was refused. It may have been removed, or did not verify you. \
        Try another, or your password.";
    Refusal::unauthorized("sign_in_failed", detail)
}
