//! Commands, their templates and their pre-approvals, as operators see them.

pub(crate) mod approver;
pub(crate) mod command;
pub(crate) mod erasure;
pub(crate) mod list;
pub(crate) mod manifest;
pub(crate) mod output;
pub(crate) mod progress;
pub(crate) mod request;
pub(crate) mod templates;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_core::access::Role;
use sigledger_runtime::pages::kit::Page;
use sigledger_runtime::pages::visitor::Visitor;

use super::context::CommandsContext;

pub(crate) fn routes() -> Router<Arc<CommandsContext>> {
    Router::new()
        .route("/commands", get(list::commands))
        .route("/commands/new", get(request::ask).post(request::create))
        .route("/commands/preapprovals", get(list::preapprovals))
        .route("/commands/templates", get(templates::list).post(templates::publish))
        .route("/commands/templates/{template}", get(templates::show))
        .route("/commands/{command}", get(command::show))
        .route("/commands/{command}/decide", post(command::decide))
        .route("/commands/{command}/output", get(output::show))
        .route("/commands/{command}/output/{stream}", get(output::download))
}

/// The page of one of the section's tabs.
fn section(visitor: &Visitor, current: &str) -> Page {
    let tabs = [
        ("/commands", "Commands"),
        ("/commands/templates", "Templates"),
        ("/commands/preapprovals", "Pre-approvals"),
    ];
    let request = visitor.has(Role::Operator).then_some(("/commands/new", "Request a command"));
    visitor.page("Commands").tabs(current, tabs.into_iter().chain(request))
}
