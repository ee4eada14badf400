//! The pages for the ledger, time travel, exports and the ledger's keys.

pub(crate) mod exports;
pub(crate) mod keys;
pub(crate) mod ledger;
pub(crate) mod time_travel;

use std::sync::Arc;

use axum::Router;

use super::context::LogContext;

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    ledger::routes().merge(time_travel::routes()).merge(exports::routes()).merge(keys::routes())
}
