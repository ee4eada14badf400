//! The two routes for approvers, who have no account.

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use sigledger_api::command::{Approval, ApprovalView};
use sigledger_core::Receipt;
use sigledger_runtime::http::{Answer, Body, Created, Segment};
use sigledger_runtime::pages::kit;

use crate::commands::context::Shared;
use crate::commands::{approver, pages};

/// What an approver's link shows
///
/// A browser, which asks for `text/html`, gets the approver's page instead.
#[utoipa::path(get, path = "/approve/{link}", security(()), params(("link" = String, Path)),
    responses((status = 200, description = "The command", body = ApprovalView)))]
pub(super) async fn show_approval(
    State(context): Shared,
    Segment(link): Segment<String>,
    request: Request,
) -> Answer<Response> {
    if kit::wants_page(request.headers()) {
        return Ok(pages::approver::show(context, link, request).await);
    }
    let (view, now) = context.read()?;
    Ok(Json(approver::view_by_link(&context, &view, now, &link)?).into_response())
}

/// Log what an approver has signed
///
/// The statement is its own idempotency key.
#[utoipa::path(post, path = "/api/v1/approvals", security(()), request_body = Approval,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn submit_approval(
    State(context): Shared,
    Body(approval): Body<Approval>,
) -> Answer<Created<Receipt>> {
    approver::submit(&context, approval).await.map(Created)
}
