//! The page of a locked console.

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_api::bootstrap::Unlock;
use sigledger_runtime::callers::BACKGROUND_HEADER;
use sigledger_runtime::pages::forms::Posted;
use sigledger_runtime::pages::{unsent, way_back};
use sigledger_runtime::passphrase::Passphrase;
use zeroize::Zeroizing;

use super::locked;
use super::state::Shared;

pub(crate) async fn show(State(console): Shared) -> Response {
    match console.is_locked() {
        true => locked::unlock_form().into_response(),
        false => Redirect::to("/").into_response(),
    }
}

pub(crate) async fn submit(State(console): Shared, Posted(given): Posted<Unlock>) -> Response {
    let passphrase = Passphrase::typed(&Zeroizing::new(given.passphrase));
    match locked::attempt(console.clone(), passphrase).await {
        Err(refusal) if console.is_locked() => {
            locked::unlock_form().refused(refusal).into_response()
        }
        _ => Redirect::to(way_back::PATH).into_response(),
    }
}

/// Adds to the unlock page the cookie that leads back to the page that was asked for.
pub(crate) async fn with_way_back(request: Request, page: Response) -> Response {
    if request.headers().contains_key(BACKGROUND_HEADER) {
        return page;
    }
    (way_back::remember(&unsent::address_of(request).await), page).into_response()
}
