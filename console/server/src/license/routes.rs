//! The API routes for the license and the vendor key.

use axum::Json;
use axum::extract::State;
use sigledger_api::license::{LicenseStatus, NewVendorKey};
use sigledger_core::{Receipt, json};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Routes};
use utoipa_axum::routes;

use super::context::{LicenseContext, Shared};
use super::{bundle, status, vendor_key};

pub(crate) fn routes() -> Routes<LicenseContext> {
    Routes::new().routes(routes!(show_license, import_license)).routes(routes!(pin_vendor_key))
}

/// The license and its use
#[utoipa::path(get, path = "/api/v1/license", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The status", body = LicenseStatus)))]
async fn show_license(State(context): Shared, caller: Viewer) -> Answer<Json<LicenseStatus>> {
    status::status(&context, &caller).await.map(Json)
}

/// Import a license bundle
#[utoipa::path(post, path = "/api/v1/license", security(("api_key" = ["admin"])), request_body = Object,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn import_license(caller: Admin, Body(bundle): Body<json::Json>) -> Answer<Created<Receipt>> {
    bundle::import(&caller, bundle).await.map(Created)
}

/// Pin the vendor's key, once
#[utoipa::path(post, path = "/api/v1/license/key", security(("api_key" = ["admin"])), request_body = NewVendorKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn pin_vendor_key(caller: Admin, Body(new): Body<NewVendorKey>) -> Answer<Created<Receipt>> {
    vendor_key::pin(&caller, new).await.map(Created)
}
