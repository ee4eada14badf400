//! The routes for policy keys, packs and enforcement, on both listeners.

pub(crate) mod delivery;
pub(crate) mod keys;
pub mod pack;
pub(crate) mod packs;
pub(crate) mod pages;
pub(crate) mod rollout;

use std::sync::Arc;

use axum::Router;
use axum::routing::post;
use sigledger_api::sensor::POLICY;
use sigledger_runtime::http::Routes;
use utoipa_axum::routes;

use crate::fleet::context::FleetContext;

/// For operators.
pub(crate) fn routes() -> Routes<FleetContext> {
    Routes::new()
        .routes(routes!(keys::list_policy_keys, keys::pin_policy_key))
        .routes(routes!(keys::next_console_key))
        .routes(routes!(keys::unpin_policy_key))
        .routes(routes!(packs::list_policies))
        .routes(routes!(packs::show_policy))
        .routes(routes!(packs::publish_pack))
        .routes(routes!(packs::show_pack))
        .routes(routes!(rollout::assign_policy))
        .routes(routes!(rollout::change_enforcement))
}

/// For sensors.
pub(crate) fn sensor_routes() -> Router<Arc<FleetContext>> {
    Router::new().route(POLICY, post(delivery::offer))
}
