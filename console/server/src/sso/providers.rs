//! Adding, changing, testing and removing identity providers.

use axum::http::StatusCode;
use sigledger_api::sso::{NewProvider, ProviderTest, ProviderView, Synced};
use sigledger_api::withdrawal::{DependentView, Removal};
use sigledger_api::{Page, Paging};
use sigledger_core::access::{Provider, ProviderConfigured, ProviderKind, ProviderRemoved};
use sigledger_core::spelling::same_name;
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{BlobRef, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Admin, directory};
use sigledger_runtime::http::{Answer, Refusal, page_by_id};
use sigledger_runtime::{Runtime, names};
use sigledger_store::{Proposal, View};

use super::active::{
    SealedSecret, destination, find_record, load_provider, secret_name, settings_of,
};
use super::ldap::sync;
use super::protocols;
use super::refusals::invalid;
use super::saml::key;
use crate::access::dependents;
use crate::access::last_admin::keep_an_admin_key;
use crate::access::secrets::{seal_json, unseal_json};

const DEFAULT_LEASE_SECONDS: u64 = sigledger_api::defaults::LEASE_SECONDS;

/// One page of providers, including removed ones.
pub(crate) fn list(runtime: &Runtime, _: &Admin, paging: &Paging) -> Answer<Page<ProviderView>> {
    let view = runtime.ledger.view()?;
    let providers = view.state().access().providers();
    page_by_id(providers, paging, |id, provider| view_of(runtime, &view, id, provider))
}

/// A provider, without its secret.
pub(crate) fn show(runtime: &Runtime, _: &Admin, id: &Id) -> Answer<ProviderView> {
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    let view = runtime.ledger.view()?;
    Ok(view_of(runtime, &view, id, find_record(&view, id)?))
}

/// Adds a provider under an id that has never been used.
pub(crate) async fn create(runtime: &Runtime, caller: &Admin, new: NewProvider) -> Answer<Receipt> {
    configure(runtime, caller, &new, |view| {
        if !new.id.as_str().starts_with(|first: char| first.is_ascii_alphanumeric()) {
            return Err(invalid("A provider's id begins with a letter or a digit."));
        }
        if find_record(view, &new.id).is_ok() {
            let detail =
                format!("There is or was a provider {}. Replace it, or take another id.", new.id);
            return Err(Refusal::new(StatusCode::CONFLICT, "provider_exists", detail));
        }
        Ok(new.secret.clone())
    })
    .await
}

/// Replaces a provider's settings and grants. If `new` has no secret, the old one is kept, but only
/// if the new settings send it to the same place.
pub(crate) async fn replace(
    runtime: &Runtime,
    caller: &Admin,
    id: &Id,
    new: NewProvider,
) -> Answer<Receipt> {
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    let new = if same_name(new.id.as_str(), id.as_str()) {
        NewProvider { id: id.clone(), ..new }
    } else {
        new
    };
    configure(runtime, caller, &new, |view| {
        let before = find_record(view, id)?;
        if *id != new.id {
            return Err(invalid(format!("The body is of the provider {}, not of {id}.", new.id)));
        }
        if new.secret.is_some() || before.removed {
            return Ok(new.secret.clone());
        }
        // A SAML provider has no secret to keep, so it can be saved even after a restore lost it.
        if before.suspended || before.terms.kind == ProviderKind::Saml {
            return Ok(None);
        }
        let kept: SealedSecret = unseal_json(runtime, &secret_name(id))?;
        if kept.secret.is_some() && kept.destination != destination(&new.settings) {
            return Err(invalid("These settings send the secret elsewhere, so give it again."));
        }
        Ok(kept.secret)
    })
    .await
}

