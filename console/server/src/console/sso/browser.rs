//! The routes that take a browser to an OIDC or SAML provider, and back.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::from_fn;
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_api::sso::ProviderSettings::{Ldap, Oidc, Saml};
use sigledger_core::access::ProviderKind;
use sigledger_core::{Id, Name};
use utoipa_axum::routes;

use super::attempt::{Attempt, Attempts};
use super::{Provider, Vouched, admit, oidc, provider, saml};
use crate::console::access::to_the_end;
use crate::console::fleet::Address;
use crate::console::http::{Answer, Params, Refusal, Routes, Segment};
use crate::console::{Console, Shared, pages};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(start_sso))
        .routes(routes!(finish_oidc))
        .routes(routes!(finish_saml))
        .routes(routes!(saml_metadata))
        .layer(from_fn(to_the_end))
}

/// Where a sign-in with each provider starts, and the provider's name.
pub(in crate::console) fn ways_in(console: &Console) -> Vec<(String, Name)> {
    let view = console.ledger.view().ok();
    let providers = view.iter().flat_map(|view| view.state().access().providers());
    let open = providers
        .filter(|(_, it)| !it.removed && !it.suspended && it.terms.kind != ProviderKind::Ldap);
    open.map(|(id, it)| (format!("/sso/{id}/start"), it.terms.name.clone())).collect()
}

/// Send a browser to an OIDC or SAML provider to sign in
#[utoipa::path(get, path = "/sso/{provider}/start", security(()), params(("provider" = String, Path)),
    responses((status = 303, description = "To the provider, with a cookie that the way back needs")))]
async fn start_sso(
    State(console): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    headers: HeaderMap,
) -> Response {
    let started = async {
        let provider = provider(&console, &id)?;
        let (attempt, url) = match &provider.settings {
            Oidc(settings) => {
                // It costs a request to the provider.
                console.gate.pass_sign_in(address)?;
                oidc::start(&console, &provider, settings).await?
            }
            Saml(settings) => saml::start(&provider, settings)?,
            Ldap(_) => return Err(is_not(&provider, "OIDC or SAML")),
        };
        let cookie = Attempts(&console).begin(&id, &attempt, console.ledger.now());
        Ok((cookie, Redirect::to(&url)).into_response())
    };
    shown(&headers, started.await)
}

/// Finish an OIDC sign-in: the redirect URI
#[utoipa::path(get, path = "/sso/{provider}/callback", security(()),
    params(("provider" = String, Path), oidc::Callback),
    responses((status = 303, description = "To the console, with the session's cookie")))]
async fn finish_oidc(
    State(console): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    Params(callback): Params<oidc::Callback>,
    headers: HeaderMap,
) -> Response {
    let finished = async {
        let provider = provider(&console, &id)?;
        let Oidc(settings) = &provider.settings else { return Err(is_not(&provider, "OIDC")) };
        console.gate.pass_sign_in(address)?;
        let attempt = Attempts(&console).resume(&id, &headers, console.ledger.now())?;
        let vouched = oidc::finish(&console, &provider, settings, &attempt, &callback).await?;
        enter(&console, &provider, attempt, vouched).await
    };
    shown(&headers, finished.await)
}

/// Finish a SAML sign-in: the assertion consumer service
#[utoipa::path(post, path = "/sso/{provider}/acs", security(()), params(("provider" = String, Path)),
    request_body(content = saml::Posted, content_type = "application/x-www-form-urlencoded"),
    responses((status = 303, description = "To the console, with the session's cookie")))]
async fn finish_saml(
    State(console): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    headers: HeaderMap,
    request: Request,
) -> Response {
    let finished = async {
        // A browser that is still sending would show a broken connection in place of a refusal.
        let posted = saml::Posted::read(request).await;
        let provider = provider(&console, &id)?;
        let Saml(settings) = &provider.settings else { return Err(is_not(&provider, "SAML")) };
        console.gate.pass_sign_in(address)?;
        let now = console.ledger.now();
        let attempt = Attempts(&console).resume(&id, &headers, now)?;
        let vouched = saml::finish(&provider, settings, &attempt, posted?, now).await?;
        enter(&console, &provider, attempt, vouched).await
    };
    shown(&headers, finished.await)
}

/// The console's SAML metadata for a provider. This URL is also its entity ID
#[utoipa::path(get, path = "/sso/{provider}/metadata", security(()), params(("provider" = String, Path)),
    responses((status = 200, description = "An EntityDescriptor", body = String,
        content_type = "application/samlmetadata+xml")))]
async fn saml_metadata(State(console): Shared, Segment(id): Segment<Id>) -> Answer<Response> {
    let provider = provider(&console, &id)?;
    let Saml(settings) = &provider.settings else { return Err(is_not(&provider, "SAML")) };
    let xml = saml::own_metadata(&provider, settings)?;
    Ok(([(header::CONTENT_TYPE, "application/samlmetadata+xml")], xml).into_response())
}

async fn enter(
    console: &Console,
    provider: &Provider,
    attempt: Attempt,
    vouched: Vouched,
) -> Answer<Response> {
    Attempts(console).spend(attempt)?;
    Ok(pages::onward(&admit(console, provider, vouched).await?))
}

/// A refusal is a page for a browser, and a problem document for anything else.
fn shown(headers: &HeaderMap, answer: Answer<Response>) -> Response {
    let accepted = headers.get(header::ACCEPT).and_then(|value| value.to_str().ok());
    answer.unwrap_or_else(|refusal| match accepted.is_some_and(|it| it.contains("text/html")) {
        true => pages::failed(refusal),
        false => refusal.into_response(),
    })
}

fn is_not(provider: &Provider, protocol: &str) -> Refusal {
    Refusal::not_found(format!("The provider {} does not speak {protocol}.", provider.id))
}
