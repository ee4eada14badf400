//! The time-travel pages, which show an earlier state and what changed between two moments.

mod changes;
mod layout;
mod moment;
mod replay;
mod sensors;
mod state;
mod summary;
mod words;

use std::sync::Arc;

use axum::routing::get;
use axum::{Extension, Router};

use self::layout::{CHANGES, STATE};
use self::replay::Replays;
use crate::log::context::LogContext;

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new()
        .route(STATE, get(state::show))
        .route(CHANGES, get(changes::show))
        .layer(Extension(Arc::new(Replays::default())))
}
