use axum::Json;
use axum::extract::State;
use sigledger_api::access::Settings;
use sigledger_core::{Draft, Receipt};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Routes};
use sigledger_runtime::{Runtime, Shared};
use utoipa_axum::routes;

pub(crate) fn routes() -> Routes<Runtime> {
    Routes::new().routes(routes!(show_settings, change_settings))
}

/// The settings in force
#[utoipa::path(get, path = "/api/v1/settings", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The settings", body = Settings)))]
pub(crate) async fn show_settings(State(runtime): Shared, _: Viewer) -> Answer<Json<Settings>> {
    Ok(Json(runtime.ledger.view()?.state().settings().into()))
}

/// Change the settings that are given
#[utoipa::path(post, path = "/api/v1/settings", security(("api_key" = ["admin"])), request_body = Settings,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn change_settings(
    caller: Admin,
    Body(new): Body<Settings>,
) -> Answer<Created<Receipt>> {
    if new == Settings::default() {
        return Err(Refusal::bad_request("json_invalid", "The body names no setting."));
    }
    caller
        .append(&new, |_, _| Ok(Draft::about_ledger(caller.actor(), new.clone())))
        .await
        .map(Created)
}
