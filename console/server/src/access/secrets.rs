//! Keeping an account's or a provider's secrets under the seal.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;
use zeroize::Zeroizing;

use super::context::AccessContext;

pub(crate) fn seal_json(
    context: &AccessContext,
    proposal: Proposal,
    name: &str,
    secret: &impl Serialize,
) -> Answer<Proposal> {
    let bytes = Zeroizing::new(serde_json::to_vec(secret).map_err(Refusal::internal)?);
    context.seal.add(proposal, name, &bytes).map_err(Refusal::internal)
}

/// A restore that caught up past its backup has entries whose secrets it lacks.
pub(crate) fn has_secret(context: &AccessContext, name: &str) -> Answer<bool> {
    Ok(sigledger_store::read_secret(&*context.store, name)?.is_some())
}

pub(crate) fn unseal_json<T: DeserializeOwned>(context: &AccessContext, name: &str) -> Answer<T> {
    if !has_secret(context, name)? {
        let detail = format!(
            "The secret {name} came after the backup that this console was restored from. An admin \
             must reset it, or set it again."
        );
        return Err(Refusal::new(axum::http::StatusCode::CONFLICT, "secret_lost", detail));
    }
    let bytes = context.seal.read(&*context.store, name).map_err(Refusal::internal)?;
    // The parser's own message may quote a value.
    serde_json::from_slice(&bytes)
        .map_err(|_| Refusal::internal(format!("the secret {name} is damaged")))
}
