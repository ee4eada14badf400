//! The routes that show what the witnesses have cosigned, and the timestamps.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::post;
use sigledger_api::Page;
use sigledger_api::log::WitnessView;
use sigledger_api::sensor::{Heartbeat, WITNESSED};
use sigledger_core::witness::Witnessed;
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Body, Refusal, Routes, Segment};
use utoipa_axum::routes;

use super::context::{Shared, WitnessContext};
use super::coverage::{self, witnessed};
use super::timestamps;

pub(crate) fn routes() -> Routes<WitnessContext> {
    Routes::new()
        .routes(routes!(list_witnesses))
        .routes(routes!(show_witnessed))
        .routes(routes!(show_timestamps))
}

pub(crate) fn sensor_routes() -> axum::Router<Arc<WitnessContext>> {
    let answer = async |State(context): Shared, Body(Heartbeat { seen, .. }): Body<_>| {
        witnessed(&context, seen).map(Json)
    };
    axum::Router::new().route(WITNESSED, post(answer))
}

/// List the witnesses, and how far each has cosigned
#[utoipa::path(get, path = "/api/v1/witnesses", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them", body = Page<WitnessView>)))]
async fn list_witnesses(State(context): Shared, caller: Viewer) -> Json<Page<WitnessView>> {
    Json(Page { items: coverage::list(&context, &caller), next: None })
}

/// The cosigned checkpoints, each tied to the checkpoint of one size
#[utoipa::path(get, path = "/log/witnessed/{size}", security(()), params(("size" = u64, Path)),
    responses((status = 200, description = "The latest of each witness", body = Vec<Witnessed>)))]
async fn show_witnessed(
    State(context): Shared,
    Segment(size): Segment<u64>,
) -> Answer<Json<Vec<Witnessed>>> {
    witnessed(&context, size).map(Json)
}

/// A file of RFC 3161 timestamps on checkpoints
///
/// The files are numbered from 0, and only one with 32 lines is followed by another.
#[utoipa::path(get, path = "/log/timestamps/{number}", security(()),
    params(("number" = u64, Path, description = "The file's number")),
    responses((status = 200, description = "A size, a checkpoint and a token on each line", body = String)))]
async fn show_timestamps(State(context): Shared, Segment(number): Segment<u64>) -> Answer<String> {
    let stamps = timestamps::file(&context.notes, number)?;
    if stamps.is_empty() {
        return Err(Refusal::not_found("No such file of timestamps."));
    }
    Ok(stamps.iter().map(|stamp| format!("{stamp}\n")).collect())
}
