//! Token mode's one route: a certificate's key or a refresh token buys an access token.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};
use sigledger_api::sensor::{
    CERTIFICATE_UNKNOWN, FINGERPRINT_MISMATCH, REFRESH_TOKEN_EXPIRED, REFRESH_TOKEN_INVALID,
    TokenRequest, Tokens,
};
use sigledger_api::{dpop, host};
use sigledger_core::fleet::Auth;
use sigledger_core::{Id, PublicKey, Timestamp};
use sigledger_runtime::http::{Address, Answer, Body, Refusal};
use sigledger_runtime::notes::note;

use super::access_token::{self, LIFE, check_bound, check_current, prove};
use super::context::{FleetContext, Shared};
use super::csr::Csr;
use super::nonce;
use super::peer::record_use;
use super::standing::{Logged, check_sensor, check_valid, note_copy};

const PREFIX: &str = "slr1_";
const REFRESH_LIFE: Duration = Duration::from_secs(90 * 24 * 60 * 60);

/// A sensor's one refresh token. It is bound to a key, so it need not change with each use, and a
/// lost reply costs nothing.
#[derive(Serialize, Deserialize)]
struct Refresh {
    /// Keyed, and over the fields below, so that writing to the store cannot revive or rebind it.
    hash: String,
    thumbprint: String,
    version: u64,
    expires_at: Timestamp,
}

pub(crate) async fn grant(
    State(context): Shared,
    Address(address): Address,
    parts: Parts,
    body: Answer<Body<TokenRequest>>,
) -> Answer<Json<Tokens>> {
    let proved = prove(&parts, None, &context);
    let (view, _) = context.read()?;
    let known = context.gate.pass(view.state(), address, proved.as_ref().ok().map(|it| it.key))?;
    let (proved, Body(request)) = (proved?, body?);
    if known {
        proved.spend(&context)?;
    }
    let (id, version, refresh_token) = match request {
        TokenRequest::Certificate { csr } => by_certificate(&context, proved.key, &csr).await?,
        TokenRequest::RefreshToken { refresh_token } => {
            by_refresh(&context, proved.key, refresh_token)?
        }
    };

    let (view, now) = context.read()?;
    let sensor = view.state().fleet().enrolled_sensor(&id)?;
    check_current(view.state(), sensor, version, now)?;
    let record = Refresh::new(&context, &refresh_token, proved.key, version, now + REFRESH_LIFE);
    context.notes.write(vec![note(format!("refresh/{id}"), &record)]).await?;
    Ok(Json(Tokens {
        access_token: access_token::issue(&context, view.state(), &id, sensor, now),
        token_type: dpop::DPOP.into(),
        expires_in: LIFE.as_secs(),
        refresh_token,
    }))
}

/// Returns the sensor, its token version, and a new refresh token.
async fn by_certificate(
    context: &FleetContext,
    key: PublicKey,
    csr: &str,
) -> Answer<(Id, u64, String)> {
    let csr = Csr::parse(csr)?;
    let (view, now) = context.read()?;
    let fleet = view.state().fleet();
    let (id, sensor) =
        fleet.record_of(key).filter(|(_, it)| it.current.is_some()).ok_or_else(|| {
            let detail = format!("No enrolled sensor has the identity key {}.", key.fingerprint());
            Refusal::unauthorized(FINGERPRINT_MISMATCH, detail)
        })?;
    check_sensor(id, sensor, sensor.identity_key != key)?;
    nonce::require(context, &csr.common_name)?;
    let logged = Logged::for_key(&view, id, csr.digest)?.ok_or_else(|| {
        Refusal::forbidden(
            CERTIFICATE_UNKNOWN,
            format!("Sensor {id} has no certificate for this key."),
        )
    })?;
    logged.check_holder(fleet, now).inspect_err(|refusal| note_copy(context, &logged, refusal))?;
    check_valid(fleet, &logged.certificate, now)?;
    record_use(context, &logged, Auth::Token).await?;

    // The tokens are for the state that those entries left, if this certificate holds in it.
    let (view, now) = context.read()?;
    let logged = Logged::find(&view, logged.certificate.fingerprint)?;
    logged.check_holder(view.state().fleet(), now)?;
    if logged.sensor.auth != Auth::Token {
        return Err(Refusal::busy("The sensor has just used its certificate. Try again."));
    }
    let secret = hex::encode(host::random::<32>().map_err(Refusal::internal)?);
    Ok((
        id.clone(),
        access_token::version(view.state(), logged.sensor),
        format!("{PREFIX}{id}_{secret}"),
    ))
}

fn by_refresh(context: &FleetContext, key: PublicKey, token: String) -> Answer<(Id, u64, String)> {
    let unknown =
        || Refusal::unauthorized(REFRESH_TOKEN_INVALID, "The console holds no such refresh token.");
    let named = token.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_')?.0.parse().ok());
    let (view, now) = context.read()?;
    let (id, sensor) =
        named.and_then(|id| view.state().fleet().sensor_entry(&id)).ok_or_else(unknown)?;
    let record: Option<Refresh> = context.notes.get(&format!("refresh/{id}"))?;
    // `blake3::Hash` compares in constant time.
    let record = record
        .filter(|it| it.hash.parse().ok() == Some(it.digest(context, &token)))
        .ok_or_else(unknown)?;
    check_bound(&record.thumbprint, key)?;
    check_sensor(id, sensor, sensor.identity_key != key)?;
    if now >= record.expires_at {
        let detail =
            format!("The refresh token expired at {}, after 90 days unused.", record.expires_at);
        return Err(Refusal::unauthorized(REFRESH_TOKEN_EXPIRED, detail));
    }
    Ok((id.clone(), record.version, token))
}

impl Refresh {
    fn new(
        context: &FleetContext,
        token: &str,
        key: PublicKey,
        version: u64,
        expires_at: Timestamp,
    ) -> Self {
        let thumbprint = dpop::thumbprint(key);
        let record = Self { hash: String::new(), thumbprint, version, expires_at };
        Self { hash: record.digest(context, token).to_string(), ..record }
    }

    fn digest(&self, context: &FleetContext, token: &str) -> blake3::Hash {
        let terms = format!("{} {} {}", self.thumbprint, self.version, self.expires_at);
        context.credentials.hash(&["refresh token", token, &terms])
    }
}
