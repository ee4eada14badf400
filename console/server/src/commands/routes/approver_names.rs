//! The API routes that list and name approvers.

use axum::Json;
use axum::extract::State;
use sigledger_api::command::{ApproverView, NewApproverName};
use sigledger_api::{Page, Paging};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params};
use sigledger_runtime::pages::private_key;

use crate::commands::approver_names;
use crate::commands::context::Shared;

/// List the approvers
///
/// These are the keys that have been named, or that an enrolled sensor has pinned.
#[utoipa::path(get, path = "/api/v1/approvers", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ApproverView>)))]
pub(super) async fn list_approvers(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ApproverView>>> {
    approver_names::list(&context, &caller, &paging).map(Json)
}

/// Give an approver's key a name
#[utoipa::path(post, path = "/api/v1/approvers", security(("api_key" = ["admin"])), request_body = NewApproverName,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn name_approver(
    caller: Admin,
    Body(new): Body<NewApproverName>,
) -> Answer<Created<Receipt>> {
    private_key::check(&new.approver)?;
    approver_names::name(&caller, &new).await.map(Created)
}
