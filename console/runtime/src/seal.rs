//! Secrets at rest: AES-256-GCM under the data key. The key file holds that key, bare or wrapped
//! with a passphrase. It also holds the data keys that came before, which open earlier backups.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use anyhow::{Context, Result, anyhow, bail, ensure};
use sigledger_core::text;
use sigledger_host as host;
use sigledger_store::{Batch, Error, Proposal, Store, Table, each_row, read_secret};
use zeroize::Zeroizing;

use crate::passphrase::{DataKeys, Passphrase, Wrapped, data_keys};

/// The first byte of a sealed secret. The nonce and the ciphertext follow.
const LAYOUT: u8 = 1;

/// The key that encrypts the console's secrets. Unlocking a seal also unlocks its clones.
#[derive(Clone)]
pub struct Seal {
    keys: Arc<OnceLock<DataKeys>>,
    /// Whether a secret may be sealed under an earlier data key. A console never accepts one, since
    /// whoever has an old key file could have written it.
    accepts_earlier_keys: bool,
    wrapped: Option<Wrapped>,
    key_file: PathBuf,
}

impl Seal {
    /// Makes an unlocked seal from a key that came from `key_file`.
    pub fn new(key: &[u8; 32], key_file: &Path) -> Self {
        Self::holding(Zeroizing::new(vec![*key]).into(), key_file)
    }

    fn holding(keys: OnceLock<DataKeys>, key_file: &Path) -> Self {
        let (keys, key_file) = (Arc::new(keys), key_file.into());
        Self { keys, accepts_earlier_keys: false, wrapped: None, key_file }
    }

    /// Loads the key file, and creates it if it does not exist.
    pub fn load_or_create(path: &Path) -> Result<Self> {
        Self::prepare(path, None)
    }

    /// Loads or creates the key file, and wraps it with the passphrase if one is given. An existing
    /// key is never replaced, because another ledger may use it too.
    pub fn prepare(path: &Path, passphrase: Option<&Passphrase>) -> Result<Self> {
        if !path.try_exists().unwrap_or(true) {
            return Self::new(&Zeroizing::new(host::random()?), path).rewrite(passphrase);
        }
        let seal = Self::load(path)?;
        let hint = || {
            let path = path.display();
            format!("{path} has a passphrase already; give that one, or move the file away")
        };
        match (seal.has_passphrase(), passphrase) {
            (false, None) => Ok(seal),
            (false, Some(_)) => seal.rewrite(passphrase),
            (true, Some(passphrase)) => seal.opened(passphrase).with_context(hint),
            (true, None) => Err(anyhow!(hint())),
        }
    }

