//! The API routes for rotating the CA.

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::{CaView, Retirement};
use sigledger_api::{Decision, Page};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Segment};

use crate::fleet::context::Shared;
use crate::fleet::rotation;

/// List the CAs, oldest first, with how many sensors each has left
#[utoipa::path(get, path = "/api/v1/cas", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them", body = Page<CaView>)))]
pub(super) async fn list_cas(State(context): Shared, caller: Viewer) -> Answer<Json<Page<CaView>>> {
    Ok(Json(Page { items: rotation::list_cas(&context, &caller)?, next: None }))
}

/// Create a ten-year CA, which issues nothing until it is activated
#[utoipa::path(post, path = "/api/v1/cas", security(("api_key" = ["admin"])),
    responses((status = 201, description = "The receipt, whose subject is the CA", body = Receipt)))]
pub(super) async fn create_ca(State(context): Shared, caller: Admin) -> Answer<Created<Receipt>> {
    rotation::create_ca(&context, &caller).await.map(Created)
}

/// Make a CA the one that issues, and have every sensor renew
#[utoipa::path(post, path = "/api/v1/cas/{ca}/activate", security(("api_key" = ["admin"])),
    params(("ca" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn activate_ca(
    caller: Admin,
    Segment(ca): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    rotation::activate_ca(&caller, &ca, reason).await.map(Created)
}

/// Retire a CA, whose certificates then hold no longer
#[utoipa::path(post, path = "/api/v1/cas/{ca}/retire", security(("api_key" = ["admin"])),
    params(("ca" = String, Path)), request_body = Retirement,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn retire_ca(
    caller: Admin,
    Segment(ca): Segment<String>,
    Body(retirement): Body<Retirement>,
) -> Answer<Created<Receipt>> {
    rotation::retire_ca(&caller, &ca, retirement).await.map(Created)
}
