//! The CAs' certificates and revocation lists, for proxies and other services that check a sensor's
//! certificate.

use std::collections::BTreeMap;
use std::sync::Arc;

use sigledger_core::Id;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal, blocking};

use super::ca::{pem, pem_of};
use super::context::FleetContext;

/// Returns the certificate of every CA that is not retired, in PEM.
pub(crate) fn ca_bundle(runtime: &Runtime) -> Answer<String> {
    let view = runtime.ledger.view()?;
    let cas = view.state().fleet().cas().filter(|(_, ca)| ca.retired.is_none());
    cas.map(|(_, ca)| pem_of(&view, &ca.root)).collect()
}

/// Returns the revocation list of every CA that is not retired, in PEM.
pub(crate) async fn crl_bundle(context: &Arc<FleetContext>) -> Answer<String> {
    Ok(current_crls(context).await?.values().map(|der| pem("X509 CRL", der)).collect())
}

/// Returns one CA's revocation list, in DER.
pub(crate) async fn crl(context: &Arc<FleetContext>, ca: &Id) -> Answer<Vec<u8>> {
    let der = current_crls(context).await?.get(ca).cloned();
    der.ok_or_else(|| Refusal::not_found(format!("There is no CA {ca}, or it is retired.")))
}

/// Returns each CA's revocation list. It signs new ones only if the cached ones are out of date.
async fn current_crls(context: &Arc<FleetContext>) -> Answer<Arc<BTreeMap<Id, Vec<u8>>>> {
    // A list from an old state would take revocations back.
    context.ledger.check_not_rolled_back()?;
    let mut cache = Arc::clone(&context.crls).lock_owned().await;
    let (view, now) = context.read()?;
    if let Some(lists) = cache.reusable(&view, now) {
        return Ok(lists);
    }
    // The lock goes along, so that the work is kept even if the caller hangs up.
    let context = Arc::clone(context);
    blocking(move || cache.sign(&context, &context.cas, &view, now)).await
}
