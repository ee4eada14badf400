//! What a proposal carries besides its entries, in a form that can wait for operators' signatures.

use serde::{Deserialize, Serialize};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{BlobRef, LedgerKey, SecretKey, State};

use crate::{Error, Proposal, Retry};

/// Everything in a [`Proposal`] but its entries. It may hold a private key, so seal it to store it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Attachments {
    blobs: Vec<(BlobRef, Vec<u8>)>,
    secrets: Vec<(String, Vec<u8>)>,
    unchanged: Vec<(String, Vec<u8>)>,
    /// The origin and the seed of the next ledger key.
    next_key: Option<(String, [u8; 32])>,
    retry: Option<Retry>,
    doubt: Option<Doubt>,
    is_guarded: bool,
}

impl Attachments {
    /// The blobs that the entries name.
    pub fn blobs(&self) -> impl Iterator<Item = (BlobRef, &[u8])> {
        self.blobs.iter().map(|(address, bytes)| (*address, &bytes[..]))
    }

    /// Returns a proposal with these attachments and no entries. It gets `guard` if the original had
    /// a guard, since a function cannot be stored.
    pub fn into_proposal(self, guard: fn(&State) -> bool) -> Result<Proposal, Error> {
        let Self { blobs, secrets, unchanged, next_key, retry, doubt, is_guarded } = self;
        let key =
            |(origin, seed): (String, _)| LedgerKey::new(&origin, SecretKey::from_seed(&seed));
        let next_key = next_key.map(key).transpose().map_err(Error::store)?;
        let guard = is_guarded.then_some(guard);
        Ok(Proposal {
            blobs,
            secrets,
            unchanged,
            next_key,
            retry,
            doubt,
            guard,
            ..Proposal::default()
        })
    }
}

impl From<Proposal> for Attachments {
    fn from(proposal: Proposal) -> Self {
        let Proposal { blobs, secrets, unchanged, next_key, retry, doubt, guard, .. } = proposal;
        let next_key = next_key.map(|key| (key.vkey().name().to_owned(), *key.secret().seed()));
        Self { blobs, secrets, unchanged, next_key, retry, doubt, is_guarded: guard.is_some() }
    }
}
