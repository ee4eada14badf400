//! The entries: a list to search, and a page for each with the means to check it.

pub(crate) mod contents;
pub(crate) mod entry;
pub(crate) mod evidence;
pub(crate) mod list;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

use crate::log::context::LogContext;

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new().route("/ledger", get(list::show)).route("/ledger/{index}", get(entry::show))
}
