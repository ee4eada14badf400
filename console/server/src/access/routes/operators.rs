//! The API routes for managing operators.

use axum::Json;
use axum::extract::State;
use sigledger_api::access::{
    CreatedOperator, Invitation, NewInvitation, NewOperator, NewRole, OperatorView, Waiver,
};
use sigledger_api::withdrawal::{DependentView, OperatorChange, Removal, Revocation};
use sigledger_api::{Page, Paging};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Segment};

use crate::access::context::Shared;
use crate::access::{dependents, invitation, mfa, operators};

/// List operators
#[utoipa::path(get, path = "/api/v1/operators", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<OperatorView>)))]
pub(super) async fn list_operators(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<OperatorView>>> {
    operators::list(&context, &caller, &paging).map(Json)
}

/// Create an operator
#[utoipa::path(post, path = "/api/v1/operators", security(("api_key" = ["admin"])), request_body = NewOperator,
    responses((status = 201, description = "The operator", body = CreatedOperator)))]
pub(super) async fn create_operator(
    caller: Admin,
    Body(new): Body<NewOperator>,
) -> Answer<Created<CreatedOperator>> {
    operators::create(&caller, new).await.map(Created)
}

/// Change an operator's role
#[utoipa::path(post, path = "/api/v1/operators/{operator}/role", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = NewRole,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn set_operator_role(
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(new): Body<NewRole>,
) -> Answer<Created<Receipt>> {
    operators::set_role(&caller, &operator, new).await.map(Created)
}

/// Disable an operator, and end all the access that rests on them
#[utoipa::path(post, path = "/api/v1/operators/{operator}/disable", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Revocation,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn disable_operator(
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(revocation): Body<Revocation>,
) -> Answer<Created<Receipt>> {
    operators::disable(&caller, &operator, revocation).await.map(Created)
}

/// List what ends with a change to an operator
#[utoipa::path(get, path = "/api/v1/operators/{operator}/dependents", security(("api_key" = ["admin"])),
    params(("operator" = String, Path), OperatorChange),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(super) async fn list_operator_dependents(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Params(change): Params<OperatorChange>,
) -> Answer<Json<Page<DependentView>>> {
    let items = dependents::of_operator(&context, &caller, &operator, change)?;
    Ok(Json(Page { items, next: None }))
}

/// Let an operator choose a password, in place of any that they have
#[utoipa::path(post, path = "/api/v1/operators/{operator}/invite", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = NewInvitation,
    responses((status = 201, description = "The invitation, shown only here", body = Invitation)))]
pub(super) async fn invite_operator(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(new): Body<NewInvitation>,
) -> Answer<Created<Invitation>> {
    invitation::invite(&context, &caller, &operator, new).await.map(Created)
}

/// Remove an operator's authenticator, recovery codes and passkeys
#[utoipa::path(post, path = "/api/v1/operators/{operator}/mfa/reset", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Removal,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn reset_mfa(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(removal): Body<Removal>,
) -> Answer<Created<Receipt>> {
    mfa::reset(&context, &caller, &operator, removal).await.map(Created)
}

/// Let an operator sign in with no authenticator, or take that back
#[utoipa::path(post, path = "/api/v1/operators/{operator}/mfa/waive", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Waiver,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn waive_mfa(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(waiver): Body<Waiver>,
) -> Answer<Created<Receipt>> {
    mfa::waive(&context, &caller, &operator, waiver).await.map(Created)
}
