//! The pages for proposals, for signing them, and for signing's settings.

mod claim;
pub(crate) mod list;
mod proposal;
mod settings;
mod ways;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_runtime::pages::held::PROPOSALS;
use sigledger_runtime::pages::settings::SIGNING_TAB;

use crate::access::context::AccessContext;
use crate::access::pages::signing_keys;

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PROPOSALS, get(list::show))
        .route("/proposals/{proposal}", get(proposal::show))
        .route("/proposals/{proposal}/claim", get(proposal::download))
        .route("/proposals/{proposal}/sign", post(proposal::sign))
        .route("/proposals/{proposal}/resume", post(proposal::resume))
        .route("/proposals/{proposal}/reject", post(proposal::reject))
        .route(SIGNING_TAB, get(settings::show).post(settings::enable))
        .route(signing_keys::FIRST_KEY, get(settings::first_key))
        .route("/settings/signing/quorums", post(settings::set_quorum))
        .route(signing_keys::PATH, post(settings::add_key))
        .route("/account/signing-keys/{key}/remove", post(settings::remove_key))
}

fn capitalized(text: &str) -> String {
    let mut rest = text.chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}
