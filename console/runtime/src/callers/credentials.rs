//! API key secrets. The store holds a keyed hash of each, so that neither reading nor writing the
//! store yields a key that works.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::{Context, Result};
use sigledger_core::access::{ApiKeyCreated, Role};
use sigledger_core::{Actor, Digest, Draft, Id, SecretKey};
use sigledger_host as host;
use sigledger_store::{Error, Proposal, Store, read_secret};
use zeroize::Zeroizing;

use crate::seal::Seal;
use crate::sync::lock;

const HASH_KEY: &str = "hash-key";
const PREFIX: &str = "slk1_";

/// Makes and checks API keys, and derives the console's other keys from its hash key.
pub struct Credentials {
    store: Arc<dyn Store>,
    key: OnceLock<Zeroizing<[u8; 32]>>,
    /// A random key that is used while the seal is locked, so that no hash matches until then.
    fallback_key: [u8; 32],
    /// A cache of the stored hashes of the keys that have been presented. A key's hash never
    /// changes.
    known: Mutex<HashMap<Id, blake3::Hash>>,
}

/// An API key as its holder has it: `slk1_<id>_<64 hex digits>`.
pub struct ApiKeySecret {
    /// The key's id in the ledger.
    pub id: Id,
    /// The whole secret, as it is sent in `Authorization`.
    pub text: Zeroizing<String>,
}

impl ApiKeySecret {
    /// The key with this id and this random part.
    pub fn new(id: Id, seed: &[u8; 32]) -> Self {
        Self { text: Zeroizing::new(format!("{PREFIX}{id}_{}", hex::encode(seed))), id }
    }
}

impl Credentials {
    /// Makes the hash key of a new console, and adds it to the first proposal.
    pub fn create(store: Arc<dyn Store>, seal: &Seal, first: Proposal) -> Result<(Self, Proposal)> {
        let key = Zeroizing::new(host::random()?);
        let first = seal.add(first, HASH_KEY, &*key)?;
        Ok((
            Self { store, key: key.into(), fallback_key: host::random()?, known: Mutex::default() },
            first,
        ))
    }

    /// Opens the credentials of an existing console. No API key works until the seal is unlocked.
    pub fn open(store: Arc<dyn Store>, seal: &Seal) -> Result<Self> {
        let credentials = Self {
            store,
            key: OnceLock::new(),
            fallback_key: host::random()?,
            known: Mutex::default(),
        };
        if !seal.is_locked() {
            credentials.unlock(seal)?;
        }
        Ok(credentials)
    }

    /// Reads the hash key from the store, once the seal has been unlocked.
    pub fn unlock(&self, seal: &Seal) -> Result<()> {
        let key = seal.read(&*self.store, HASH_KEY)?;
        let key = key[..].try_into().context("the hash key is damaged")?;
        self.key.get_or_init(|| Zeroizing::new(key));
        Ok(())
    }

    /// Adds a new key for an admin to a proposal, in that admin's name.
    pub fn propose_admin_key(
        &self,
        proposal: Proposal,
        admin: Id,
        name: &str,
    ) -> Result<(ApiKeySecret, Proposal)> {
        let key =
            ApiKeySecret::new(Id::from(Digest(host::random()?)), &Zeroizing::new(host::random()?));
        let actor = Actor::Operator(admin.clone());
        let event = ApiKeyCreated {
            name: name.parse()?,
            operator: admin,
            role: Role::Admin,
            source: None,
            expires_at: None,
        };
        let proposal = self.add(proposal.draft(Draft::new(actor, &key.id, event)), &key);
        Ok((key, proposal))
    }

    /// Adds the hash of a new key to the proposal that creates it.
    pub fn add(&self, proposal: Proposal, key: &ApiKeySecret) -> Proposal {
        proposal.secret(
            format!("api_key:{}", key.id),
            self.hash(&["API key", &key.text]).as_bytes().into(),
        )
    }

    /// Returns the id of the API key whose secret is `presented`, if there is one. The ledger says
    /// whether that key still works.
    pub fn check(&self, presented: &str) -> Result<Option<Id>, Error> {
        let parts = presented.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_'));
        let Some(id) = parts.and_then(|(id, _)| id.parse::<Id>().ok()) else { return Ok(None) };
        // `blake3::Hash` compares in constant time.
        let hash = self.hash(&["API key", presented]);
        if lock(&self.known).get(&id) != Some(&hash) {
            let stored = read_secret(&*self.store, &format!("api_key:{id}"))?;
            if stored.is_none_or(|stored| hash != stored[..]) {
                return Ok(None);
            }
            lock(&self.known).insert(id.clone(), hash);
        }
        Ok(Some(id))
    }

    /// Derives the console's `number`th key for a purpose. Derived keys are not stored: only the
    /// sealed hash key is.
    pub fn derive_key(&self, purpose: &str, number: usize) -> SecretKey {
        SecretKey::from_seed(self.hash(&[purpose, &number.to_string()]).as_bytes())
    }

    /// Returns the keyed hash of `parts`. The first part names the purpose of the hash.
    pub fn hash(&self, parts: &[&str]) -> blake3::Hash {
        let mut hasher =
            blake3::Hasher::new_keyed(self.key.get().map_or(&self.fallback_key, |key| key));
        for part in parts {
            hasher.update(&(part.len() as u64).to_be_bytes()).update(part.as_bytes());
        }
        hasher.finalize()
    }
}
