//! The routes for templates, commands and approvals, on both listeners.

pub(crate) mod approver;
pub(crate) mod code_key;
pub(crate) mod commands;
pub(crate) mod context;
pub(crate) mod erasure;
pub(crate) mod link;
pub(crate) mod pages;
pub(crate) mod reading;
pub mod script;
pub(crate) mod templates;
pub(crate) mod views;
pub(crate) mod work;

use std::sync::Arc;

use axum::Router;
use axum::routing::post;
use sigledger_api::sensor::{OUTPUT, WORK};
use sigledger_runtime::http::Routes;
use utoipa_axum::routes;

use self::context::CommandsContext;

/// For operators and approvers.
pub(crate) fn routes() -> Routes<CommandsContext> {
    Routes::new()
        .routes(routes!(templates::list_templates))
        .routes(routes!(templates::publish_template))
        .routes(routes!(templates::show_template))
        .routes(routes!(commands::list_commands, commands::request_command))
        .routes(routes!(commands::show_command))
        .routes(routes!(commands::approve_command))
        .routes(routes!(commands::reject_command))
        .routes(routes!(commands::release_output))
        .routes(routes!(commands::withhold_output))
        .routes(routes!(commands::list_preapprovals))
        .routes(routes!(link::new_link))
        .routes(routes!(approver::show_approval))
        .routes(routes!(approver::submit_approval))
        .routes(routes!(code_key::list_code_keys, code_key::rotate_code_key))
}

/// For sensors.
pub(crate) fn sensor_routes() -> Router<Arc<CommandsContext>> {
    Router::new()
        .route(WORK, post(work::offer))
        .route(&format!("{OUTPUT}/{{command}}"), post(work::deliver))
}