/// Removes a provider for good, stops its accounts, and destroys its secrets.
pub(crate) async fn remove(
    runtime: &Runtime,
    caller: &Admin,
    id: &Id,
    removal: Removal,
) -> Answer<Receipt> {
    caller.check_recent_for(&removal)?;
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    let Removal { reason, keep } = &removal;
    let receipt = caller.append(&removal, |view, now| {
        let kind = find_record(view, id)?.terms.kind;
        let spared = dependents::propose_kept(
            caller,
            (view, now),
            departures(view, id),
            keep,
            reason.as_ref(),
        )?;
        let remove = Draft::new(caller.actor(), id, ProviderRemoved { reason: reason.clone() });
        let nothing = SealedSecret { destination: String::new(), secret: None };
        let mut proposal = seal_json(runtime, spared.draft(remove), &secret_name(id), &nothing)?;
        if kind == ProviderKind::Saml {
            proposal = key::seal(runtime, proposal, id, None)?;
        }
        Ok(keep_an_admin_key(proposal))
    });
    receipt.await
}

/// What would end if the provider were removed.
pub(crate) fn list_dependents(runtime: &Runtime, _: &Admin, id: &Id) -> Answer<Vec<DependentView>> {
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    let (view, now) = runtime.read()?;
    find_record(&view, id)?;
    Ok(dependents::list(&view, now, departures(&view, id)))
}

/// The departures that removing a provider causes: one for each of its accounts.
pub(crate) fn departures(view: &View, provider: &Id) -> Vec<Doubt> {
    let members = view.state().access().members(provider);
    members.map(|(id, ..)| Doubt::Departure { operator: id.clone(), role: None }).collect()
}

/// Checks that the provider answers as its settings say, and lists what was checked.
pub(crate) async fn test(runtime: &Runtime, _: &Admin, id: &Id) -> Answer<ProviderTest> {
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    let checks = protocols::test(runtime, &load_provider(runtime, id)?).await?;
    Ok(ProviderTest { checks })
}

/// Syncs a directory now, without waiting for the next periodic sync.
pub(crate) async fn sync(runtime: &Runtime, _: &Admin, id: &Id) -> Answer<Synced> {
    let id = &names::spelling(&*runtime.ledger.view()?, "provider", id)?;
    sync::sync(runtime, id).await
}

/// Checks and records a provider's configuration. `secret` makes the caller's own checks, and
/// returns the secret to store.
async fn configure(
    runtime: &Runtime,
    caller: &Admin,
    new: &NewProvider,
    secret: impl FnOnce(&View) -> Answer<Option<String>>,
) -> Answer<Receipt> {
    // A digest of the request is stored for retries. The secret is replaced by its keyed hash, so
    // that the digest does not help anyone to guess it.
    let hidden = new
        .secret
        .as_ref()
        .map(|secret| runtime.credentials.hash(&["provider", secret]).to_string());
    let request = NewProvider { secret: hidden, ..new.clone() };
    caller.check_recent_for(&request)?;
    let _accounts_lock = runtime.lock_accounts().await?;
    let new_key = match new.settings.kind() {
        ProviderKind::Saml => key::make_if_missing(runtime, &new.id).await?,
        _ => None,
    };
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
        let party = protocols::check(&new.settings, secret.as_deref())?;
        let event = ProviderConfigured {
            kind: new.settings.kind(),
            name: new.name.clone(),
            party: Digest::of(party.as_bytes()),
            settings: BlobRef::of(&settings),
            grants: new.grants.clone(),
            lease_seconds: new.lease_seconds.unwrap_or(DEFAULT_LEASE_SECONDS),
        };
        let mut proposal =
            Proposal::from(Draft::new(caller.actor(), &new.id, event)).blob(settings);
        if new_key.is_some() {
            proposal = key::seal(runtime, proposal, &new.id, new_key.as_ref())?;
        }
        let sealed = SealedSecret { destination: destination(&new.settings), secret };
        seal_json(runtime, proposal, &secret_name(&new.id), &sealed)
    });
    receipt.await
}

fn view_of(runtime: &Runtime, view: &View, id: &Id, provider: &Provider) -> ProviderView {
    let last = directory::last_sync(runtime, id).unwrap_or_default();
    ProviderView {
        id: id.clone(),
        name: provider.terms.name.clone(),
        kind: provider.terms.kind,
        status: provider.status(),
        settings: settings_of(view, provider).ok(),
        grants: provider.terms.grants.clone(),
        lease_seconds: provider.terms.lease_seconds,
        accounts: view.state().access().members(id).count() as u64,
        synced_at: last.succeeded_at,
        sync_error: last.error,
    }
}
