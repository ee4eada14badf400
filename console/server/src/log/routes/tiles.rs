//! The routes of c2sp.org/tlog-tiles, and the route for blobs.

use axum::extract::State;
use axum::http::{HeaderName, Uri, header};
use axum::response::{IntoResponse, Response};
use sigledger_core::BlobRef;
use sigledger_core::tile::{TILE_WIDTH, TileId, TilePath, write_bundle};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, Routes, Segment, large};
use tower_http::compression::{CompressionLayer, CompressionLevel};
use utoipa_axum::routes;

use crate::log::blobs;
use crate::log::context::{LogContext, Shared};

type Immutable = ([(HeaderName, &'static str); 1], Vec<u8>);

pub(super) fn routes() -> Routes<LogContext> {
    // Hashes and zips do not shrink, so only the entry bundles are compressed.
    Routes::new()
        .routes(routes!(entry_bundle))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .routes(routes!(checkpoint))
        .routes(routes!(tile))
        .routes(routes!(blob))
}

/// The newest checkpoint
#[utoipa::path(get, path = "/log/checkpoint", operation_id = "show_checkpoint", security(()),
    responses((status = 200, description = "A signed note", body = String)))]
async fn checkpoint(State(context): Shared) -> Answer<String> {
    Ok(context.witness.witnesses.cosigned_checkpoint(&*context.ledger.view()?))
}

/// A tile of hashes
#[utoipa::path(get, path = "/log/tile/{level}/{*index}", operation_id = "download_tile", security(()),
    params(("level" = u8, Path), ("index" = String, Path, description = "Such as `x001/234.p/5`")),
    responses((status = 200, description = "Its hashes", content_type = "application/octet-stream")))]
async fn tile(State(context): Shared, uri: Uri) -> Answer<Immutable> {
    let TilePath { level, index, width } = tile_path(&uri)?;
    let id = TileId { level: level.ok_or_else(|| Refusal::not_found("No such tile."))?, index };
    let tile = context.ledger.view()?.tile(id, width)?;
    Ok(([(header::CACHE_CONTROL, "public, max-age=31536000, immutable")], tile.to_bytes()))
}

/// A bundle of entries
#[utoipa::path(get, path = "/log/tile/entries/{*index}", operation_id = "download_entry_bundle", security(("api_key" = ["viewer"])),
    params(("index" = String, Path, description = "Such as `x001/234.p/5`")),
    responses((status = 200, description = "Each entry after its length", content_type = "application/octet-stream")))]
async fn entry_bundle(State(context): Shared, _: Viewer, uri: Uri) -> Answer<Response> {
    let TilePath { index, width, .. } = tile_path(&uri)?;
    let start = index.saturating_mul(TILE_WIDTH as u64);
    let view = context.ledger.view()?;
    let bundle = large::FOR_OPERATORS.load(move || {
        let entries = view.entries(start..start.saturating_add(width as u64))?;
        write_bundle(&entries).map_err(Refusal::internal)
    });
    let response =
        ([(header::CACHE_CONTROL, "private, max-age=31536000, immutable")], bundle.await?);
    // Compression would hide the size of this answer from the middleware, so the memory budget is
    // applied here.
    Ok(large::FOR_OPERATORS.send(response.into_response()).await)
}

fn tile_path(uri: &Uri) -> Answer<TilePath> {
    uri.path().trim_start_matches("/log/").parse().map_err(Refusal::not_found)
}

/// A blob
///
/// A command's output requires the operator role, and each read of it is an entry. An operator's
/// profile and a provider's settings require the admin role.
#[utoipa::path(get, path = "/log/blobs/{hex}", operation_id = "download_blob", security(("api_key" = ["viewer"])),
    params(("hex" = String, Path, description = "Its BLAKE3")),
    responses((status = 200, description = "Its bytes", content_type = "application/octet-stream")))]
async fn blob(
    State(context): Shared,
    caller: Viewer,
    Segment(hex): Segment<String>,
) -> Answer<Vec<u8>> {
    blobs::read(&context, &caller, BlobRef::from_hex(&hex).map_err(Refusal::not_found)?).await
}
