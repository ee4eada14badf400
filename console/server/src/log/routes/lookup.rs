//! The routes that give many names or receipts at once.

use axum::Json;
use axum::extract::State;
use sigledger_api::Page;
use sigledger_api::lookup::{NameQuery, Named, ReceiptQuery};
use sigledger_core::Receipt;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Params, Routes};
use utoipa_axum::routes;

use crate::log::context::{LogContext, Shared};
use crate::log::lookup;

pub(super) fn routes() -> Routes<LogContext> {
    Routes::new().routes(routes!(list_names)).routes(routes!(list_receipts))
}

/// The names of sensors, tokens, operators, approvers, API keys and policy keys
#[utoipa::path(get, path = "/api/v1/names", security(("api_key" = ["viewer"])), params(NameQuery),
    responses((status = 200, description = "Those that have a name", body = Page<Named>)))]
async fn list_names(
    State(context): Shared,
    caller: Viewer,
    Params(query): Params<NameQuery>,
) -> Answer<Json<Page<Named>>> {
    lookup::names(&context, &caller, query).await.map(Json)
}

/// The receipts of consecutive entries, under the newest checkpoint
#[utoipa::path(get, path = "/api/v1/receipts", security(("api_key" = ["viewer"])), params(ReceiptQuery),
    responses((status = 200, description = "A page", body = Page<Receipt>)))]
async fn list_receipts(
    State(context): Shared,
    caller: Viewer,
    Params(query): Params<ReceiptQuery>,
) -> Answer<Json<Page<Receipt>>> {
    lookup::receipts(&context, &caller, query).await.map(Json)
}
