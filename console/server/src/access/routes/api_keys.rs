//! The API routes for managing API keys.

use axum::Json;
use axum::extract::State;
use sigledger_api::access::{ApiKeyView, CreatedApiKey, NewApiKey};
use sigledger_api::withdrawal::{DependentView, Revocation};
use sigledger_api::{Page, Paging};
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Segment};

use crate::access::context::Shared;
use crate::access::{api_keys, dependents};

/// List API keys
#[utoipa::path(get, path = "/api/v1/api-keys", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ApiKeyView>)))]
pub(super) async fn list_api_keys(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ApiKeyView>>> {
    api_keys::list(&context, &caller, &paging).map(Json)
}

/// Create an API key
#[utoipa::path(post, path = "/api/v1/api-keys", security(("api_key" = ["admin"])), request_body = NewApiKey,
    responses((status = 201, description = "The key, shown only here", body = CreatedApiKey)))]
pub(super) async fn create_api_key(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewApiKey>,
) -> Answer<Created<CreatedApiKey>> {
    api_keys::create(&context, &caller, new).await.map(Created)
}

/// Revoke an API key: one's own, or as an admin any
#[utoipa::path(post, path = "/api/v1/api-keys/{key}/revoke", security(("api_key" = ["viewer"])),
    params(("key" = String, Path)), request_body = Revocation,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn revoke_api_key(
    caller: Viewer,
    Segment(key): Segment<String>,
    Body(revocation): Body<Revocation>,
) -> Answer<Created<Receipt>> {
    api_keys::revoke(&caller, &key, revocation).await.map(Created)
}

/// List what ends if an API key is revoked as compromised
#[utoipa::path(get, path = "/api/v1/api-keys/{key}/dependents", security(("api_key" = ["viewer"])),
    params(("key" = String, Path)),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(super) async fn list_api_key_dependents(
    State(context): Shared,
    caller: Viewer,
    Segment(key): Segment<String>,
) -> Answer<Json<Page<DependentView>>> {
    Ok(Json(Page { items: dependents::of_api_key(&context, &caller, &key)?, next: None }))
}
