//! OpenID Connect: the authorization code flow, with PKCE.

pub(crate) mod issuer;
pub(crate) mod token;

use anyhow::ensure;
use openidconnect::{PkceCodeChallenge, PkceCodeVerifier};
use reqwest::Url;
use serde::Deserialize;
use sigledger_api::host;
use sigledger_api::sso::OidcSettings;
use sigledger_runtime::http::{Answer, Refusal};

use self::issuer::{Issuer, error_code};
use super::admit::Vouched;
use super::attempt::{Attempt, Attempts};
use super::web::{self, refused};
use super::{Provider, failed, invalid};
use crate::access::context::AccessContext;

/// What the provider sends the browser back with.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Callback {
    state: Option<String>,
    code: Option<String>,
    iss: Option<String>,
    error: Option<String>,
}

/// Refuses settings that cannot work. Returns who the provider is, which can never change.
pub(crate) fn check(settings: &OidcSettings, _secret: Option<&str>) -> Answer<String> {
    let checked = || {
        web::origin(&settings.console_url)?;
        issuer::client(settings)?;
        ensure!(!settings.client_id.is_empty(), "`client_id` is empty");
        ensure!(!settings.groups_claim.is_empty(), "`groups_claim` is empty");
        Ok(settings.issuer.clone())
    };
    checked().map_err(|cause| invalid(format!("The OIDC settings cannot work: {cause:#}.")))
}

/// All that decides who gets to see the secret.
pub(crate) fn destination(settings: &OidcSettings) -> String {
    format!("{}\n{}", settings.issuer, settings.ca.as_deref().unwrap_or_default())
}

pub(crate) async fn test(
    _: &AccessContext,
    provider: &Provider,
    settings: &OidcSettings,
) -> Answer<Vec<String>> {
    let issuer = Issuer::discover(settings).await.map_err(unusable)?;
    if issuer.keys().await.map_err(unusable)?.keys().is_empty() {
        return Err(failed("The provider publishes no key that the console can read."));
    }
    let redirect_uri = redirect_uri(provider, settings)?;
    Ok(vec![
        format!("The discovery document and the keys of {} can be read.", settings.issuer),
        format!("Only a sign-in tests the client, whose redirect URI must be {redirect_uri}."),
    ])
}

/// Returns the attempt's id, and where to send the browser.
pub(crate) async fn start(
    context: &AccessContext,
    provider: &Provider,
    settings: &OidcSettings,
) -> Answer<(String, String)> {
    let about = Issuer::discover(settings).await.map_err(unusable)?.about;
    let state = hex::encode(host::random::<32>().map_err(Refusal::internal)?);
    let (nonce, verifier) = secrets(context, &state);
    let challenge = PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(verifier));
    let more = settings.scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
    let scopes: Vec<_> = ["openid"].into_iter().chain(more).collect();
    let query = [
        ("response_type", "code"),
        ("client_id", &settings.client_id),
        ("redirect_uri", &redirect_uri(provider, settings)?),
        ("scope", &scopes.join(" ")),
        ("state", &state),
        ("nonce", &nonce),
        ("code_challenge", challenge.as_str()),
        ("code_challenge_method", "S256"),
    ];
    let url = Url::parse_with_params(&about.authorization_endpoint, query);
    Ok((state, url.map_err(Refusal::internal)?.into()))
}

pub(crate) async fn finish(
    context: &AccessContext,
    provider: &Provider,
    settings: &OidcSettings,
    attempt: &Attempt,
    callback: &Callback,
) -> Answer<Vouched> {
    let redirect_uri = redirect_uri(provider, settings)?;
    let vouched = async {
        ensure!(
            callback.state.as_ref() == Some(&attempt.id),
            "its state is not that of the sign-in that this browser began last"
        );
        let (None, Some(code)) = (&callback.error, &callback.code) else {
            anyhow::bail!("the provider declined ({})", error_code(callback.error.as_deref()));
        };
        let issuer = Issuer::discover(settings).await?;
        let optional = !issuer.about.authorization_response_iss_parameter_supported;
        ensure!(
            callback.iss.as_ref().map_or(optional, |iss| *iss == settings.issuer),
            "its iss parameter does not name this provider"
        );
        let (nonce, verifier) = secrets(context, &attempt.id);
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &verifier),
        ];
        let secret = provider.secret.as_ref().map(|it| it.as_str());
        let tokens = issuer.redeem((&settings.client_id, secret), &grant).await?;
        let keys = issuer.keys().await?;
        let claims = token::verify(settings, &tokens.id_token, keys, nonce, context.ledger.now())?;
        let userinfo = match token::is_complete(settings, &claims) {
            true => None,
            false => issuer.userinfo(&tokens.access_token).await?,
        };
        token::read(settings, &claims, userinfo.as_ref())
    };
    vouched.await.map_err(refused)
}

/// The nonce and the PKCE verifier that go with a state.
fn secrets(context: &AccessContext, state: &str) -> (String, String) {
    let derive = |purpose| Attempts(context).derive(purpose, state).to_string();
    (derive("nonce"), derive("verifier"))
}

fn redirect_uri(provider: &Provider, settings: &OidcSettings) -> Answer<String> {
    web::route(&settings.console_url, &provider.id, "callback").map_err(Refusal::internal)
}

fn unusable(cause: anyhow::Error) -> Refusal {
    failed(format!("The provider cannot be used: {cause:#}."))
}
