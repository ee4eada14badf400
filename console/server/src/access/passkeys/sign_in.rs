//! Signing in with a passkey alone.

use std::net::IpAddr;

use axum::http::{HeaderMap, header};
use serde_json::{Value, json};
use sigledger_core::access::{Method, SignedIn};
use sigledger_runtime::callers::{Session, SetCookie, Stage, named_cookie};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use webauthn_rs::prelude::{PublicKeyCredential, WebauthnError};

use super::challenge::{self, LIFE};
use super::{challenge_ended, credentials, party, seal, user_handle};
use crate::access::context::AccessContext;
use crate::access::sign_in::own;

const COOKIE: &str = "sigledger_challenge";
const ATTRIBUTES: &str = "Path=/api/v1/session/passkey; HttpOnly; Secure; SameSite=Strict";

/// The options for the browser. They name no account and no credential.
pub(crate) fn start(context: &AccessContext) -> Answer<(SetCookie, Value)> {
    let started = party(context)?.webauthn.start_discoverable_authentication();
    let (request, state) = started.map_err(Refusal::internal)?;
    let cookie = challenge::issue(context, &state)?;
    let cookie = format!("{COOKIE}={cookie}; Max-Age={}; {ATTRIBUTES}", LIFE.as_secs());
    Ok(([(header::SET_COOKIE, cookie)], json!(request.public_key)))
}

/// A signature cannot be guessed, so only the address is throttled, and no stranger can lock an account.
pub(crate) async fn finish(
    context: &AccessContext,
    address: Option<IpAddr>,
    headers: &HeaderMap,
    answer: &PublicKeyCredential,
) -> Answer<Session> {
    let webauthn = &party(context)?.webauthn;
    context.count_sign_in(address)?;
    let cookie = named_cookie(headers, COOKIE).ok_or_else(challenge_ended)?;
    let (ticket, state) = challenge::open(context, cookie)?;
    let (handle, credential_id) =
        webauthn.identify_discoverable_authentication(answer).map_err(|_| refused())?;

    // Held until the new counter is durable.
    let _alone = context.lock_accounts().await?;
    let (view, _) = context.read()?;
    let (operator, account) = (view.state().access().operators())
        .find(|(id, _)| user_handle(context, id) == handle)
        .filter(|(_, it)| !it.disabled && Profile::of(&view, it).is_some())
        .ok_or_else(refused)?;
    let (id, mut credential) = (credentials(context, operator, account)?.into_iter())
        .find(|(_, it)| it.cred_id() == credential_id)
        .ok_or_else(refused)?;
    let proved = webauthn.finish_discoverable_authentication_v2(answer, state, &credential);
    if matches!(proved, Err(WebauthnError::CredentialPossibleCompromise)) {
        tracing::warn!(%operator, passkey = %id, "a passkey's counter went back; it may be cloned");
    }
    credential.update_credential(&proved.map_err(|_| refused())?);
    challenge::spend(context, ticket)?;
    let signed_in = own(operator, SignedIn { method: Method::Passkey, passkey: Some(id.clone()) });
    context.append(seal(context, signed_in, operator, &id, &credential)?).await?;
    let session = Session::start(context, view.state(), operator, Stage::Done)?;
    session.rest_on(context, id)
}

/// The same for every cause, so that it tells nothing of an account.
fn refused() -> Refusal {
    let detail = "The passkey was refused. It may have been removed, or did not verify you. \
        Try another, or your password.";
    Refusal::unauthorized("sign_in_failed", detail)
}
