//! Token mode on each request: an access token, and the DPoP proof of the key that it is bound to.

use std::time::Duration;

use axum::http::header;
use axum::http::request::Parts;
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sigledger_api::dpop::{self, DPOP, Proof};
use sigledger_api::host;
use sigledger_api::sensor::{
    ACCESS_TOKEN_INVALID, DPOP_INVALID, DPOP_REPLAYED, FINGERPRINT_MISMATCH, TOKEN_VERSION_MISMATCH,
};
use sigledger_core::fleet::Sensor;
use sigledger_core::{Digest, Id, PublicKey, SecretKey, State, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};

use super::context::FleetContext;
use super::standing::{check_sensor, check_valid};

pub(crate) const LIFE: Duration = Duration::from_secs(15 * 60);
/// How far from the console's clock a proof may be dated.
const WINDOW: Duration = Duration::from_secs(120);
const TYPE: &str = "at+jwt";

/// What an access token says.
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

/// A proof that holds for its request, and may yet have been used before.
pub(crate) struct Proved {
    pub(crate) key: PublicKey,
    proof: Proof,
}

/// It lasts as long as the record of used proofs. So a lone console that restarts voids every access
/// token, and with it every proof that could be replayed.
fn key(context: &FleetContext) -> SecretKey {
    SecretKey::from_seed(&context.ticket_key("access token"))
}

pub(crate) fn issue(
    context: &FleetContext,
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

/// The claims of the request's access token, if it has one and proves that token's key.
pub(crate) fn presented(parts: &Parts, context: &FleetContext) -> Answer<Option<Claims>> {
    let Some(value) = parts.headers.get(header::AUTHORIZATION) else { return Ok(None) };
    let token = value.to_str().ok().and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(DPOP));
    let (_, token) =
        token.ok_or_else(|| invalid("the access token must be sent as `Authorization: DPoP`"))?;
    let proved = prove(parts, Some(token.trim()), context)?;
    let (claims, _) = dpop::open::<Claims>(token.trim(), TYPE, |_| Some(key(context).public()))
        .map_err(|_| {
            let detail = "The access token is not this console's, or is from before it restarted.";
            Refusal::unauthorized(ACCESS_TOKEN_INVALID, detail)
        })?;
    check_bound(&claims.cnf.jkt, proved.key)?;
    proved.spend(context).map(|()| Some(claims))
}

impl Proved {
    /// Call it only for a key that the ledger knows, so that strangers cost no memory.
    pub(crate) fn spend(&self, context: &FleetContext) -> Answer<()> {
        let id = Digest::of(&[&self.key.0, self.proof.jti.as_bytes()].concat());
        // Kept past its window, since a replay's date is checked a moment before it comes here.
        let until = self.proof.made_at() + WINDOW * 2;
        let is_first = context.expiring.spend(&format!("proof/{}", id.hex()), until)?;
        let replayed = || Refusal::unauthorized(DPOP_REPLAYED, "This DPoP proof has been used.");
        is_first.then_some(()).ok_or_else(replayed)
    }
}

impl Claims {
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

/// What a sensor's tokens must carry. It rises with each entry that voids them, and a clock
/// correction is one, since it could revive a token that has expired.
pub(crate) fn version(state: &State, sensor: &Sensor) -> u64 {
    sensor.token_version + state.clock_corrections()
}

/// Checks that no entry has voided a token, and that the certificate which it stands for holds.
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

pub(crate) fn check_bound(thumbprint: &str, key: PublicKey) -> Answer<()> {
    if dpop::thumbprint(key) != thumbprint {
        let detail = format!("The token is not bound to the proof's key, {}.", key.fingerprint());
        return Err(Refusal::unauthorized(FINGERPRINT_MISMATCH, detail));
    }
    Ok(())
}

/// Checks the request's proof as RFC 9449, section 4.3, lists.
pub(crate) fn prove(
    parts: &Parts,
    access_token: Option<&str>,
    context: &FleetContext,
) -> Answer<Proved> {
    let bases = &context.proxies.token_url;
    if bases.is_empty() {
        let detail = "Token mode is off. `sigledger serve --token-url` turns it on.";
        return Err(Refusal::forbidden("token_mode_off", detail));
    }
    let headers: Vec<_> = parts.headers.get_all(DPOP).iter().map(|value| value.to_str()).collect();
    let [Ok(text)] = headers[..] else { return Err(invalid("expected one DPoP header")) };
    let (proof, key) = Proof::open(text).map_err(|error| invalid(error.problem()))?;
    // The URL comes from the flags, since a Host header is the sender's to choose.
    let normal = |url: &str| Url::parse(url.split(['?', '#']).next()?).ok();
    let (path, target) = (parts.uri.path(), normal(&proof.htu));
    let here =
        target.is_some() && bases.iter().any(|base| normal(&format!("{base}{path}")) == target);
    if proof.htm != parts.method.as_str() || !here {
        let expected = format!("{} {}{path}", parts.method, bases.join(" or "));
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
    Ok(Proved { key, proof })
}

fn invalid(problem: &str) -> Refusal {
    Refusal::unauthorized(DPOP_INVALID, format!("The DPoP proof is invalid: {problem}."))
}
