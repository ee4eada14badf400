//! Who is calling, and the routes that manage operators and API keys.

pub(super) mod account;
pub(super) mod api_keys;
mod caller;
mod credentials;
pub(super) mod dependents;
pub(super) mod invitation;
pub(super) mod operators;
pub(super) mod passkeys;
mod password;
pub(super) mod recovery;
mod session;
mod session_routes;
pub(super) mod sign_in;
mod throttle;
pub(super) mod totp;

use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_store::Proposal;
use utoipa_axum::routes;
use zeroize::Zeroizing;

pub(super) use self::caller::{Admin, Analyst, AnyKey, Caller, Operator, SensorOwner, Viewer};
pub(super) use self::credentials::{ApiKeySecret, Credentials};
pub(super) use self::invitation::{propose_password, read_email};
pub(super) use self::operators::{propose_operator, show_operator, show_operator_to};
pub(super) use self::password::Hashed;
pub(super) use self::session::{
    CSRF_HEADER, Session, SetCookie, Stage, check_same_origin, named_cookie,
};
pub(super) use self::throttle::Throttle;
use super::Console;
use super::http::{Answer, Refusal, Routes};

/// The most things that one request decides on.
pub(super) const MAX_BULK: usize = 1000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(operators::list_operators, operators::create_operator))
        .routes(routes!(operators::set_operator_role))
        .routes(routes!(operators::disable_operator))
        .routes(routes!(api_keys::list_api_keys, api_keys::create_api_key))
        .routes(routes!(api_keys::revoke_api_key))
        .routes(routes!(dependents::list_operator_dependents))
        .routes(routes!(dependents::list_api_key_dependents))
        .routes(routes!(invitation::invite_operator))
        .routes(routes!(invitation::reset_mfa))
        .routes(routes!(invitation::waive_mfa))
        .routes(routes!(session_routes::show_session, session_routes::start_session))
        .routes(routes!(session_routes::accept_invitation))
        .routes(routes!(session_routes::give_code))
        .routes(routes!(session_routes::end_session))
        .routes(routes!(session_routes::change_password))
        .routes(routes!(session_routes::change_mfa))
        .routes(routes!(session_routes::create_own_api_key))
        .routes(routes!(session_routes::whoami))
        .merge(passkeys::routes::all())
        .layer(from_fn(to_the_end))
}

/// Runs a handler to its end even if the caller hangs up. Otherwise it would let go of the lock on
/// accounts while its change was still queued, and the next holder would read a spent code as unused.
pub(super) async fn to_the_end(request: Request, next: Next) -> Answer<Response> {
    if request.method().is_safe() {
        return Ok(next.run(request).await);
    }
    tokio::spawn(next.run(request)).await.map_err(Refusal::internal)
}

pub(super) fn seal_json(
    console: &Console,
    proposal: Proposal,
    name: &str,
    secret: &impl Serialize,
) -> Answer<Proposal> {
    let bytes = Zeroizing::new(serde_json::to_vec(secret).map_err(Refusal::internal)?);
    console.seal.add(proposal, name, &bytes).map_err(Refusal::internal)
}

/// A restore that caught up past its backup has entries whose secrets it lacks.
fn has_secret(console: &Console, name: &str) -> Answer<bool> {
    Ok(sigledger_store::read_secret(&*console.store, name)?.is_some())
}

pub(super) fn unseal_json<T: DeserializeOwned>(console: &Console, name: &str) -> Answer<T> {
    if !has_secret(console, name)? {
        let detail = format!(
            "The secret {name} came after the backup that this console was restored from. An admin \
             must reset it, or set it again."
        );
        return Err(Refusal::new(axum::http::StatusCode::CONFLICT, "secret_lost", detail));
    }
    let bytes = console.seal.read(&*console.store, name).map_err(Refusal::internal)?;
    // The parser's own message may quote a value.
    serde_json::from_slice(&bytes)
        .map_err(|_| Refusal::internal(format!("the secret {name} is damaged")))
}
