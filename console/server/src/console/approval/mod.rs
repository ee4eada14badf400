//! The routes for templates, commands and approvals, on both listeners.

pub(super) mod approver;
pub(super) mod code_key;
pub(super) mod commands;
mod erasure;
pub(super) mod link;
pub(super) mod reading;
pub(super) mod templates;
pub(super) mod views;
mod work;

use std::sync::Arc;

use axum::Router;
use axum::routing::post;
use sigledger_api::sensor::{OUTPUT, WORK};
use utoipa_axum::routes;

pub(super) use self::erasure::script_erasure;
pub(super) use self::views::approvers;
pub(super) use self::work::{MAX_UPLOADS, cursor, has_work};
use super::Console;
use super::http::Routes;

/// For operators and approvers.
pub(super) fn routes() -> Routes {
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
pub(super) fn sensor_routes() -> Router<Arc<Console>> {
    Router::new()
        .route(WORK, post(work::offer))
        .route(&format!("{OUTPUT}/{{command}}"), post(work::deliver))
}
