//! The pages for sensors, the approval queue, enrollment tokens and CAs.

mod actions;
mod bulk;
pub(crate) mod cas;
mod history;
mod list;
mod queue;
mod request;
mod sensor;
mod shared;
mod tokens;
mod trust;
mod wizard;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};

use super::context::FleetContext;

pub(crate) use self::shared::{mode_lag, section, sensor_field, status_badge, trust_badge};

pub(crate) fn routes() -> Router<Arc<FleetContext>> {
    Router::new()
        .route("/fleet", get(list::show))
        .route("/fleet/confirm", post(bulk::confirm))
        .route("/fleet/apply", post(bulk::apply))
        .route("/fleet/add", get(wizard::ask).post(wizard::create))
        .route("/fleet/tokens", get(tokens::list))
        .route("/fleet/tokens/{token}", get(tokens::show))
        .route("/fleet/tokens/{token}/revoke", post(tokens::revoke))
        .route("/fleet/queue", get(queue::show).post(queue::confirm))
        .route("/fleet/queue/decide", post(queue::decide_all))
        .merge(cas::routes())
        .route("/fleet/sensors/{sensor}", get(sensor::show))
        .route("/fleet/sensors/{sensor}/labels", post(actions::label))
        .route("/fleet/sensors/{sensor}/act", post(actions::act))
        .route("/fleet/sensors/{sensor}/decide", post(request::decide))
        .route("/fleet/sensors/{sensor}/history", get(history::show))
}
