//! The pages for signing in, for one's own account, and for managing operators and API keys.

mod account;
mod api_keys;
mod confirmation;
pub(crate) mod dependents;
mod invitation;
mod operator;
mod operators;
mod passkeys;
pub(crate) mod recovery;
pub(crate) mod sign_in;
pub(crate) mod signing_keys;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_runtime::pages::kit::failed;
use sigledger_runtime::pages::way_back;

pub(crate) use self::passkeys::no_script;
use super::context::AccessContext;

/// The pages that need a sign-in.
pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    account::routes()
        .merge(passkeys::routes())
        .merge(operators::routes())
        .merge(operator::routes())
        .merge(api_keys::routes())
}

/// The pages that lead to a sign-in.
pub(crate) fn public_routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route("/sign-in", get(sign_in::show).post(sign_in::submit))
        .route("/sign-in/code", get(sign_in::show_code).post(sign_in::submit_code))
        .route("/sign-in/cancel", post(sign_in::cancel))
        .route(passkeys::SIGN_IN, post(async || failed(passkeys::no_script())))
        .route(recovery::PATH, get(recovery::show).post(recovery::submit))
        .route(way_back::PATH, get(way_back::follow))
        .route("/sign-out", post(sign_in::sign_out))
        .route(invitation::PATH, get(invitation::ask).post(invitation::accept))
        .route(invitation::OPEN, get(invitation::ask).post(invitation::open))
}
