//! The ledger as a log: tiles, search, outside events, exports, erasure and its own keys.

pub(crate) mod backup;
pub(crate) mod context;
pub(crate) mod entries;
pub(crate) mod erasure;
pub(crate) mod export;
pub(crate) mod keys;
pub(crate) mod old_stores;
pub(crate) mod pages;
pub(crate) mod period;
pub(crate) mod recorded;
pub(crate) mod tiles;
pub(crate) mod views;

use sigledger_runtime::http::Routes;
use tower_http::compression::{CompressionLayer, CompressionLevel};
use utoipa_axum::routes;

use crate::log::context::LogContext;

pub(crate) fn routes() -> Routes<LogContext> {
    // Hashes and zips do not shrink, so only the entry bundles are compressed.
    Routes::new()
        .routes(routes!(tiles::entry_bundle))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .routes(routes!(tiles::checkpoint))
        .routes(routes!(tiles::tile))
        .routes(routes!(tiles::blob))
        .routes(routes!(entries::record_event))
        .routes(routes!(entries::search_entries))
        .routes(routes!(entries::show_receipt))
        .routes(routes!(export::create_export))
        .routes(routes!(export::download_export))
        .routes(routes!(views::download_view))
        .routes(routes!(erasure::erase))
        .routes(routes!(keys::list_ledger_keys, keys::rotate_ledger_key))
        .routes(routes!(keys::rotate_recovery_key))
}

pub(crate) fn sensor_routes() -> axum::Router<std::sync::Arc<self::context::LogContext>> {
    axum::Router::new()
        .route(sigledger_api::sensor::ROTATIONS, axum::routing::post(keys::rotations))
}
