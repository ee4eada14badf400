//! The sealed WebAuthn credentials of passkeys. The ledger says which passkeys an account has, so a
//! credential that the ledger no longer names is never read.

use sigledger_core::Id;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;
use sigledger_store::Proposal;
use webauthn_rs::prelude::{Passkey, Uuid};

use crate::access::secrets;

/// The WebAuthn user handle, which is the id that an authenticator stores for an account.
pub(super) fn user_handle(runtime: &Runtime, operator: &Id) -> Uuid {
    let hash = runtime.credentials.hash(&["passkey user", &operator.to_string()]);
    Uuid::from_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
}

/// Unseals the credentials of an account's passkeys, each with its id in the ledger.
pub(super) fn load(
    runtime: &Runtime,
    operator: &Id,
    account: &sigledger_core::access::Operator,
) -> Answer<Vec<(Id, Passkey)>> {
    let read =
        |id: &Id| Ok((id.clone(), secrets::unseal_json(runtime, &secret_name(operator, id))?));
    // A credential that was lost in a restore is skipped, so that the others still work.
    let is_lost =
        |id: &Id| matches!(secrets::has_secret(runtime, &secret_name(operator, id)), Ok(false));
    account.factors.passkeys.keys().filter(|id| !is_lost(id)).map(read).collect()
}

pub(super) fn seal(
    runtime: &Runtime,
    proposal: Proposal,
    operator: &Id,
    id: &Id,
    credential: &Passkey,
) -> Answer<Proposal> {
    secrets::seal_json(runtime, proposal, &secret_name(operator, id), credential)
}

fn secret_name(operator: &Id, id: &Id) -> String {
    format!("passkey:{operator}:{id}")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The WebAuthn library defines the stored format, so upgrading it could lock everyone out.
    #[test]
    fn a_credential_that_format_1_sealed_is_still_read_whole() {
        let stored: serde_json::Value = include_str!("stored.json").parse().unwrap();
        let credential: Passkey = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(credential.cred_id()[..], [7; 16]);
        assert_eq!(serde_json::json!(credential)["cred"]["cred"], stored["cred"]["cred"]);
    }
}
