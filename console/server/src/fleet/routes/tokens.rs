//! The API routes for enrollment tokens.

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::{CreatedToken, NewToken, TokenView};
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Segment};

use crate::fleet::context::Shared;
use crate::fleet::tokens;

/// List enrollment tokens
#[utoipa::path(get, path = "/api/v1/tokens", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<TokenView>)))]
pub(super) async fn list_tokens(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<TokenView>>> {
    tokens::list(&context, &caller, &paging).map(Json)
}

/// Create an enrollment token
#[utoipa::path(post, path = "/api/v1/tokens", security(("api_key" = ["operator"])), request_body = NewToken,
    responses((status = 201, description = "The token, shown only here", body = CreatedToken)))]
pub(super) async fn create_token(
    State(context): Shared,
    caller: Operator,
    Body(new): Body<NewToken>,
) -> Answer<Created<CreatedToken>> {
    tokens::create(&context, &caller, new).await.map(Created)
}

/// Revoke an enrollment token
#[utoipa::path(post, path = "/api/v1/tokens/{token}/revoke", security(("api_key" = ["operator"])),
    params(("token" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn revoke_token(
    caller: Operator,
    Segment(token): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    tokens::revoke(&caller, &token, reason).await.map(Created)
}
