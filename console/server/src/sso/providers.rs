//! The routes by which admins manage providers.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::sso::{NewProvider, ProviderTest, ProviderView, Synced};
use sigledger_api::withdrawal::{DependentView, Removal};
use sigledger_api::{Page, Paging};
use sigledger_core::access::{Provider, ProviderConfigured, ProviderRemoved};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{BlobRef, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Admin, directory};
use sigledger_runtime::http::{Answer, Body, Created, Params, Refusal, Segment, page_by_id};
use sigledger_store::{Proposal, View};

use super::ldap::sync;
use super::{Sealed, destination, invalid, secret_name, settings_of};
use crate::access::api_keys::keep_an_admin_key;
use crate::access::context::{AccessContext, Shared};
use crate::access::dependents;
use crate::access::secrets::{seal_json, unseal_json};

const DEFAULT_LEASE_SECONDS: u64 = 8 * 60 * 60;

/// List identity providers
#[utoipa::path(get, path = "/api/v1/providers", security(("api_key" = ["admin"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ProviderView>)))]
pub(crate) async fn list_providers(
    State(context): Shared,
    _: Admin,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ProviderView>>> {
    let view = context.ledger.view()?;
    let providers = view.state().access().providers();
    page_by_id(providers, &paging, |id, it| show(&context, &view, id, it)).map(Json)
}

/// Show an identity provider
#[utoipa::path(get, path = "/api/v1/providers/{provider}", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "The provider, without its secret", body = ProviderView)))]
pub(crate) async fn show_provider(
    State(context): Shared,
    _: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<ProviderView>> {
    let view = context.ledger.view()?;
    Ok(Json(show(&context, &view, &id, known(&view, &id)?)))
}

/// Add an identity provider
#[utoipa::path(post, path = "/api/v1/providers", security(("api_key" = ["admin"])), request_body = NewProvider,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn create_provider(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewProvider>,
) -> Answer<Created<Receipt>> {
    configure(&context, &caller, &new, |view| {
        if !new.id.as_str().starts_with(|first: char| first.is_ascii_alphanumeric()) {
            return Err(invalid("A provider's id begins with a letter or a digit."));
        }
        if known(view, &new.id).is_ok() {
            let detail =
                format!("There is or was a provider {}. Replace it, or take another id.", new.id);
            return Err(Refusal::new(StatusCode::CONFLICT, "provider_exists", detail));
        }
        Ok(new.secret.clone())
    })
    .await
}

/// Replace an identity provider's settings and grants
#[utoipa::path(post, path = "/api/v1/providers/{provider}", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)), request_body = NewProvider,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn replace_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
    Body(new): Body<NewProvider>,
) -> Answer<Created<Receipt>> {
    configure(&context, &caller, &new, |view| {
        let before = known(view, &id)?;
        if id != new.id {
            return Err(invalid(format!("The body is of the provider {}, not of {id}.", new.id)));
        }
        if new.secret.is_some() || before.removed {
            return Ok(new.secret.clone());
        }
        if before.suspended {
            return Ok(None);
        }
        let kept: Sealed = unseal_json(&context, &secret_name(&id))?;
        if kept.secret.is_some() && kept.destination != destination(&new.settings) {
            return Err(invalid("These settings send the secret elsewhere, so give it again."));
        }
        Ok(kept.secret)
    })
    .await
}

/// Remove an identity provider, and stop its accounts
#[utoipa::path(post, path = "/api/v1/providers/{provider}/remove", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)), request_body = Removal,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn remove_provider(
    State(context): Shared,
    caller: Admin,
    Segment(id): Segment<Id>,
    Body(removal): Body<Removal>,
) -> Answer<Created<Receipt>> {
    caller.check_recent()?;
    let Removal { reason, keep } = &removal;
    let receipt = caller.append(&removal, |view, now| {
        known(view, &id)?;
        let spared =
            dependents::spare(&caller, (view, now), departures(view, &id), keep, reason.as_ref())?;
        let remove = Draft::new(caller.actor(), &id, ProviderRemoved { reason: reason.clone() });
        let nothing = Sealed { destination: String::new(), secret: None };
        let proposal = seal_json(&context, spared.draft(remove), &secret_name(&id), &nothing)?;
        Ok(keep_an_admin_key(proposal))
    });
    receipt.await.map(Created)
}

