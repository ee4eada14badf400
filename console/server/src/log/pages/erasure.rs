//! The forms that erase a script or a person's personal data. Other domains' pages show them.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::post;
use sigledger_api::log::NewErasure;
use sigledger_core::Id;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::settings::OPERATORS_TAB;
use sigledger_runtime::pages::visitor::{Done, Visitor};

use crate::log::context::{LogContext, Shared};
use crate::log::erasure;

pub(super) fn routes() -> Router<Arc<LogContext>> {
    Router::new()
        .route("/commands/erase-script", post(erase_script))
        .route("/commands/approvers/{approver}/erase", post(erase_approver))
        .route(&format!("{OPERATORS_TAB}/{{operator}}/erase"), post(erase_operator))
}

async fn erase_script(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    erase(&context, &visitor, format!("script:{}", visitor.input.text("script"))).await
}

async fn erase_approver(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<Id>,
) -> Answer<Done> {
    erase(&context, &visitor, format!("approver:{id}")).await
}

async fn erase_operator(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<Id>,
) -> Answer<Done> {
    erase(&context, &visitor, format!("operator:{id}")).await
}

async fn erase(context: &Arc<LogContext>, visitor: &Visitor, subject: String) -> Answer<Done> {
    let caller = visitor.caller()?;
    let new = NewErasure { subject, reason: Some(visitor.input.required("reason")?) };
    visitor.back_from_many(&erasure::erase(context, &caller, &new).await?)
}
