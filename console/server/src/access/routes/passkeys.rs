//! The API routes for passkeys.

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use sigledger_api::access::SessionView;
use sigledger_api::passkey::{NewPasskey, PasskeyAnswer, PasskeyName, PasskeyOptions, PasskeyView};
use sigledger_api::{Decision, Page};
use sigledger_core::{Id, Receipt};
use sigledger_runtime::callers::{
    Admin, Session, SetCookie, Viewer, check_same_origin, named_cookie,
};
use sigledger_runtime::http::{Address, Answer, Body, Created, Refusal, Routes, Segment};
use utoipa_axum::routes;

use super::session::{SessionAnswer, show};
use crate::access::context::{AccessContext, Shared};
use crate::access::passkeys::{manage, sign_in};

pub(super) fn routes() -> Routes<AccessContext> {
    Routes::new()
        .routes(routes!(start_passkey_session))
        .routes(routes!(finish_passkey_session))
        .routes(routes!(start_passkey))
        .routes(routes!(list_own_passkeys, add_passkey))
        .routes(routes!(rename_passkey))
        .routes(routes!(remove_own_passkey))
        .routes(routes!(list_passkeys))
        .routes(routes!(remove_passkey))
}

/// Start to sign in with a passkey
#[utoipa::path(post, path = "/api/v1/session/passkey/challenge", security(()),
    responses((status = 200, description = "The challenge, and a cookie to send with its answer", body = PasskeyOptions)))]
async fn start_passkey_session(
    State(context): Shared,
    parts: Parts,
) -> Answer<(SetCookie, Json<PasskeyOptions>)> {
    check_same_origin(&parts.headers)?;
    sign_in::start(&context).map(|(cookie, options)| (cookie, Json(PasskeyOptions { options })))
}

/// Sign in with a passkey's answer to a challenge
#[utoipa::path(post, path = "/api/v1/session/passkey", security(()), request_body = PasskeyAnswer,
    responses((status = 200, description = "The session, and its cookie", body = SessionView)))]
async fn finish_passkey_session(
    State(context): Shared,
    Address(address): Address,
    parts: Parts,
    Body(answer): Body<PasskeyAnswer>,
) -> SessionAnswer {
    check_same_origin(&parts.headers)?;
    let cookie = named_cookie(&parts.headers, sign_in::COOKIE);
    let session = sign_in::finish(&context, address, cookie, &parse_credential(answer)?).await?;
    show(&context, &session, Vec::new())
}

/// Start to add a passkey to one's own account
#[utoipa::path(post, path = "/api/v1/account/passkeys/challenge", security(("cookie" = [])), request_body = NewPasskey,
    responses((status = 200, description = "The challenge", body = PasskeyOptions)))]
async fn start_passkey(
    State(context): Shared,
    session: Session,
    parts: Parts,
    Body(new): Body<NewPasskey>,
) -> Answer<Json<PasskeyOptions>> {
    session.check_request(&parts)?;
    Ok(Json(PasskeyOptions { options: manage::start(&context, &session, &new).await? }))
}

/// Add the passkey that answers that challenge
#[utoipa::path(post, path = "/api/v1/account/passkeys", security(("cookie" = [])), request_body = PasskeyAnswer,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn add_passkey(
    State(context): Shared,
    session: Session,
    parts: Parts,
    Body(answer): Body<PasskeyAnswer>,
) -> Answer<Created<Receipt>> {
    session.check_request(&parts)?;
    manage::finish(&context, &session, &parse_credential(answer)?).await.map(Created)
}

/// List one's own passkeys
#[utoipa::path(get, path = "/api/v1/account/passkeys", security(("cookie" = [])),
    responses((status = 200, description = "All of them", body = Page<PasskeyView>)))]
async fn list_own_passkeys(
    State(context): Shared,
    session: Session,
) -> Answer<Json<Page<PasskeyView>>> {
    let items = manage::list_own(&context, &session)?;
    Ok(Json(Page { items, next: None }))
}

/// Rename a passkey of one's own
#[utoipa::path(post, path = "/api/v1/account/passkeys/{passkey}/rename", security(("cookie" = [])),
    params(("passkey" = String, Path, description = "Its id")), request_body = PasskeyName,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn rename_passkey(
    State(context): Shared,
    session: Session,
    Segment(passkey): Segment<Id>,
    parts: Parts,
    Body(PasskeyName { name }): Body<PasskeyName>,
) -> Answer<Created<Receipt>> {
    session.check_request(&parts)?;
    manage::rename(&context, &session, passkey, name).await.map(Created)
}

/// Remove a passkey of one's own, and end the sessions that it began
#[utoipa::path(post, path = "/api/v1/account/passkeys/{passkey}/remove", security(("cookie" = [])),
    params(("passkey" = String, Path, description = "Its id")),
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn remove_own_passkey(
    State(context): Shared,
    session: Session,
    Segment(passkey): Segment<Id>,
    parts: Parts,
) -> Answer<Created<Receipt>> {
    session.check_request(&parts)?;
    manage::remove(&context, &session, passkey).await.map(Created)
}

/// List an operator's passkeys
#[utoipa::path(get, path = "/api/v1/operators/{operator}/passkeys", security(("api_key" = ["viewer"])),
    params(("operator" = String, Path)),
    responses((status = 200, description = "All of them", body = Page<PasskeyView>)))]
async fn list_passkeys(
    State(context): Shared,
    caller: Viewer,
    Segment(operator): Segment<String>,
) -> Answer<Json<Page<PasskeyView>>> {
    let items = manage::list_by_name(&context, &caller, &operator)?;
    Ok(Json(Page { items, next: None }))
}

/// Remove an operator's passkey, and end the sessions that it began
#[utoipa::path(post, path = "/api/v1/operators/{operator}/passkeys/{passkey}/remove", security(("api_key" = ["admin"])),
    params(("operator" = String, Path), ("passkey" = String, Path, description = "Its id")), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn remove_passkey(
    caller: Admin,
    Segment((operator, passkey)): Segment<(String, Id)>,
    Body(decision): Body<Decision>,
) -> Answer<Created<Receipt>> {
    manage::remove_as_admin(&caller, &operator, passkey, decision).await.map(Created)
}

fn parse_credential<T: DeserializeOwned>(answer: PasskeyAnswer) -> Answer<T> {
    serde_json::from_value(answer.credential).map_err(|error| {
        Refusal::bad_request("json_invalid", format!("The credential is invalid: {error}."))
    })
}