/// List what ends if an identity provider is removed
#[utoipa::path(get, path = "/api/v1/providers/{provider}/dependents", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "All of it", body = Page<DependentView>)))]
pub(crate) async fn list_provider_dependents(
    State(context): Shared,
    _: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<Page<DependentView>>> {
    let (view, now) = context.read()?;
    known(&view, &id)?;
    Ok(Json(Page { items: dependents::list(&view, now, departures(&view, &id)), next: None }))
}

/// The doubts that removing a provider raises: one for each of its accounts.
pub(crate) fn departures(view: &View, provider: &Id) -> Vec<Doubt> {
    let members = view.state().access().members(provider);
    members.map(|(id, ..)| Doubt::Departure { operator: id.clone(), role: None }).collect()
}

/// Check that an identity provider answers as its settings say
#[utoipa::path(post, path = "/api/v1/providers/{provider}/test", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "It does", body = ProviderTest)))]
pub(crate) async fn test_provider(
    State(context): Shared,
    _: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<ProviderTest>> {
    let checks = super::test(&context, &super::provider(&context, &id)?).await?;
    Ok(Json(ProviderTest { checks }))
}

/// Ask a directory now whether its people still have their access
#[utoipa::path(post, path = "/api/v1/providers/{provider}/sync", security(("api_key" = ["admin"])),
    params(("provider" = String, Path)),
    responses((status = 200, description = "What changed", body = Synced)))]
pub(crate) async fn sync_provider(
    State(context): Shared,
    _: Admin,
    Segment(id): Segment<Id>,
) -> Answer<Json<Synced>> {
    sync::sync(&context, &id).await.map(Json)
}

pub(crate) fn known<'a>(view: &'a View, id: &Id) -> Answer<&'a Provider> {
    let provider = view.state().access().provider(id);
    provider.ok_or_else(|| Refusal::not_found(format!("No provider has the id {id}.")))
}

async fn configure(
    context: &AccessContext,
    caller: &Admin,
    new: &NewProvider,
    secret: impl FnOnce(&View) -> Answer<Option<String>>,
) -> Answer<Created<Receipt>> {
    caller.check_recent()?;
    // A digest of the request is stored for retries, and must not help to guess the secret.
    let hidden =
        new.secret.as_ref().map(|it| context.credentials.hash(&["provider", it]).to_string());
    let request = NewProvider { secret: hidden, ..new.clone() };
    let _alone = context.lock_accounts().await?;
    let receipt = caller.append(&request, |view, _| {
        let secret = secret(view)?;
        if secret.as_deref() == Some("") {
            return Err(invalid("The secret is empty."));
        }
        let settings = serde_json::to_vec(&new.settings).map_err(Refusal::internal)?;
        if String::from_utf8_lossy(&settings).contains("PRIVATE KEY") {
            return Err(invalid(
                "The settings hold a private key. They are logged: give certificates alone.",
            ));
        }
        let party = super::check(&new.settings, secret.as_deref())?;
        let event = ProviderConfigured {
            kind: new.settings.kind(),
            name: new.name.clone(),
            party: Digest::of(party.as_bytes()),
            settings: BlobRef::of(&settings),
            grants: new.grants.clone(),
            lease_seconds: new.lease_seconds.unwrap_or(DEFAULT_LEASE_SECONDS),
        };
        let proposal = Proposal::from(Draft::new(caller.actor(), &new.id, event)).blob(settings);
        let sealed = Sealed { destination: destination(&new.settings), secret };
        seal_json(context, proposal, &secret_name(&new.id), &sealed)
    });
    receipt.await.map(Created)
}

fn show(context: &AccessContext, view: &View, id: &Id, provider: &Provider) -> ProviderView {
    let status = match provider {
        Provider { removed: true, .. } => "removed",
        Provider { suspended: true, .. } => "suspended",
        _ => "active",
    };
    let last = directory::last_sync(context, id).unwrap_or_default();
    ProviderView {
        id: id.clone(),
        name: provider.terms.name.clone(),
        kind: provider.terms.kind,
        status: status.to_owned(),
        settings: settings_of(view, provider).ok(),
        grants: provider.terms.grants.clone(),
        lease_seconds: provider.terms.lease_seconds,
        accounts: view.state().access().members(id).count() as u64,
        synced_at: last.succeeded_at,
        sync_error: last.error,
    }
}
