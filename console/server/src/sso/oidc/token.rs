//! Verifying an ID token, and reading the identity in it.

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use openidconnect::core::{
    CoreIdToken, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJwsSigningAlgorithm as Algorithm,
};
use openidconnect::{
    ClaimsVerificationError as Fault, ClientId, IssuerUrl, Nonce, SignatureVerificationError,
};
use serde_json::Value;
use sigledger_api::sso::OidcSettings;
use sigledger_core::Timestamp;

use crate::sso::identity::ExternalIdentity;
use crate::sso::web::{SKEW, system_time};

const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::RsaSsaPkcs1V15Sha256,
    Algorithm::RsaSsaPkcs1V15Sha384,
    Algorithm::RsaSsaPkcs1V15Sha512,
    Algorithm::RsaSsaPssSha256,
    Algorithm::RsaSsaPssSha384,
    Algorithm::RsaSsaPssSha512,
    Algorithm::EcdsaP256Sha256,
    Algorithm::EcdsaP384Sha384,
    Algorithm::EdDsa,
];

/// Verifies an ID token, and returns its claims.
pub(crate) fn verify(
    settings: &OidcSettings,
    token: &str,
    keys: CoreJsonWebKeySet,
    nonce: String,
    now: Timestamp,
) -> Result<Value> {
    let parsed: CoreIdToken = token.parse().ok().context("the ID token is malformed")?;
    let (client, issuer) =
        (ClientId::new(settings.client_id.clone()), IssuerUrl::new(settings.issuer.clone())?);
    let verifier = CoreIdTokenVerifier::new_public_client(client.clone(), issuer, keys)
        .set_allowed_algs(ALGORITHMS)
        // A token with other audiences is checked below, by its `azp` claim.
        .set_other_audience_verifier_fn(|_| true)
        .set_time_fn(|| system_time(now - SKEW).into());
    let checked = parsed.claims(&verifier, &Nonce::new(nonce)).map_err(explain)?;
    ensure!(
        checked.authorized_party().map_or(checked.audiences().len() == 1, |party| *party == client),
        "the ID token's azp does not name this console as the party that it was issued to"
    );

    let payload = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap_or_default())?;
    let claims: Value = serde_json::from_slice(&payload)?;
    let latest = (now + SKEW).millis() as f64 / 1000.0;
    ensure!(
        ["iat", "nbf"].iter().filter_map(|name| claims[name].as_f64()).all(|from| from <= latest),
        "the ID token is not valid yet; compare the two clocks"
    );
    Ok(claims)
}

/// Whether the token has the groups and the e-mail address, so that the userinfo endpoint is not
/// needed.
pub(crate) fn is_complete(settings: &OidcSettings, claims: &Value) -> bool {
    find(claims, &settings.groups_claim).is_some() && claims["email"].is_string()
}

/// Reads the person's identity. Each value comes from the token if it is there, and otherwise from
/// the userinfo endpoint.
pub(crate) fn read(
    settings: &OidcSettings,
    token: &Value,
    userinfo: Option<&Value>,
) -> Result<ExternalIdentity> {
    let subject = token["sub"].as_str().filter(|subject| !subject.is_empty());
    let subject = subject.context("the ID token names no subject")?;
    ensure!(
        userinfo.is_none_or(|info| info["sub"] == subject),
        "the userinfo endpoint speaks of another subject than the ID token"
    );
    let sources = || [token].into_iter().chain(userinfo);
    let text = |name| sources().find_map(|claims| claims.get(name)?.as_str().map(str::to_owned));
    // Some providers send this boolean as a string.
    let verified =
        |claims: &&Value| claims["email_verified"] == true || claims["email_verified"] == "true";
    let email = sources().filter(verified).find_map(|claims| claims["email"].as_str());

    let claim = &settings.groups_claim;
    let groups = match sources().find_map(|claims| find(claims, claim)) {
        Some(Value::String(group)) => vec![group.clone()],
        Some(list) => serde_json::from_value(list.clone())
            .map_err(|_| anyhow!("the claim `{claim}` is not a list of names"))?,
        // Omitted groups must not be mistaken for no groups, which would deprovision the account.
        None if sources().any(|claims| claims["_claim_names"].get(claim).is_some()) => {
            bail!(
                "the provider left out the claim `{claim}`, as some do when there are too many groups"
            )
        }
        None => Vec::new(),
    };
    Ok(ExternalIdentity {
        subject: subject.into(),
        name: text("name").or_else(|| text("preferred_username")),
        email: email.map(str::to_owned),
        groups,
    })
}

/// Finds a claim by its exact name, or else by following the name's dots into nested objects.
fn find<'a>(claims: &'a Value, name: &str) -> Option<&'a Value> {
    let nested = || name.split('.').try_fold(claims, |within, step| within.get(step));
    claims.get(name).or_else(nested).filter(|found| !found.is_null())
}

fn explain(fault: Fault) -> anyhow::Error {
    use SignatureVerificationError::{DisallowedAlg, NoSignature};
    match fault {
        Fault::Expired(_) => anyhow!("the ID token has expired"),
        Fault::InvalidAudience(_) => anyhow!("the ID token is for another audience"),
        Fault::InvalidIssuer(how) => anyhow!("the ID token is from another issuer: {how}"),
        Fault::InvalidNonce(_) => anyhow!("the ID token lacks the nonce of this sign-in"),
        Fault::SignatureVerification(NoSignature) => anyhow!("the ID token is not signed"),
        Fault::SignatureVerification(DisallowedAlg(how)) => {
            anyhow!("the ID token's algorithm is not allowed: {how}")
        }
        Fault::SignatureVerification(_) => {
            anyhow!("the ID token is not signed by a key that the provider publishes")
        }
        other => anyhow!("the ID token is invalid: {other}"),
    }
}
