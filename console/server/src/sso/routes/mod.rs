//! The routes for signing in through identity providers, and for managing them.

mod browser;
mod providers;

use sigledger_runtime::http::{self, Routes};
use utoipa_axum::routes;

use crate::access::context::AccessContext;

pub(crate) fn routes() -> Routes<AccessContext> {
    browser::routes()
        .routes(routes!(providers::list_providers, providers::create_provider))
        .routes(routes!(providers::show_provider, providers::replace_provider))
        .routes(routes!(providers::remove_provider))
        .routes(routes!(providers::list_provider_dependents))
        .routes(routes!(providers::test_provider))
        .routes(routes!(providers::sync_provider))
        .layer(axum::middleware::from_fn(http::run_to_completion))
}
