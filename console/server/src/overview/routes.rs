//! The route for the fleet's summary.

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::Summary;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Routes};
use utoipa_axum::routes;

use super::summary;
use crate::alerts::context::{AlertsContext, Shared};

pub(crate) fn routes() -> Routes<AlertsContext> {
    Routes::new().routes(routes!(show_fleet))
}

/// Count the sensors by state, and score the fleet
#[utoipa::path(get, path = "/api/v1/fleet", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The summary", body = Summary)))]
async fn show_fleet(State(context): Shared, caller: Viewer) -> Answer<Json<Summary>> {
    summary::current(&context, &caller).await.map(Json)
}
