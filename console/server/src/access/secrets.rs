//! Keeping an account's or a provider's secrets under the seal.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;
use zeroize::Zeroizing;

/// Adds a secret to a proposal as sealed JSON, so that it is stored in the same commit.
pub(crate) fn seal_json(
    runtime: &Runtime,
    proposal: Proposal,
    name: &str,
    secret: &impl Serialize,
) -> Answer<Proposal> {
    let bytes = Zeroizing::new(serde_json::to_vec(secret).map_err(Refusal::internal)?);
    runtime.seal.add(proposal, name, &bytes).map_err(Refusal::internal)
}

/// Whether the store has this secret. It can be missing after a restore that took entries newer
/// than its backup.
pub(crate) fn has_secret(runtime: &Runtime, name: &str) -> Answer<bool> {
    Ok(sigledger_store::read_secret(&*runtime.store, name)?.is_some())
}

/// Reads a secret that [`seal_json`] stored.
pub(crate) fn unseal_json<T: DeserializeOwned>(runtime: &Runtime, name: &str) -> Answer<T> {
    if !has_secret(runtime, name)? {
        let detail = format!(
            "The secret {name} came after the backup that this console was restored from. An admin \
             must reset it, or set it again."
        );
        return Err(Refusal::new(axum::http::StatusCode::CONFLICT, "secret_lost", detail));
    }
    let bytes = runtime.seal.read(&*runtime.store, name).map_err(Refusal::internal)?;
    // The parser's error is dropped, because its message may quote part of the secret.
    serde_json::from_slice(&bytes)
        .map_err(|_| Refusal::internal(format!("the secret {name} is damaged")))
}
