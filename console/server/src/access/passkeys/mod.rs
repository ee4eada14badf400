//! Passkeys (WebAuthn): discoverable credentials that verify their user, and so stand for both factors.
//! The ledger says which an account has, so a sealed credential that it no longer names is never read.

pub(crate) mod challenge;
pub(crate) mod manage;
pub(crate) mod party;
pub(crate) mod routes;
pub(crate) mod sign_in;

use axum::http::StatusCode;
use sigledger_core::Id;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;
use webauthn_rs::prelude::{Passkey, Uuid};

use self::party::Party;
use super::context::AccessContext;

/// The relying party, or why there is none.
pub(crate) fn party(context: &AccessContext) -> Answer<&Party> {
    context.party.as_ref().ok_or_else(|| {
        let detail = "Passkeys are off, because they need a host name. \
            An admin turns them on with `sigledger serve --public-url https://NAME`.";
        Refusal::new(StatusCode::CONFLICT, "passkeys_off", detail)
    })
}

/// What an authenticator knows an account by.
fn user_handle(context: &AccessContext, operator: &Id) -> Uuid {
    let hash = context.credentials.hash(&["passkey user", &operator.to_string()]);
    Uuid::from_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
}

/// The credentials of an account's passkeys, by their ids in the ledger.
fn credentials(
    context: &AccessContext,
    operator: &Id,
    account: &sigledger_core::access::Operator,
) -> Answer<Vec<(Id, Passkey)>> {
    let read =
        |id: &Id| Ok((id.clone(), super::secrets::unseal_json(context, &secret(operator, id))?));
    // One that a restore has lost must not keep the others from working.
    let is_lost =
        |id: &Id| matches!(super::secrets::has_secret(context, &secret(operator, id)), Ok(false));
    account.factors.passkeys.keys().filter(|id| !is_lost(id)).map(read).collect()
}

fn seal(
    context: &AccessContext,
    proposal: Proposal,
    operator: &Id,
    id: &Id,
    credential: &Passkey,
) -> Answer<Proposal> {
    super::secrets::seal_json(context, proposal, &secret(operator, id), credential)
}

fn secret(operator: &Id, id: &Id) -> String {
    format!("passkey:{operator}:{id}")
}

fn challenge_ended() -> Refusal {
    let detail = "The challenge has expired, has been used, or is another browser's. Try again.";
    Refusal::unauthorized("sign_in_failed", detail)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The form is the library's, so an upgrade of it could lock everyone out.
    #[test]
    fn a_credential_that_format_1_sealed_is_still_read_whole() {
        let stored: serde_json::Value = include_str!("stored.json").parse().unwrap();
        let credential: Passkey = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(credential.cred_id()[..], [7; 16]);
        assert_eq!(serde_json::json!(credential)["cred"]["cred"], stored["cred"]["cred"]);
    }
}
