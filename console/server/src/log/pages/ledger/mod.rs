//! The pages for entries: a list to search, and a page for each entry with the means to verify it.

mod contents;
mod entry;
mod evidence;
mod list;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

use crate::log::context::LogContext;

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new().route("/ledger", get(list::show)).route("/ledger/{index}", get(entry::show))
}
