//! Passwords, which are hashed with Argon2id and stored under the seal.

use std::ops::RangeInclusive;

use argon2::{Algorithm, Argon2, Params, Version};
use icu_normalizer::ComposingNormalizerBorrowed;
use serde::{Deserialize, Serialize};
use sigledger_core::Id;
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal, blocking};
use sigledger_runtime::seal::Seal;
use sigledger_store::Proposal;
use tokio::sync::Semaphore;
use zeroize::Zeroizing;

const LENGTH: RangeInclusive<usize> = 12..=1024;
/// The memory in KiB, the passes and the lanes of Argon2id: RFC 9106's second recommended option.
const COST: [u32; 3] = [64 << 10, 3, 4];
/// Limits how many hashes are computed at once, because each takes 64 MiB.
static HASHING: Semaphore = Semaphore::const_new(2);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PasswordHash {
    cost: [u32; 3],
    salt: [u8; 16],
    hash: [u8; 32],
}

impl PasswordHash {
    /// Hashes a new password, if it is long enough.
    pub(crate) async fn new(password: &str) -> Answer<Self> {
        if !LENGTH.contains(&password.chars().count()) {
            let detail =
                format!("A password has {} to {} characters.", LENGTH.start(), LENGTH.end());
            return Err(Refusal::bad_request("password_invalid", detail));
        }
        let salt = host::random().map_err(Refusal::internal)?;
        Ok(Self { cost: COST, salt, hash: derive(password, salt, COST).await? })
    }

    pub(crate) fn add(
        &self,
        runtime: &Runtime,
        proposal: Proposal,
        operator: &Id,
    ) -> Answer<Proposal> {
        self.add_under(&runtime.seal, proposal, operator).map_err(Refusal::internal)
    }

    pub(crate) fn add_under(
        &self,
        seal: &Seal,
        proposal: Proposal,
        operator: &Id,
    ) -> anyhow::Result<Proposal> {
        let bytes = Zeroizing::new(serde_json::to_vec(self)?);
        seal.add(proposal, &format!("password:{operator}"), &bytes)
    }
}

/// Whether this is the operator's password. Without an operator it still computes a hash, so that
/// its timing does not reveal which accounts exist.
pub(crate) async fn is_right(
    runtime: &Runtime,
    operator: Option<&Id>,
    password: &str,
) -> Answer<bool> {
    let stored = match operator.map(|id| format!("password:{id}")) {
        Some(name) if super::secrets::has_secret(runtime, &name)? => {
            Some(super::secrets::unseal_json::<PasswordHash>(runtime, &name)?)
        }
        _ => None,
    };
    let PasswordHash { cost, salt, hash } =
        stored.clone().unwrap_or(PasswordHash { cost: COST, salt: [0; 16], hash: [0; 32] });
    // `blake3::Hash` compares in constant time.
    Ok(blake3::Hash::from(derive(password, salt, cost).await?) == hash && stored.is_some())
}

async fn derive(
    password: &str,
    salt: [u8; 16],
    [memory, passes, lanes]: [u32; 3],
) -> Answer<[u8; 32]> {
    // The password is normalized because keyboards encode the same accented letter differently.
    let password = ComposingNormalizerBorrowed::new_nfkc().normalize(password).into_owned();
    let (password, turn) = (Zeroizing::new(password), HASHING.acquire().await);
    blocking(move || {
        let (params, mut hash) =
            (Params::new(memory, passes, lanes, None).map_err(Refusal::internal)?, [0; 32]);
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
        argon2
            .hash_password_into(password.as_bytes(), &salt, &mut hash)
            .map_err(Refusal::internal)?;
        drop(turn);
        Ok(hash)
    })
    .await
}
