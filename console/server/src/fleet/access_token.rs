//! Issues and checks the access tokens of token mode. Each request carries a token and a DPoP proof
//! (RFC 9449) of the key that the token is bound to.

use std::time::Duration;

use axum::http::header;
use axum::http::request::Parts;
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sigledger_api::dpop::{self, DPOP, Proof};
use sigledger_api::sensor::{
    ACCESS_TOKEN_INVALID, DPOP_INVALID, DPOP_REPLAYED, FINGERPRINT_MISMATCH, TOKEN_VERSION_MISMATCH,
};
use sigledger_core::fleet::Sensor;
use sigledger_core::{Digest, Id, PublicKey, SecretKey, State, Timestamp};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};

use super::certificates::{check_sensor, check_valid};

/// How long an access token is valid.
pub(crate) const LIFE: Duration = Duration::from_secs(15 * 60);
/// How far from the console's clock a proof may be dated.
const WINDOW: Duration = Duration::from_secs(120);
const TYPE: &str = "at+jwt";

/// The claims of an access token.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Claims {
    iss: String,
    pub(crate) sub: Id,
    iat: u64,
    exp: u64,
    ver: u64,
    cnf: Confirmation,
}

#[derive(Clone, Serialize, Deserialize)]
struct Confirmation {
    jkt: String,
}

/// A DPoP proof that is valid for its request. It has not yet been checked for replay.
pub(crate) struct ValidProof {
    pub(crate) key: PublicKey,
    proof: Proof,
}

/// Returns the key that signs access tokens. The key lasts only as long as the record of used
/// proofs does. When a lone console restarts and forgets that record, every access token becomes
/// invalid, so no proof can be replayed.
fn key(context: &Runtime) -> SecretKey {
    SecretKey::from_seed(&context.ticket_key("access token"))
}

/// Returns a new access token that is bound to the sensor's identity key.
pub(crate) fn issue(
    context: &Runtime,
    state: &State,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> String {
    let claims = Claims {
        iss: state.origin().to_owned(),
        sub: id.clone(),
        iat: now.millis() / 1000,
        exp: (now + LIFE).millis() / 1000,
        ver: version(state, sensor),
        cnf: Confirmation { jkt: dpop::thumbprint(sensor.identity_key) },
    };
    dpop::sign(json!({ "typ": TYPE }), &claims, &key(context))
}

/// Checks the request's access token and DPoP proof, and returns the token's claims. Returns `None`
/// if the request has no token.
pub(crate) fn presented(
    parts: &Parts,
    context: &Runtime,
    token_urls: &[String],
) -> Answer<Option<Claims>> {
    let Some(value) = parts.headers.get(header::AUTHORIZATION) else { return Ok(None) };
    let token = value.to_str().ok().and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(DPOP));
    let (_, token) =
        token.ok_or_else(|| invalid("the access token must be sent as `Authorization: DPoP`"))?;
    let proved = prove(parts, Some(token.trim()), context, token_urls)?;
    let (claims, _) = dpop::open::<Claims>(token.trim(), TYPE, |_| Some(key(context).public()))
        .map_err(|_| {
            let detail = "The access token is not this console's, or is from before it restarted.";
            Refusal::unauthorized(ACCESS_TOKEN_INVALID, detail)
        })?;
    check_bound(&claims.cnf.jkt, proved.key)?;
    proved.spend(context).map(|()| Some(claims))
}

impl ValidProof {
    /// Marks the proof as used, and refuses a replay. Call it only for a key that the ledger knows,
    /// so that strangers cannot fill the memory.
    pub(crate) fn spend(&self, context: &Runtime) -> Answer<()> {
        let id = Digest::of(&[&self.key.0, self.proof.jti.as_bytes()].concat());
        // The record outlives the window, because a proof's date is checked a moment before this.
        let until = self.proof.made_at() + WINDOW * 2;
        let is_first = context.expiring.spend(&format!("proof/{}", id.hex()), until)?;
        let replayed = || Refusal::unauthorized(DPOP_REPLAYED, "This DPoP proof has been used.");
        is_first.then_some(()).ok_or_else(replayed)
    }
}

