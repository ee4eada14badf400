//! The pages for commands, templates and pre-approvals.

pub(crate) mod approver;
mod approver_names;
mod command;
mod decisions;
pub(crate) mod erasure;
mod grants;
mod list;
mod manifest;
mod output;
mod progress;
mod request;
mod script_form;
mod signatures;
mod tabs;
mod templates;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};

use super::context::CommandsContext;

pub(crate) fn routes() -> Router<Arc<CommandsContext>> {
    Router::new()
        .route("/commands", get(list::commands))
        .route("/commands/new", get(request::ask).post(request::create))
        .route("/commands/approvers", get(approver_names::list).post(approver_names::name_key))
        .route("/commands/approvers/{approver}/name", post(approver_names::rename))
        .route("/commands/preapprovals", get(grants::list))
        .route("/commands/templates", get(templates::list).post(templates::publish))
        .route("/commands/templates/{template}", get(templates::show))
        .route("/commands/{command}", get(command::show))
        .route("/commands/{command}/decide", post(decisions::decide))
        .route("/commands/{command}/output", get(output::show))
        .route("/commands/{command}/output/{stream}", get(output::download))
}
