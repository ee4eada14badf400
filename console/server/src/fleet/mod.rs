//! The CAs, and the routes for tokens and sensors on both listeners.

pub(crate) mod access_token;
pub(crate) mod ca;
pub(crate) mod contact;
pub(crate) mod contacts;
pub(crate) mod context;
pub(crate) mod csr;
pub(crate) mod cursors;
pub(crate) mod enrollment;
pub(crate) mod gate;
pub(crate) mod health;
pub(crate) mod live;
pub(crate) mod nonce;
pub(crate) mod pages;
pub(crate) mod peer;
pub(crate) mod pki;
pub(crate) mod proxy;
pub(crate) mod queue;
pub(crate) mod refusals;
pub(crate) mod renewal;
pub(crate) mod report;
pub(crate) mod rotation;
pub(crate) mod sensors;
pub(crate) mod standing;
pub(crate) mod tls;
pub(crate) mod token_grant;
pub(crate) mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::sensor::{
    AUTHORITIES, CHECKPOINT, ENROLL, HEARTBEAT, LIVE, NONCE, RECOVER, RENEW, REPORT, REVOCATION,
    TOKEN,
};
use sigledger_runtime::http::Routes;
use utoipa_axum::routes;

use self::context::FleetContext;

/// For operators.
pub(crate) fn routes() -> Routes<FleetContext> {
    Routes::new()
        .routes(routes!(tokens::list_tokens, tokens::create_token))
        .routes(routes!(tokens::revoke_token))
        .routes(routes!(sensors::list_sensors))
        .routes(routes!(sensors::show_sensor))
        .routes(routes!(queue::approve_sensor))
        .routes(routes!(queue::deny_sensor))
        .routes(routes!(sensors::renew_sensor))
        .routes(routes!(sensors::quarantine_sensor))
        .routes(routes!(sensors::release_sensor))
        .routes(routes!(sensors::revoke_sensor))
        .routes(routes!(sensors::label_sensor))
        .routes(routes!(queue::approve_sensors))
        .routes(routes!(sensors::renew_sensors))
        .routes(routes!(refusals::list_attempts))
        .routes(routes!(rotation::list_cas, rotation::create_ca))
        .routes(routes!(rotation::activate_ca))
        .routes(routes!(rotation::retire_ca))
        .merge(pki::routes())
}

/// For sensors.
pub(crate) fn sensor_routes() -> Router<Arc<FleetContext>> {
    Router::new()
        .route(NONCE, post(enrollment::nonce))
        .route(ENROLL, post(enrollment::enroll))
        .route(HEARTBEAT, post(contact::heartbeat))
        .route(CHECKPOINT, post(contact::checkpoint))
        .route(REVOCATION, post(contact::revocation))
        .route(REPORT, post(report::report))
        .route(RENEW, post(renewal::renew))
        .route(RECOVER, post(renewal::recover))
        .route(AUTHORITIES, post(rotation::authorities))
        .route(TOKEN, post(token_grant::grant))
        .route(LIVE, get(live::open))
        .merge(pki::routes())
}
