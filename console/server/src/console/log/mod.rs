//! The ledger as a log: tiles, search, outside events, exports, erasure and its own keys.

pub(super) mod entries;
pub(super) mod erasure;
pub(super) mod export;
pub(super) mod keys;
pub(super) mod old_stores;
pub(super) mod period;
pub(super) mod recorded;
mod tiles;
pub(super) mod views;

use tower_http::compression::{CompressionLayer, CompressionLevel};
use utoipa_axum::routes;

pub(super) use self::erasure::{forget_erased, purge};
pub(super) use self::export::MAX_EXPORTS;
pub(super) use self::keys::{ledger_keys, publish_key, seal_key};
pub(super) use self::old_stores::purge_old_stores;
use super::http::Routes;

pub(super) fn routes() -> Routes {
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

pub(super) fn sensor_routes() -> axum::Router<std::sync::Arc<super::Console>> {
    axum::Router::new()
        .route(sigledger_api::sensor::ROTATIONS, axum::routing::post(keys::rotations))
}
