//! What a proposal carries besides its entries, in a form that can wait for operators' signatures.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{BlobRef, LedgerKey, SecretKey, State};

use crate::{Error, Proposal, Retry};

/// Everything in a [`Proposal`] but its entries. It may hold a private key, so seal it to store it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Attachments {
    #[serde(serialize_with = "write_blobs", deserialize_with = "read_blobs")]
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

    /// The secrets with their names, so that they can be opened and sealed again.
    pub fn secrets_mut(&mut self) -> impl Iterator<Item = (&str, &mut Vec<u8>)> {
        self.secrets.iter_mut().map(|(name, secret)| (name.as_str(), secret))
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

/// Writes blobs in base64. As a JSON array, a policy pack would be several times its size.
fn write_blobs<S: Serializer>(blobs: &[(BlobRef, Vec<u8>)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(blobs.iter().map(|(_, bytes)| BASE64_STANDARD.encode(bytes)))
}

fn read_blobs<'a, D: Deserializer<'a>>(from: D) -> Result<Vec<(BlobRef, Vec<u8>)>, D::Error> {
    let read = |text| BASE64_STANDARD.decode(text).map(|bytes| (BlobRef::of(&bytes), bytes));
    let blobs = Vec::<String>::deserialize(from)?.into_iter().map(read);
    blobs.collect::<Result<_, _>>().map_err(D::Error::custom)
}
