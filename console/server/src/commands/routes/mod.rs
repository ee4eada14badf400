//! The HTTP routes for templates, commands and approvals.

mod approver;
mod approver_names;
mod code_keys;
mod commands;
mod sensor_listener;
mod templates;

use std::sync::Arc;

use axum::Router;
use axum::routing::post;
use sigledger_api::sensor::{OUTPUT, WORK};
use sigledger_runtime::http::Routes;
use utoipa_axum::routes;

use super::context::CommandsContext;

/// The routes of the operator listener, which approvers use too.
pub(crate) fn routes() -> Routes<CommandsContext> {
    Routes::new()
        .routes(routes!(templates::list_templates))
        .routes(routes!(templates::publish_template))
        .routes(routes!(templates::show_template))
        .routes(routes!(commands::list_commands, commands::request_command))
        .routes(routes!(commands::show_command))
        .routes(routes!(commands::approve_command))
        .routes(routes!(commands::reject_command))
        .routes(routes!(commands::reject_commands))
        .routes(routes!(commands::release_output))
        .routes(routes!(commands::withhold_output))
        .routes(routes!(commands::list_preapprovals))
        .routes(routes!(commands::new_link))
        .routes(routes!(approver::show_approval))
        .routes(routes!(approver::submit_approval))
        .routes(routes!(approver_names::list_approvers, approver_names::name_approver))
        .routes(routes!(code_keys::list_code_keys, code_keys::rotate_code_key))
}

/// The routes of the sensor listener.
pub(crate) fn sensor_routes() -> Router<Arc<CommandsContext>> {
    Router::new()
        .route(WORK, post(sensor_listener::offer))
        .route(&format!("{OUTPUT}/{{command}}"), post(sensor_listener::deliver))
}
