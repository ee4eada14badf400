//! The pages for entries: a list to search, and a page for each entry with the means to verify it.

mod contents;
mod entry;
mod evidence;
mod filters;
mod histogram;
mod labels;
mod list;
mod search_box;
mod search_words;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

use crate::log::context::LogContext;

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new()
        .route("/ledger", get(list::show))
        .route(search_box::SUGGESTIONS, get(search_box::suggest))
        .route("/ledger/{index}", get(entry::show))
}
