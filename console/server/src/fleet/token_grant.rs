//! Issues access tokens in token mode. A sensor proves the key of its certificate, or presents a
//! refresh token.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sigledger_api::dpop;
use sigledger_api::sensor::{
    CERTIFICATE_UNKNOWN, FINGERPRINT_MISMATCH, REFRESH_TOKEN_EXPIRED, REFRESH_TOKEN_INVALID,
    TokenRequest, Tokens,
};
use sigledger_core::fleet::Auth;
use sigledger_core::{Id, PublicKey, Timestamp};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::note;

use super::access_token::{self, LIFE, ValidProof, check_bound, check_current};
use super::certificates::{LoggedCertificate, check_sensor, check_valid, report_if_cloned};
use super::context::FleetContext;
use super::csr::Csr;
use super::nonce;
use super::peer::record_use;

const PREFIX: &str = "slr1_";
const REFRESH_LIFE: Duration = Duration::from_secs(90 * 24 * 60 * 60);

/// The record of a sensor's single refresh token. The token is bound to a key, so it need not
/// change with each use, and a lost reply does no harm.
#[derive(Serialize, Deserialize)]
struct RefreshRecord {
    /// A keyed hash of the token and the other fields, so that someone who can write to the store
    /// cannot extend the token or bind it to another key.
    hash: String,
    thumbprint: String,
    version: u64,
    expires_at: Timestamp,
}

/// Issues an access token and a refresh token, both bound to the key of the DPoP proof.
///
/// The proof and the request may each be a refusal, which also counts against the rate limits.
pub(crate) async fn grant(
    context: &FleetContext,
    address: Option<IpAddr>,
    proved: Answer<ValidProof>,
    request: Answer<TokenRequest>,
) -> Answer<Tokens> {
    let (view, _) = context.read()?;
    let known = context.rate_limits.count(
        view.state(),
        address,
        proved.as_ref().ok().map(|proof| proof.key),
    )?;
    let (proved, request) = (proved?, request?);
    if known {
        proved.spend(context)?;
    }
    let (id, version, refresh_token) = match request {
        TokenRequest::Certificate { csr } => by_certificate(context, proved.key, &csr).await?,
        TokenRequest::RefreshToken { refresh_token } => {
            by_refresh(context, proved.key, refresh_token)?
        }
    };

    let (view, now) = context.read()?;
    let sensor = view.state().fleet().enrolled_sensor(&id)?;
    check_current(view.state(), sensor, version, now)?;
    let record =
        RefreshRecord::new(context, &refresh_token, proved.key, version, now + REFRESH_LIFE);
    context.notes.write(vec![note(format!("refresh/{id}"), &record)]).await?;
    Ok(Tokens {
        access_token: access_token::issue(context, view.state(), &id, sensor, now),
        token_type: dpop::DPOP.into(),
        expires_in: LIFE.as_secs(),
        refresh_token,
    })
}

/// Checks a CSR that is signed with the certificate's key. Returns the sensor, its token version
/// and a new refresh token.
async fn by_certificate(
    context: &FleetContext,
    key: PublicKey,
    csr: &str,
) -> Answer<(Id, u64, String)> {
    let csr = Csr::parse(csr)?;
    let (view, now) = context.read()?;
    let fleet = view.state().fleet();
    let (id, sensor) =
        fleet.record_of(key).filter(|(_, sensor)| sensor.current.is_some()).ok_or_else(|| {
            let detail = format!("No enrolled sensor has the identity key {}.", key.fingerprint());
            Refusal::unauthorized(FINGERPRINT_MISMATCH, detail)
        })?;
    check_sensor(id, sensor, sensor.identity_key != key)?;
    nonce::require(context, &csr.common_name)?;
    let logged = LoggedCertificate::for_key(&view, id, csr.digest)?.ok_or_else(|| {
        Refusal::forbidden(
            CERTIFICATE_UNKNOWN,
            format!("Sensor {id} has no certificate for this key."),
        )
    })?;
    logged
        .check_holder(fleet, now)
        .inspect_err(|refusal| report_if_cloned(context, &logged, refusal))?;
    check_valid(fleet, &logged.certificate, now)?;
    record_use(context, &logged, Auth::Token).await?;

    // `record_use` may have changed the token version, so the certificate is checked again in the
    // new state.
    let (view, now) = context.read()?;
    let logged = LoggedCertificate::find(&view, logged.certificate.fingerprint)?;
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

/// Checks a refresh token. Returns the sensor, the token's version and the same token.
fn by_refresh(context: &FleetContext, key: PublicKey, token: String) -> Answer<(Id, u64, String)> {
    let unknown =
        || Refusal::unauthorized(REFRESH_TOKEN_INVALID, "The console holds no such refresh token.");
    let named = token.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_')?.0.parse().ok());
    let (view, now) = context.read()?;
    let (id, sensor) =
        named.and_then(|id| view.state().fleet().sensor_entry(&id)).ok_or_else(unknown)?;
    let record: Option<RefreshRecord> = context.notes.get(&format!("refresh/{id}"))?;
    // `blake3::Hash` compares in constant time.
    let record = record
        .filter(|record| record.hash.parse().ok() == Some(record.digest(context, &token)))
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

impl RefreshRecord {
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
