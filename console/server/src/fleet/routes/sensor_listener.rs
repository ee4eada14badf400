//! The routes of the sensor protocol that concern enrollment, certificates and heartbeats.

use std::sync::Arc;

use axum::Json;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;
use sigledger_api::sensor::{
    Authorities, Challenge, EnrollRequest, Enrollment, Grant, Heartbeat, Inquiry, Pulse,
    RecoverRequest, RenewRequest, Report, Reported, Revocation, TokenRequest, Tokens,
};
use sigledger_runtime::http::{Address, Answer, Body, Refusal};

use crate::fleet::context::{FleetContext, Shared};
use crate::fleet::peer::Peer;
use crate::fleet::{
    access_token, enrollment, heartbeat, live, renewal, report, rotation, token_grant,
};

/// The live channel's buffer can be small, because a sensor sends nothing but pongs.
const BUFFER_BYTES: usize = 1024;

pub(super) async fn authorities(
    State(context): Shared,
    Body(Heartbeat { seen, .. }): Body<Heartbeat>,
) -> Answer<Json<Authorities>> {
    rotation::authorities(&context, seen).map(Json)
}

pub(super) async fn nonce(State(context): Shared) -> Answer<Json<Challenge>> {
    enrollment::challenge(&context).map(Json)
}

pub(super) async fn enroll(
    State(context): Shared,
    Address(address): Address,
    body: Answer<Body<EnrollRequest>>,
) -> Answer<(StatusCode, Json<Enrollment>)> {
    let request = body.map(|Body(request)| request);
    let enrollment = enrollment::enroll(&context, address, request).await?;
    let status = if enrollment.grant.is_some() { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok((status, Json(enrollment)))
}

pub(super) async fn heartbeat(
    State(context): Shared,
    Address(address): Address,
    peer: Peer,
    Body(beat): Body<Heartbeat>,
) -> Answer<Json<Pulse>> {
    heartbeat::receive(&context, address, &peer, beat).map(Json)
}

pub(super) async fn checkpoint(
    State(context): Shared,
    Body(beat): Body<Heartbeat>,
) -> Answer<Json<Pulse>> {
    heartbeat::checkpoint(&context, beat).await.map(Json)
}

pub(super) async fn revocation(
    State(context): Shared,
    parts: Parts,
    Body(inquiry): Body<Inquiry>,
) -> Answer<Json<Revocation>> {
    let certificate = parts.extensions.get().copied();
    heartbeat::revocation(&context, certificate, inquiry).map(Json)
}

pub(super) async fn report(
    State(context): Shared,
    peer: Peer,
    Body(report): Body<Report>,
) -> Answer<Json<Reported>> {
    report::record(&context, &peer, report).await.map(Json)
}

pub(super) async fn renew(
    State(context): Shared,
    peer: Peer,
    Body(request): Body<RenewRequest>,
) -> Answer<Json<Grant>> {
    renewal::renew(&context, &peer, request).await.map(Json)
}

pub(super) async fn recover(
    State(context): Shared,
    Address(address): Address,
    body: Answer<Body<RecoverRequest>>,
) -> Answer<Json<Grant>> {
    renewal::recover(&context, address, body.map(|Body(request)| request)).await.map(Json)
}

pub(super) async fn grant(
    State(context): Shared,
    Address(address): Address,
    parts: Parts,
    body: Answer<Body<TokenRequest>>,
) -> Answer<Json<Tokens>> {
    let proof = access_token::prove(&parts, None, &context, &context.proxies.token_url);
    token_grant::grant(&context, address, proof, body.map(|Body(request)| request)).await.map(Json)
}

pub(super) async fn live(
    State(context): Shared,
    peer: Peer,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Answer<Response> {
    let upgrade =
        upgrade.map_err(|error| Refusal::bad_request("websocket_required", error.body_text()))?;
    let verdicts = context.channels.add(&context, peer)?;
    let upgrade = (upgrade.read_buffer_size(BUFFER_BYTES).write_buffer_size(0))
        .max_message_size(BUFFER_BYTES)
        .max_frame_size(BUFFER_BYTES);
    Ok(upgrade.on_upgrade(|socket| live::serve(socket, verdicts)))
}

impl FromRequestParts<Arc<FleetContext>> for Peer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, context: &Arc<FleetContext>) -> Answer<Self> {
        Self::authenticate(context, &context.proxies.token_url, parts).await
    }
}