    /// Loads the key file. The seal is locked if the file has a passphrase.
    pub fn load(path: &Path) -> Result<Self> {
        let shown = path.display();
        let text = host::read_text(path).with_context(|| {
            format!("cannot read the key file {shown} (--seal-key-file sets its path)")
        })?;
        if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            tracing::warn!("other users can read the key file; run `chmod 600 {shown}`");
        }
        if text.trim_start().starts_with('{') {
            let wrapped = text.parse().with_context(|| format!("{shown} is not a key file"))?;
            return Ok(Self { wrapped: Some(wrapped), ..Self::holding(OnceLock::new(), path) });
        }
        let bytes = hex::decode(Zeroizing::new(text::word(&text))).map(Zeroizing::new);
        let keys = bytes.ok().and_then(|bytes| data_keys(&bytes)).with_context(|| {
            format!("{shown} is not a key file: expected 64 hex digits for each key")
        })?;
        Ok(Self::holding(keys.into(), path))
    }

    /// Whether a passphrase protects the seal, and not a key file.
    pub fn has_passphrase(&self) -> bool {
        self.wrapped.is_some()
    }

    /// Whether the seal still waits for its passphrase.
    pub fn is_locked(&self) -> bool {
        self.keys.get().is_none()
    }

    /// Returns a separate, unlocked seal, and leaves this one unchanged. Hashing the passphrase is
    /// slow by design.
    pub fn opened(&self, passphrase: &Passphrase) -> Result<Self> {
        let wrapped = self.wrapped.as_ref();
        let wrapped =
            wrapped.with_context(|| format!("{} has no passphrase", self.key_file.display()))?;
        Ok(Self { keys: Arc::new(wrapped.open(passphrase)?.into()), ..self.clone() })
    }

    /// Unlocks this seal with the keys of `opened`, which must have been shown to belong to this
    /// ledger.
    pub fn unlock(&self, opened: &Self) -> Result<()> {
        let keys = opened.keys()?;
        self.keys.get_or_init(|| keys.clone());
        Ok(())
    }

    /// A seal that also opens what an earlier data key sealed, as in a backup from that time.
    pub fn accepting_earlier_keys(self) -> Self {
        Self { accepts_earlier_keys: true, ..self }
    }

    /// Adds a new data key to the key file, under this passphrase or none. No console starts on the
    /// store until [`Self::reseal`] has moved its secrets to that key.
    pub fn with_new_key(self, passphrase: Option<&Passphrase>) -> Result<Self> {
        let newest = Zeroizing::new([host::random()?]);
        let keys = Zeroizing::new([&newest[..], &self.keys()?[..]].concat());
        Self { keys: Arc::new(keys.into()), ..self }.rewrite(passphrase)
    }

    /// Encrypts again with the newest key, in one commit, every secret that an earlier key sealed.
    /// It then purges the old bytes from the store's files. The hashes in the same table are left
    /// unchanged.
    pub fn reseal(&self, store: &dyn Store) -> Result<()> {
        let earlier_keys = self.keys()?.get(1..).unwrap_or_default();
        if earlier_keys.is_empty() {
            return Ok(());
        }
        let mut batch = Batch::extending(store.head()?);
        each_row(store, Table::Secrets, |(name, stored)| {
            let name = String::from_utf8(name)?;
            if let Some(secret) = decrypt(earlier_keys, &name, &stored) {
                batch.put(Table::Secrets, name.as_str(), self.close(&name, &secret)?);
            }
            anyhow::Ok(())
        })?;
        store.commit(&batch)?;
        Ok(store.purge(Table::Secrets, &[], &[0xff])?)
    }

    /// Replaces the key file, in one step, with the same data keys under this passphrase or none.
    fn rewrite(self, passphrase: Option<&Passphrase>) -> Result<Self> {
        let keys = self.keys()?;
        let wrapped = passphrase.map(|passphrase| Wrapped::new(keys, passphrase)).transpose()?;
        let text = Zeroizing::new(match &wrapped {
            Some(wrapped) => serde_json::to_string(wrapped)? + "\n",
            None => keys.iter().map(|key| hex::encode(key) + "\n").collect(),
        });
        // Symbolic links are resolved first. Replacing a link would leave the real file unchanged.
        let path = self.key_file.canonicalize().unwrap_or_else(|_| self.key_file.clone());
        host::write_durably(&path, text.as_bytes(), 0o600)
            .with_context(|| format!("cannot write the key file {}", self.key_file.display()))?;
        Ok(Self { wrapped, ..self })
    }

    /// Seals a secret, and adds it to a proposal.
    pub fn add(&self, proposal: Proposal, name: &str, secret: &[u8]) -> Result<Proposal> {
        Ok(proposal.secret(name, self.close(name, secret)?))
    }

    /// Encrypts a secret. The ciphertext is bound to `name`, so two secrets cannot be swapped on
    /// disk.
    pub fn close(&self, name: &str, secret: &[u8]) -> Result<Vec<u8>> {
        let nonce = host::random::<12>()?;
        let cipher = Aes256Gcm::new(self.keys()?.first().ok_or(Error::Locked)?.into());
        let sealed = cipher.encrypt(&nonce.into(), Payload { msg: secret, aad: name.as_bytes() });
        let sealed = sealed.map_err(|_| anyhow!("cannot seal {name}"))?;
        Ok([&[LAYOUT], &nonce[..], &sealed].concat())
    }

    /// Reads a secret from the store, and decrypts it.
    pub fn read(&self, store: &dyn Store, name: &str) -> Result<Zeroizing<Vec<u8>>> {
        let stored = read_secret(store, name)?;
        self.open(name, &stored.with_context(|| format!("the store has no secret named {name}"))?)
    }

    /// Decrypts what was sealed under this name.
    pub fn open(&self, name: &str, stored: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        ensure!(parts(stored).is_some(), "{name} is damaged, or sealed by a newer version");
        let (keys, file) = (self.keys()?, self.key_file.display());
        let accepted = if self.accepts_earlier_keys { &keys[..] } else { &keys[..1] };
        if let Some(secret) = decrypt(accepted, name, stored) {
            return Ok(secret);
        }
        ensure!(
            decrypt(keys, name, stored).is_none(),
            "{name} is sealed under an earlier key of {file}. If `sigledger seal passphrase` was \
             cut short, or this store is from before it, run `sigledger seal update`"
        );
        let advice = match self.key_file.with_added_extension("new").exists() {
            true => "A reset is unfinished: keep the .new file beside it, and run the reset again",
            false => "If `sigledger seal passphrase` has replaced it since, use the newest copy",
        };
        bail!(
            "the key file does not unseal {name}: {file} is not the one that this ledger was made \
             with. {advice}"
        )
    }

    /// Returns the data keys, of which there is at least one. Fails while the seal is locked.
    fn keys(&self) -> Result<&DataKeys> {
        Ok(self.keys.get().ok_or(Error::Locked)?)
    }
}

/// The secret, if one of these keys sealed it under this name.
fn decrypt(keys: &[[u8; 32]], name: &str, stored: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, msg) = parts(stored)?;
    keys.iter().find_map(|key| {
        let payload = Payload { msg, aad: name.as_bytes() };
        Aes256Gcm::new(key.into()).decrypt(nonce.into(), payload).ok().map(Zeroizing::new)
    })
}

/// The nonce and the ciphertext of a sealed secret.
fn parts(stored: &[u8]) -> Option<(&[u8; 12], &[u8])> {
    stored.strip_prefix(&[LAYOUT])?.split_first_chunk()
}
