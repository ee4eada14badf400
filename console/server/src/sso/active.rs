//! Loading a provider that people can sign in through, with its settings and its secret.

use serde::{Deserialize, Serialize};
use sigledger_api::sso::{LdapSettings, OidcSettings, ProviderSettings};
use sigledger_core::{Id, Name, access};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::View;
use zeroize::Zeroizing;

use super::refusals::changed_meanwhile;
use crate::access::secrets::unseal_json;

/// A provider that is neither removed nor suspended, as it was configured when it was loaded.
pub(crate) struct ActiveProvider {
    pub(crate) id: Id,
    pub(crate) name: Name,
    pub(crate) settings: ProviderSettings,
    pub(crate) secret: Option<Zeroizing<String>>,
    /// The index of the entry that configured it. An answer obtained under one configuration is not
    /// accepted under another.
    pub(crate) entry: u64,
}

/// A provider's secret, which is sealed together with the [`destination`] that it may be sent to.
#[derive(Serialize, Deserialize)]
pub(super) struct SealedSecret {
    pub(super) destination: String,
    pub(super) secret: Option<String>,
}

/// Loads a provider with its settings and its secret. It fails if the provider is removed or suspended.
pub(crate) fn load_provider(runtime: &Runtime, id: &Id) -> Answer<ActiveProvider> {
    let view = runtime.ledger.view()?;
    find_record(&view, id)?;
    let record = view.state().access().active_provider(id)?;
    let settings = settings_of(&view, record)?;
    let sealed: SealedSecret = unseal_json(runtime, &secret_name(id))?;
    if sealed.destination != destination(&settings) {
        return Err(changed_meanwhile());
    }
    let (name, secret) = (record.terms.name.clone(), sealed.secret.map(Zeroizing::new));
    Ok(ActiveProvider { id: id.clone(), name, settings, secret, entry: record.entry })
}

/// The provider's record in the ledger. It fails if the provider has changed since it was loaded.
pub(crate) fn current_record<'a>(
    view: &'a View,
    provider: &ActiveProvider,
) -> Answer<&'a access::Provider> {
    let record = view.state().access().active_provider(&provider.id)?;
    (record.entry == provider.entry).then_some(record).ok_or_else(changed_meanwhile)
}

/// A provider's record in the ledger, even if it is removed or suspended.
pub(crate) fn find_record<'a>(view: &'a View, id: &Id) -> Answer<&'a access::Provider> {
    let provider = view.state().access().provider(id);
    provider.ok_or_else(|| Refusal::not_found(format!("No provider has the id {id}.")))
}

pub(super) fn settings_of(view: &View, record: &access::Provider) -> Answer<ProviderSettings> {
    let blob = view.blob(record.terms.settings)?;
    let blob = blob.ok_or_else(|| Refusal::internal("a provider's settings are missing"))?;
    serde_json::from_slice(&blob).map_err(Refusal::internal)
}

pub(super) fn secret_name(id: &Id) -> String {
    format!("provider:{id}")
}

/// The settings that decide who receives the provider's secret, as one string. The string is stored
/// with the secret, so its format must not change.
pub(super) fn destination(settings: &ProviderSettings) -> String {
    match settings {
        ProviderSettings::Oidc(OidcSettings { issuer, ca, .. }) => {
            format!("{issuer}\n{}", ca.as_deref().unwrap_or_default())
        }
        ProviderSettings::Saml(_) => String::new(),
        ProviderSettings::Ldap(LdapSettings { url, server_name, trust, bind_dn, .. }) => {
            serde_json::json!([url, server_name, trust, bind_dn]).to_string()
        }
    }
}
