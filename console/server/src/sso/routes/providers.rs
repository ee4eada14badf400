//! The API routes for managing identity providers.

use axum::Json;
use axum::extract::State;
use sigledger_api::sso::{NewProvider, ProviderTest, ProviderView, Synced};
use sigledger_api::withdrawal::{DependentView, Removal};
use sigledger_api::{Page, Paging};
use sigledger_core::{Id, Receipt};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Body, Created, Params, Segment};

use crate::access::context::Shared;
use crate::sso::providers;

/// List identity providers
#[utoipa::path(get, path = "/api/v1/providers", security(("api_key" = ["admin"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ProviderView>)))]
pub(super) async fn list_providers(
    State(context): Shared,
    caller: Admin,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ProviderView>>> {
    providers::list(&context, &caller, &paging).map(Json)
}

/// Show an identity provider
#[utoipa::path(get, path = "/api/v1/providers/{provider}", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "The provider, without its secret", body = ProviderView)))]
pub(super) async fn show_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<ProviderView>> {
    providers::show(&context, &caller, &id).map(Json)
}

/// Add an identity provider
#[utoipa::path(post, path = "/api/v1/providers", security(("api_key" = ["admin"])), request_body = NewProvider,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn create_provider(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewProvider>,
) -> Answer<Created<Receipt>> {
    providers::create(&context, &caller, new).await.map(Created)
}

/// Replace an identity provider's settings and grants
#[utoipa::path(post, path = "/api/v1/providers/{provider}", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)), request_body = NewProvider,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn replace_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
    Body(new): Body<NewProvider>,
) -> Answer<Created<Receipt>> {
    providers::replace(&context, &caller, &id, new).await.map(Created)
}

/// Remove an identity provider, and stop its accounts
#[utoipa::path(post, path = "/api/v1/providers/{provider}/remove", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)), request_body = Removal,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn remove_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
    Body(removal): Body<Removal>,
) -> Answer<Created<Receipt>> {
    providers::remove(&context, &caller, &id, removal).await.map(Created)
}

/// List what ends if an identity provider is removed
#[utoipa::path(get, path = "/api/v1/providers/{provider}/dependents", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(super) async fn list_provider_dependents(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<Page<DependentView>>> {
    Ok(Json(Page { items: providers::list_dependents(&context, &caller, &id)?, next: None }))
}

/// Check that an identity provider answers as its settings say
#[utoipa::path(post, path = "/api/v1/providers/{provider}/test", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "It does", body = ProviderTest)))]
pub(super) async fn test_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<ProviderTest>> {
    providers::test(&context, &caller, &id).await.map(Json)
}

/// Ask a directory now whether its people still have their access
#[utoipa::path(post, path = "/api/v1/providers/{provider}/sync", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "What changed", body = Synced)))]
pub(super) async fn sync_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<Synced>> {
    providers::sync(&context, &caller, &id).await.map(Json)
}
