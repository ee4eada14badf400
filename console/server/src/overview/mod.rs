//! The first page, and the summary of the fleet that it shows.

pub(crate) mod pages;
pub(crate) mod summary;

use sigledger_runtime::http::Routes;
use utoipa_axum::routes;

use crate::alerts::context::AlertsContext;

pub(crate) fn routes() -> Routes<AlertsContext> {
    Routes::new().routes(routes!(summary::show_fleet))
}
