//! The CAs, and the routes for tokens and sensors on both listeners.

mod access_token;
mod ca;
mod contact;
mod contacts;
mod csr;
mod enrollment;
mod gate;
pub(super) mod health;
mod live;
mod nonce;
mod peer;
mod pki;
mod proxy;
pub(super) mod queue;
pub(super) mod refusals;
mod renewal;
mod report;
pub(super) mod rotation;
pub(super) mod sensors;
mod standing;
mod tls;
mod token_grant;
pub(super) mod tokens;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::sensor::{
    AUTHORITIES, CHECKPOINT, ENROLL, HEARTBEAT, LIVE, NONCE, RECOVER, RENEW, REPORT, REVOCATION,
    TOKEN,
};
use utoipa_axum::routes;

pub(super) use self::ca::{Ca, Cas};
pub(super) use self::contact::hear_of;
pub(super) use self::contacts::{Beat, Contacts};
pub(super) use self::gate::Gate;
pub(super) use self::health::{findings, summarize};
pub(super) use self::live::{Channels, push_news};
pub(super) use self::peer::{Peer, PeerCertificate};
pub(super) use self::pki::Crls;
pub(super) use self::proxy::{Address, Proxies, look_through};
pub(super) use self::refusals::{Refusals, tally, tally_sign_ins};
pub(super) use self::tls::sensor_tls;
use super::Console;
use super::http::Routes;

/// For operators.
pub(super) fn routes() -> Routes {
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
        .routes(routes!(health::show_fleet))
        .routes(routes!(queue::approve_sensors))
        .routes(routes!(sensors::renew_sensors))
        .routes(routes!(refusals::list_attempts))
        .routes(routes!(rotation::list_cas, rotation::create_ca))
        .routes(routes!(rotation::activate_ca))
        .routes(routes!(rotation::retire_ca))
        .merge(pki::routes())
}

/// For sensors.
pub(super) fn sensor_routes() -> Router<Arc<Console>> {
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
