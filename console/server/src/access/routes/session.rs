//! The API routes for signing in and out, and for the caller's own account.

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use serde_json::{Value, json};
use sigledger_api::access::{
    Acceptance, Confirmation, CreatedApiKey, Identity, NewPassword, OneTimeCode, OwnApiKey,
    SessionView, SignIn,
};
use sigledger_runtime::callers::{AnyKey, Session, SetCookie, Stage, Viewer, check_same_origin};
use sigledger_runtime::http::{Address, Answer, Body, Created};

use crate::access::context::{AccessContext, Shared};
use crate::access::{account, operators, sign_in, totp};

pub(super) type SessionAnswer = Answer<(SetCookie, Json<SessionView>)>;

/// Sign in with a password
#[utoipa::path(post, path = "/api/v1/session", security(()), request_body = SignIn,
    responses((status = 200, description = "What comes next, and the cookie", body = SessionView)))]
pub(super) async fn start_session(
    State(context): Shared,
    Address(address): Address,
    parts: Parts,
    Body(given): Body<SignIn>,
) -> SessionAnswer {
    check_same_origin(&parts.headers)?;
    show(&context, &sign_in::with_password(&context, address, &given).await?, Vec::new())
}

/// Choose a password with an invitation, and sign in with it
#[utoipa::path(post, path = "/api/v1/session/invitation", security(()), request_body = Acceptance,
    responses((status = 200, description = "What comes next, and the cookie", body = SessionView)))]
pub(super) async fn accept_invitation(
    State(context): Shared,
    Address(address): Address,
    parts: Parts,
    Body(given): Body<Acceptance>,
) -> SessionAnswer {
    check_same_origin(&parts.headers)?;
    show(&context, &sign_in::with_invitation(&context, address, &given).await?, Vec::new())
}

/// How far this cookie's sign-in has come
#[utoipa::path(get, path = "/api/v1/session", security(("cookie" = [])),
    responses((status = 200, description = "What comes next", body = SessionView)))]
pub(super) async fn show_session(State(context): Shared, session: Session) -> SessionAnswer {
    show(&context, &session, Vec::new())
}

/// Finish signing in with a one-time code
#[utoipa::path(post, path = "/api/v1/session/code", security(("cookie" = [])), request_body = OneTimeCode,
    responses((status = 200, description = "The session, and its new cookie", body = SessionView)))]
pub(super) async fn give_code(
    State(context): Shared,
    session: Session,
    parts: Parts,
    Body(given): Body<OneTimeCode>,
) -> SessionAnswer {
    session.check_request(&parts)?;
    let (session, codes) = sign_in::with_code(&context, &session, &given.code).await?;
    show(&context, &session, codes)
}

/// Sign out
#[utoipa::path(post, path = "/api/v1/session/end", security(("cookie" = [])),
    responses((status = 200, description = "The cookie works no longer", body = Object)))]
pub(super) async fn end_session(
    State(context): Shared,
    session: Session,
    parts: Parts,
) -> Answer<(SetCookie, Json<Value>)> {
    session.check_request(&parts)?;
    Ok((sign_in::sign_out(&context, &session).await?, Json(json!({}))))
}

/// Change one's own password, and sign out everywhere else
#[utoipa::path(post, path = "/api/v1/account/password", security(("cookie" = [])), request_body = NewPassword,
    responses((status = 200, description = "The session, and its new cookie", body = SessionView)))]
pub(super) async fn change_password(
    State(context): Shared,
    session: Session,
    parts: Parts,
    Body(new): Body<NewPassword>,
) -> SessionAnswer {
    session.check_request(&parts)?;
    show(&context, &account::change_password(&context, &session, &new).await?, Vec::new())
}

/// Start to set up an authenticator in place of one's own
#[utoipa::path(post, path = "/api/v1/account/mfa", security(("cookie" = [])), request_body = Confirmation,
    responses((status = 200, description = "A session at the step `enroll`", body = SessionView)))]
pub(super) async fn change_mfa(
    State(context): Shared,
    session: Session,
    parts: Parts,
    Body(given): Body<Confirmation>,
) -> SessionAnswer {
    session.check_request(&parts)?;
    show(&context, &account::change_mfa(&context, &session, &given).await?, Vec::new())
}

/// Create an API key of one's own
#[utoipa::path(post, path = "/api/v1/account/api-keys", security(("cookie" = [])), request_body = OwnApiKey,
    responses((status = 201, description = "The key, shown only here", body = CreatedApiKey)))]
pub(super) async fn create_own_api_key(
    State(context): Shared,
    session: Session,
    caller: Viewer,
    Body(new): Body<OwnApiKey>,
) -> Answer<Created<CreatedApiKey>> {
    account::create_api_key(&context, &session, &caller, &new).await.map(Created)
}

/// Who the caller is
#[utoipa::path(get, path = "/api/v1/whoami", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The caller", body = Identity)))]
pub(super) async fn whoami(State(context): Shared, caller: AnyKey) -> Answer<Json<Identity>> {
    operators::identify(&context, &caller).map(Json)
}

/// The answer that tells a client which step of the sign-in comes next, with the session's cookie.
pub(super) fn show(
    context: &AccessContext,
    session: &Session,
    recovery_codes: Vec<String>,
) -> SessionAnswer {
    let (step, totp_uri) = match &session.stage {
        Stage::Enroll(seed) => {
            ("enroll", Some(totp::describe(&*context.ledger.view()?, &session.operator, seed)?.0))
        }
        Stage::Code => ("code", None),
        Stage::Done => ("done", None),
    };
    Ok((
        session.cookie(),
        Json(SessionView {
            step: step.into(),
            csrf: session.csrf.clone(),
            totp_uri,
            recovery_codes,
        }),
    ))
}
