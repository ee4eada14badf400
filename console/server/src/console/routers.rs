//! The two routers, which join the routes and pages of every domain.

use std::sync::Arc;

use axum::Router;
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::Redirect;
use axum::routing::get;
use sigledger_runtime::http::{Routes, run_to_completion, with_fallbacks};
use sigledger_runtime::pages::assets::assets;
use sigledger_runtime::pages::{frame, once};
use utoipa_axum::routes;

use super::front::{self, Front};
use super::state::Console;
use super::{api_docs, health, locked, metrics, openapi, unlock_page};
use crate::{
    access, alerts, commands, fleet, license, log, overview, policy, settings, signing, sso,
    witness,
};

/// Builds the router for operators, which `--listen` serves.
pub(crate) fn operator_router(console: Arc<Console>) -> Router {
    let (api, document) = api_routes(&console).split_for_parts();
    let router = api.merge(pages(&console)).with_state(Arc::clone(&console));
    let document = openapi::complete(&document, &console.config.site.prefix);
    let front = Front(console, Some(document));
    with_fallbacks(router).layer(from_fn_with_state(front, front::serve))
}

/// Builds the router for sensors, which `--sensor-listen` serves.
pub(crate) fn sensor_router(console: Arc<Console>) -> Router {
    let router = Router::new()
        .merge(fleet::sensor_routes().with_state(Arc::clone(&console.fleet)))
        .merge(policy::sensor_routes().with_state(Arc::clone(&console.fleet)))
        .merge(commands::sensor_routes().with_state(Arc::clone(&console.commands)))
        .merge(log::sensor_routes().with_state(Arc::clone(&console.log)))
        .merge(witness::sensor_routes().with_state(Arc::clone(&console.witness)));
    with_fallbacks(router).layer(from_fn_with_state(Front(console, None), front::serve))
}

fn api_routes(console: &Console) -> Routes<Console> {
    Routes::new()
        .routes(routes!(health::health))
        .routes(routes!(health::readiness))
        .routes(routes!(openapi::document))
        .merge(access::routes().with_state(Arc::clone(&console.access)))
        .merge(signing::routes().with_state(Arc::clone(&console.runtime)))
        .merge(sso::routes().with_state(Arc::clone(&console.access)))
        .merge(fleet::routes().with_state(Arc::clone(&console.fleet)))
        .merge(policy::routes().with_state(Arc::clone(&console.fleet)))
        .merge(license::routes().with_state(Arc::clone(&console.license)))
        .merge(commands::routes().with_state(Arc::clone(&console.commands)))
        .merge(log::routes().with_state(Arc::clone(&console.log)))
        .merge(alerts::routes().with_state(Arc::clone(&console.alerts)))
        .merge(overview::routes().with_state(Arc::clone(&console.alerts)))
        .merge(witness::routes().with_state(Arc::clone(&console.witness)))
        .merge(settings::routes().with_state(Arc::clone(&console.runtime)))
        .merge(metrics::routes())
        .merge(locked::routes())
}

fn pages(console: &Arc<Console>) -> Router<Arc<Console>> {
    let behind_sign_in = Router::new()
        .merge(overview::pages::routes().with_state(Arc::clone(&console.alerts)))
        .merge(access::pages::routes().with_state(Arc::clone(&console.access)))
        .merge(signing::pages::routes().with_state(Arc::clone(&console.access)))
        .merge(sso::pages::routes().with_state(Arc::clone(&console.access)))
        .merge(fleet::pages::routes().with_state(Arc::clone(&console.fleet)))
        .merge(policy::pages::routes().with_state(Arc::clone(&console.fleet)))
        .merge(license::pages::routes().with_state(Arc::clone(&console.license)))
        .merge(commands::pages::routes().with_state(Arc::clone(&console.commands)))
        .merge(log::pages::routes().with_state(Arc::clone(&console.log)))
        .merge(alerts::pages::routes().with_state(Arc::clone(&console.alerts)))
        .merge(witness::pages::routes().with_state(Arc::clone(&console.witness)))
        .merge(settings::pages::routes().with_state(Arc::clone(&console.runtime)))
        .merge(api_docs::routes().with_state(Arc::clone(console)))
        .route("/settings", get(async || Redirect::to(license::pages::PATH)));
    frame::around(console, behind_sign_in)
        .with_state(())
        .merge(access::pages::public_routes().with_state(Arc::clone(&console.access)))
        .merge(commands::pages::approver::routes().with_state(Arc::clone(&console.commands)))
        .route("/unlock", get(unlock_page::show).post(unlock_page::submit))
        .layer(from_fn_with_state(Arc::clone(&console.runtime), once::layer))
        .layer(from_fn(run_to_completion))
        .merge(assets())
}
