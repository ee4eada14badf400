//! The API routes for the ledger's settings and its clock.

use axum::Json;
use axum::extract::State;
use sigledger_api::access::{NewSettings, SettingsView};
use sigledger_api::license::ClockCorrection;
use sigledger_core::Receipt;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Routes};
use sigledger_runtime::{Runtime, Shared};
use utoipa_axum::routes;

use super::{clock, lifetimes};

pub(crate) fn routes() -> Routes<Runtime> {
    Routes::new().routes(routes!(correct_clock)).routes(routes!(show_settings, change_settings))
}

/// Set the ledger's time back to the clock's
#[utoipa::path(post, path = "/api/v1/clock/correct", security(("api_key" = ["admin"])), request_body = ClockCorrection,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn correct_clock(
    State(runtime): Shared,
    caller: Admin,
    Body(correction): Body<ClockCorrection>,
) -> Answer<Created<Receipt>> {
    clock::correct(&runtime, &caller, correction).await.map(Created)
}

/// The settings, as set and as in force
#[utoipa::path(get, path = "/api/v1/settings", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The settings", body = SettingsView)))]
async fn show_settings(State(runtime): Shared, caller: Viewer) -> Answer<Json<SettingsView>> {
    lifetimes::current(&runtime, &caller).map(Json)
}

/// Change the settings that are given
#[utoipa::path(post, path = "/api/v1/settings", security(("api_key" = ["admin"])), request_body = NewSettings,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn change_settings(caller: Admin, Body(new): Body<NewSettings>) -> Answer<Created<Receipt>> {
    lifetimes::change(&caller, new).await.map(Created)
}
