//! Who is calling, and the routes that manage operators and API keys.

pub(crate) mod account;
pub(crate) mod api_keys;
pub(crate) mod context;
pub(crate) mod dependents;
pub(crate) mod invitation;
pub(crate) mod operators;
pub(crate) mod pages;
pub(crate) mod passkeys;
pub(crate) mod password;
pub(crate) mod recovery;
pub(crate) mod secrets;
pub(crate) mod session_routes;
pub(crate) mod sign_in;
pub(crate) mod throttle;
pub(crate) mod totp;

use axum::middleware::from_fn;
use sigledger_runtime::http::{Routes, run_to_completion};
use utoipa_axum::routes;

use crate::access::context::AccessContext;

pub(crate) fn routes() -> Routes<AccessContext> {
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
        .merge(self::passkeys::routes::all())
        .layer(from_fn(run_to_completion))
}
