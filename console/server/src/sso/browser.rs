//! The routes that take a browser to an OIDC or SAML provider, and back.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::from_fn;
use axum::response::{IntoResponse, Redirect, Response};
use sigledger_api::sso::ProviderSettings::{Ldap, Oidc, Saml};
use sigledger_core::access::ProviderKind;
use sigledger_core::{Id, Name};
use sigledger_runtime::http::{
    Address, Answer, Params, Refusal, Routes, Segment, run_to_completion,
};
use sigledger_runtime::pages::{kit, way_back};
use utoipa_axum::routes;

use super::admit::{Vouched, admit};
use super::attempt::{Attempt, Attempts};
use super::{Provider, oidc, provider, saml};
use crate::access::context::{AccessContext, Shared};

pub(crate) fn routes() -> Routes<AccessContext> {
    Routes::new()
        .routes(routes!(start_sso))
        .routes(routes!(finish_oidc))
        .routes(routes!(finish_saml))
        .routes(routes!(saml_metadata))
        .layer(from_fn(run_to_completion))
}

/// Where a sign-in with each provider starts, and the provider's name.
pub(crate) fn ways_in(context: &AccessContext) -> Vec<(String, Name)> {
    let view = context.ledger.view().ok();
    let providers = view.iter().flat_map(|view| view.state().access().providers());
    let open = providers
        .filter(|(_, it)| !it.removed && !it.suspended && it.terms.kind != ProviderKind::Ldap);
    open.map(|(id, it)| (format!("/sso/{id}/start"), it.terms.name.clone())).collect()
}

/// Send a browser to an OIDC or SAML provider to sign in
#[utoipa::path(get, path = "/sso/{provider}/start", security(()), params(("provider" = String, Path)),
    responses((status = 303, description = "To the provider, with a cookie that the way back needs")))]
async fn start_sso(
    State(context): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    headers: HeaderMap,
) -> Response {
    let started = async {
        let provider = provider(&context, &id)?;
        let (attempt, url) = match &provider.settings {
            Oidc(settings) => {
                // It costs a request to the provider.
                context.count_sign_in(address)?;
                oidc::start(&context, &provider, settings).await?
            }
            Saml(settings) => saml::start(&provider, settings)?,
            Ldap(_) => return Err(is_not(&provider, "OIDC or SAML")),
        };
        let cookie = Attempts(&context).begin(&id, &attempt, context.ledger.now());
        Ok((cookie, Redirect::to(&url)).into_response())
    };
    shown(&headers, started.await)
}

/// Finish an OIDC sign-in: the redirect URI
#[utoipa::path(get, path = "/sso/{provider}/callback", security(()),
    params(("provider" = String, Path), oidc::Callback),
    responses((status = 303, description = "To the console, with the session's cookie")))]
async fn finish_oidc(
    State(context): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    Params(callback): Params<oidc::Callback>,
    headers: HeaderMap,
) -> Response {
    let finished = async {
        let provider = provider(&context, &id)?;
        let Oidc(settings) = &provider.settings else { return Err(is_not(&provider, "OIDC")) };
        context.count_sign_in(address)?;
        let attempt = Attempts(&context).resume(&id, &headers, context.ledger.now())?;
        let vouched = oidc::finish(&context, &provider, settings, &attempt, &callback).await?;
        enter(&context, &provider, attempt, vouched).await
    };
    shown(&headers, finished.await)
}

/// Finish a SAML sign-in: the assertion consumer service
#[utoipa::path(post, path = "/sso/{provider}/acs", security(()), params(("provider" = String, Path)),
    request_body(content = saml::Posted, content_type = "application/x-www-form-urlencoded"),
    responses((status = 303, description = "To the console, with the session's cookie")))]
async fn finish_saml(
    State(context): Shared,
    Address(address): Address,
    Segment(id): Segment<Id>,
    headers: HeaderMap,
    request: Request,
) -> Response {
    let finished = async {
        // A browser that is still sending would show a broken connection in place of a refusal.
        let posted = saml::Posted::read(request).await;
        let provider = provider(&context, &id)?;
        let Saml(settings) = &provider.settings else { return Err(is_not(&provider, "SAML")) };
        context.count_sign_in(address)?;
        let now = context.ledger.now();
        let attempt = Attempts(&context).resume(&id, &headers, now)?;
        let vouched = saml::finish(&provider, settings, &attempt, posted?, now).await?;
        enter(&context, &provider, attempt, vouched).await
    };
    shown(&headers, finished.await)
}

/// The console's SAML metadata for a provider. This URL is also its entity ID
#[utoipa::path(get, path = "/sso/{provider}/metadata", security(()), params(("provider" = String, Path)),
    responses((status = 200, description = "An EntityDescriptor", body = String,
        content_type = "application/samlmetadata+xml")))]
async fn saml_metadata(State(context): Shared, Segment(id): Segment<Id>) -> Answer<Response> {
    let provider = provider(&context, &id)?;
    let Saml(settings) = &provider.settings else { return Err(is_not(&provider, "SAML")) };
    let xml = saml::own_metadata(&provider, settings)?;
    Ok(([(header::CONTENT_TYPE, "application/samlmetadata+xml")], xml).into_response())
}

async fn enter(
    context: &AccessContext,
    provider: &Provider,
    attempt: Attempt,
    vouched: Vouched,
) -> Answer<Response> {
    Attempts(context).spend(attempt)?;
    Ok(way_back::onward(&admit(context, provider, vouched).await?))
}

/// A refusal is a page for a browser, and a problem document for anything else.
fn shown(headers: &HeaderMap, answer: Answer<Response>) -> Response {
    let accepted = headers.get(header::ACCEPT).and_then(|value| value.to_str().ok());
    answer.unwrap_or_else(|refusal| match accepted.is_some_and(|it| it.contains("text/html")) {
        true => kit::failed(refusal),
        false => refusal.into_response(),
    })
}

fn is_not(provider: &Provider, protocol: &str) -> Refusal {
    Refusal::not_found(format!("The provider {} does not speak {protocol}.", provider.id))
}
