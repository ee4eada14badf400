//! The routes on which sensors fetch commands and deliver output.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use sigledger_api::command::MAX_OUTPUT_BYTES;
use sigledger_api::sensor::{Reported, Upload, Work, WorkRequest};
use sigledger_core::Id;
use sigledger_core::approval::SALT_BYTES;
use sigledger_runtime::http::{Answer, Body, Params, Refusal, Segment, read_body};

use crate::commands::context::{CommandsContext, Shared};
use crate::commands::work;
use crate::fleet::peer::Peer;

const UPLOAD_TIMEOUT: Duration = Duration::from_secs(10 * 60);

pub(super) async fn offer(
    State(context): Shared,
    peer: Peer,
    Body(request): Body<WorkRequest>,
) -> Answer<Json<Work>> {
    work::offer(&context, peer, request).await.map(Json)
}

pub(super) async fn deliver(
    State(context): Shared,
    peer: Peer,
    Segment(id): Segment<Id>,
    Params(Upload { stdout_bytes }): Params<Upload>,
    request: Request,
) -> Answer<Json<Reported>> {
    let body = read_body(request, MAX_OUTPUT_BYTES + 2 * SALT_BYTES, UPLOAD_TIMEOUT);
    work::deliver(&context, &peer, id, stdout_bytes, body).await.map(Json)
}

impl FromRequestParts<Arc<CommandsContext>> for Peer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, context: &Arc<CommandsContext>) -> Answer<Self> {
        Self::from_request_parts(parts, &context.fleet).await
    }
}
