//! The key that authenticates the private rows of a backup.
//!
//! A backup carries this key sealed, so a restore needs nothing but the key file. The data folder
//! also has it unencrypted, so that a backup needs no passphrase. The key cannot decrypt any
//! secret.

use std::path::Path;

use anyhow::{Context, Result};
use sigledger_host as host;
use sigledger_runtime::seal::Seal;
use sigledger_store::{Store, read_secret};
use zeroize::Zeroizing;

use crate::log::keys::{LEDGER_KEY, ledger_keys};

/// The name that the key is sealed under.
const NAME: &str = "backup-key";

pub(crate) struct BackupKey {
    key: Zeroizing<[u8; 32]>,
    /// The key encrypted with the seal, in hex.
    sealed: String,
}

impl BackupKey {
    /// Loads the key from `file`. If the file is missing, or was made under another seal, makes a
    /// new key. Only that case needs the unlocked seal.
    pub(crate) fn load_or_create(
        file: &Path,
        store: &dyn Store,
        seal: impl FnOnce() -> Result<Seal>,
    ) -> Result<Self> {
        // The sealed ledger key identifies the seal: it changes whenever the seal does, and can be
        // read while locked.
        let seal_id = read_secret(store, LEDGER_KEY)?.unwrap_or_default();
        if let Some(key) = host::read_text(file).ok().and_then(|text| Self::parse(&text, &seal_id))
        {
            return Ok(key);
        }
        let seal = seal().and_then(|seal| ledger_keys(store, &seal).map(|_| seal));
        let seal = seal.with_context(|| {
            format!(
                "{} is missing or out of date, and a new one takes the key file and its passphrase",
                file.display()
            )
        })?;
        let key = Zeroizing::new(host::random()?);
        let sealed = hex::encode(seal.close(NAME, &*key)?);
        let made = Self { key, sealed };
        let text = Zeroizing::new(format!(
            "{} {} {}\n",
            hex::encode(*made.key),
            made.sealed,
            made.checksum(&seal_id)
        ));
        // A full disk must not stop a backup.
        if let Err(error) = host::write_durably(file, text.as_bytes(), 0o600) {
            tracing::warn!(
                "cannot write {} ({error}), so the next backup takes the key file too",
                file.display()
            );
        }
        Ok(made)
    }

    /// Decrypts a key that [`Self::sealed`] returned.
    pub(crate) fn unseal(sealed: &str, seal: &Seal) -> Result<Self> {
        let key = seal.open(NAME, &hex::decode(sealed).context("its key is damaged")?)?;
        Ok(Self { key: Zeroizing::new(key.as_slice().try_into()?), sealed: sealed.into() })
    }

    pub(crate) fn sealed(&self) -> &str {
        &self.sealed
    }

    pub(crate) fn mac(&self) -> blake3::Hasher {
        blake3::Hasher::new_keyed(&self.key)
    }

    fn parse(text: &str, seal_id: &[u8]) -> Option<Self> {
        let [key, sealed, checksum] = text.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let mut read = Self { key: Zeroizing::default(), sealed: sealed.into() };
        hex::decode_to_slice(key, &mut *read.key).ok()?;
        (read.checksum(seal_id) == checksum).then_some(read)
    }

    /// Returns a checksum that shows that the key's file is intact and was made under this seal.
    /// Backups made with any other file could not be restored.
    fn checksum(&self, seal_id: &[u8]) -> String {
        self.mac().update(self.sealed.as_bytes()).update(seal_id).finalize().to_string()
    }
}
