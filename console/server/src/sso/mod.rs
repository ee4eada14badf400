//! Single sign-on: the providers that admins configure, and the accounts that they vouch for.

pub(crate) mod admit;
pub(crate) mod attempt;
pub(crate) mod browser;
pub(crate) mod ldap;
pub(crate) mod oidc;
pub(crate) mod pages;
pub(crate) mod providers;
pub(crate) mod saml;
pub(crate) mod web;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_api::sso::ProviderSettings;
use sigledger_core::{Id, Name, access};
use sigledger_runtime::http::{self, Answer, Refusal, Routes};
use sigledger_store::View;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use self::ldap::settings;
use crate::access::context::AccessContext;
use crate::access::secrets::unseal_json;

/// A provider whose word counts, as it was configured when it was read.
pub(crate) struct Provider {
    pub(crate) id: Id,
    pub(crate) name: Name,
    pub(crate) settings: ProviderSettings,
    pub(crate) secret: Option<Zeroizing<String>>,
    /// The index of that configuration. What it says under one is not admitted under another.
    pub(crate) entry: u64,
}

/// A provider's secret is sealed with the place that it may be sent to.
#[derive(Serialize, Deserialize)]
struct Sealed {
    destination: String,
    secret: Option<String>,
}

pub(crate) fn routes() -> Routes<AccessContext> {
    browser::routes()
        .routes(routes!(providers::list_providers, providers::create_provider))
        .routes(routes!(providers::show_provider, providers::replace_provider))
        .routes(routes!(providers::remove_provider))
        .routes(routes!(providers::list_provider_dependents))
        .routes(routes!(providers::test_provider))
        .routes(routes!(providers::sync_provider))
        .layer(axum::middleware::from_fn(http::run_to_completion))
}

pub(crate) fn provider(context: &AccessContext, id: &Id) -> Answer<Provider> {
    let view = context.ledger.view()?;
    providers::known(&view, id)?;
    let record = view.state().access().active_provider(id)?;
    let settings = settings_of(&view, record)?;
    let sealed: Sealed = unseal_json(context, &secret_name(id))?;
    if sealed.destination != destination(&settings) {
        return Err(changed_meanwhile());
    }
    let (name, secret) = (record.terms.name.clone(), sealed.secret.map(Zeroizing::new));
    Ok(Provider { id: id.clone(), name, settings, secret, entry: record.entry })
}

/// For settings that cannot work.
fn invalid(detail: impl std::fmt::Display) -> Refusal {
    Refusal::bad_request("provider_invalid", detail)
}

/// For a provider that cannot be reached, or whose answer cannot be used.
fn failed(detail: impl std::fmt::Display) -> Refusal {
    Refusal::new(StatusCode::BAD_GATEWAY, "provider_failed", detail)
}

fn changed_meanwhile() -> Refusal {
    Refusal::busy("The provider's settings have just changed. Try again.")
}

fn settings_of(view: &View, record: &access::Provider) -> Answer<ProviderSettings> {
    let blob = view.blob(record.terms.settings)?;
    let blob = blob.ok_or_else(|| Refusal::internal("a provider's settings are missing"))?;
    serde_json::from_slice(&blob).map_err(Refusal::internal)
}

fn secret_name(id: &Id) -> String {
    format!("provider:{id}")
}

/// Refuses settings that cannot work, without asking the provider. Returns who the provider is.
fn check(settings: &ProviderSettings, secret: Option<&str>) -> Answer<String> {
    match settings {
        ProviderSettings::Oidc(it) => oidc::check(it, secret),
        ProviderSettings::Saml(it) => saml::check(it, secret),
        ProviderSettings::Ldap(it) => settings::check(it, secret),
    }
}

/// All that decides who gets to see the secret.
fn destination(settings: &ProviderSettings) -> String {
    match settings {
        ProviderSettings::Oidc(it) => oidc::destination(it),
        ProviderSettings::Saml(_) => String::new(),
        ProviderSettings::Ldap(it) => settings::destination(it),
    }
}

/// Asks the provider, and says what works.
async fn test(context: &AccessContext, provider: &Provider) -> Answer<Vec<String>> {
    match &provider.settings {
        ProviderSettings::Oidc(it) => oidc::test(context, provider, it).await,
        ProviderSettings::Saml(it) => saml::test(context, provider, it).await,
        ProviderSettings::Ldap(it) => ldap::test(context, provider, it).await,
    }
}