impl Claims {
    /// Returns the token's sensor, if the token is still valid and the sensor is still trusted.
    pub(crate) fn admit<'a>(
        &self,
        state: &'a State,
        now: Timestamp,
    ) -> Answer<(&'a Id, &'a Sensor)> {
        let unknown =
            || Refusal::unauthorized(ACCESS_TOKEN_INVALID, "The access token names no sensor.");
        let (id, sensor) = state.fleet().sensor_entry(&self.sub).ok_or_else(unknown)?;
        check_sensor(id, sensor, self.cnf.jkt != dpop::thumbprint(sensor.identity_key))?;
        let end = Timestamp::from_millis(self.exp.saturating_mul(1000));
        if now >= end {
            let detail = format!("The access token expired at {end}; the console's time is {now}.");
            return Err(Refusal::unauthorized(ACCESS_TOKEN_INVALID, detail));
        }
        check_current(state, sensor, self.ver, now).map(|()| (id, sensor))
    }
}

/// Returns the version that a sensor's tokens must carry. Each entry that invalidates the tokens
/// raises it. A clock correction does so too, because it could revive an expired token.
pub(crate) fn version(state: &State, sensor: &Sensor) -> u64 {
    sensor.token_version + state.clock_corrections()
}

/// Checks that a token carries the current version, and that the sensor's certificate is valid.
pub(crate) fn check_current(
    state: &State,
    sensor: &Sensor,
    carried: u64,
    now: Timestamp,
) -> Answer<()> {
    if carried != version(state, sensor) {
        let detail = "A renewal, a quarantine, a use of the certificate or a clock correction has voided this token.";
        return Err(Refusal::unauthorized(TOKEN_VERSION_MISMATCH, detail));
    }
    sensor.current.iter().try_for_each(|held| check_valid(state.fleet(), &held.certificate, now))
}

/// Checks that a token is bound to the key that signed the proof.
pub(crate) fn check_bound(thumbprint: &str, key: PublicKey) -> Answer<()> {
    if dpop::thumbprint(key) != thumbprint {
        let detail = format!("The token is not bound to the proof's key, {}.", key.fingerprint());
        return Err(Refusal::unauthorized(FINGERPRINT_MISMATCH, detail));
    }
    Ok(())
}

/// Checks the request's DPoP proof, following section 4.3 of RFC 9449.
pub(crate) fn prove(
    parts: &Parts,
    access_token: Option<&str>,
    context: &Runtime,
    token_urls: &[String],
) -> Answer<ValidProof> {
    if token_urls.is_empty() {
        let detail = "Token mode is off. `sigledger serve --token-url` turns it on.";
        return Err(Refusal::forbidden("token_mode_off", detail));
    }
    let headers: Vec<_> = parts.headers.get_all(DPOP).iter().map(|value| value.to_str()).collect();
    let [Ok(text)] = headers[..] else { return Err(invalid("expected one DPoP header")) };
    let (proof, key) = Proof::open(text).map_err(|error| invalid(error.problem()))?;
    // The expected URL comes from `--token-url`, because the sender controls the Host header.
    let normal = |url: &str| Url::parse(url.split(['?', '#']).next()?).ok();
    let (path, target) = (parts.uri.path(), normal(&proof.htu));
    let here = target.is_some()
        && token_urls.iter().any(|base| normal(&format!("{base}{path}")) == target);
    if proof.htm != parts.method.as_str() || !here {
        let expected = format!("{} {}{path}", parts.method, token_urls.join(" or "));
        return Err(invalid(&format!("it is for {} {}, not {expected}", proof.htm, proof.htu)));
    }
    if proof.jti.is_empty()
        || (access_token.is_some() && proof.ath != access_token.map(dpop::digest))
    {
        return Err(invalid("it needs a jti, and an ath that is the access token's hash"));
    }
    let (made, now) = (proof.made_at(), context.ledger.now());
    if !(now - WINDOW..=now + WINDOW).contains(&made) {
        let skew = host::describe_skew(host::skew_seconds(made, now));
        return Err(invalid(&format!(
            "it is stale, or its signer's clock is {skew} the console's"
        )));
    }
    Ok(ValidProof { key, proof })
}

fn invalid(problem: &str) -> Refusal {
    Refusal::unauthorized(DPOP_INVALID, format!("The DPoP proof is invalid: {problem}."))
}
