//! Secrets at rest: AES-256-GCM under the data key. The key file holds that key, bare or wrapped
//! with a passphrase.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use anyhow::{Context, Result, anyhow};
use sigledger_api::host;
use sigledger_core::text;
use sigledger_store::{Error, Proposal, Store, read_secret};
use zeroize::Zeroizing;

use super::passphrase::{DataKey, Passphrase, Wrapped};

/// The first byte of a sealed secret. The nonce and the ciphertext follow.
const LAYOUT: u8 = 1;

/// Clones are unlocked together.
#[derive(Clone)]
pub(super) struct Seal {
    key: Arc<OnceLock<DataKey>>,
    wrapped: Option<Wrapped>,
    key_file: PathBuf,
}

impl Seal {
    pub(super) fn new(key: &[u8; 32], key_file: &Path) -> Self {
        let key = Arc::new(Zeroizing::new(*key).into());
        Self { key, wrapped: None, key_file: key_file.into() }
    }

    /// Uses the key file, and makes it if it is not there.
    pub(super) fn load_or_create(path: &Path) -> Result<Self> {
        Self::prepare(path, None)
    }

    /// The same, and with a passphrase the file is left wrapped. A key that is there is never
    /// replaced, since it may be another ledger's too.
    pub(super) fn prepare(path: &Path, passphrase: Option<&Passphrase>) -> Result<Self> {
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

    /// The seal is locked if the file has a passphrase.
    pub(super) fn load(path: &Path) -> Result<Self> {
        let shown = path.display();
        let text = host::read_text(path).with_context(|| {
            format!("cannot read the key file {shown} (--seal-key-file sets its path)")
        })?;
        if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            tracing::warn!("other users can read the key file; run `chmod 600 {shown}`");
        }
        if text.trim_start().starts_with('{') {
            let wrapped = text.parse().with_context(|| format!("{shown} is not a key file"))?;
            return Ok(Self { key: Arc::default(), wrapped: Some(wrapped), key_file: path.into() });
        }
        let mut key = Zeroizing::new([0; 32]);
        hex::decode_to_slice(Zeroizing::new(text::word(&text)), &mut *key)
            .map_err(|_| anyhow!("{shown} is not a key file: expected 64 hex digits"))?;
        Ok(Self::new(&key, path))
    }

    pub(super) fn has_passphrase(&self) -> bool {
        self.wrapped.is_some()
    }

    pub(super) fn is_locked(&self) -> bool {
        self.key.get().is_none()
    }

    /// An unlocked seal of its own, which leaves this one as it is. It takes long, by design.
    pub(super) fn opened(&self, passphrase: &Passphrase) -> Result<Self> {
        let wrapped = self.wrapped.as_ref();
        let wrapped =
            wrapped.with_context(|| format!("{} has no passphrase", self.key_file.display()))?;
        Ok(Self { key: Arc::new(wrapped.open(passphrase)?.into()), ..self.clone() })
    }

    /// Takes the key of a seal that has proved to be this ledger's.
    pub(super) fn unlock(&self, opened: &Self) -> Result<()> {
        let key = opened.key()?;
        self.key.get_or_init(|| key.clone());
        Ok(())
    }

    /// Replaces the key file, in one step, with the same data key under this passphrase or none.
    pub(super) fn rewrite(self, passphrase: Option<&Passphrase>) -> Result<Self> {
        let key = self.key()?;
        let wrapped = passphrase.map(|passphrase| Wrapped::new(key, passphrase)).transpose()?;
        let text = Zeroizing::new(match &wrapped {
            Some(wrapped) => serde_json::to_string(wrapped)? + "\n",
            None => hex::encode(**key) + "\n",
        });
        // To replace a link would leave the file behind it as it was.
        let path = self.key_file.canonicalize().unwrap_or_else(|_| self.key_file.clone());
        host::write_durably(&path, text.as_bytes(), 0o600)
            .with_context(|| format!("cannot write the key file {}", self.key_file.display()))?;
        Ok(Self { wrapped, ..self })
    }

    /// Adds a secret to a proposal.
    pub(super) fn add(&self, proposal: Proposal, name: &str, secret: &[u8]) -> Result<Proposal> {
        Ok(proposal.secret(name, self.close(name, secret)?))
    }

    /// It is bound to its name, so two cannot be swapped on disk.
    pub(super) fn close(&self, name: &str, secret: &[u8]) -> Result<Vec<u8>> {
        let nonce = host::random::<12>()?;
        let sealed =
            self.cipher()?.encrypt(&nonce.into(), Payload { msg: secret, aad: name.as_bytes() });
        let sealed = sealed.map_err(|_| anyhow!("cannot seal {name}"))?;
        Ok([&[LAYOUT], &nonce[..], &sealed].concat())
    }

    pub(super) fn read(&self, store: &dyn Store, name: &str) -> Result<Zeroizing<Vec<u8>>> {
        let stored = read_secret(store, name)?;
        self.open(name, &stored.with_context(|| format!("the store has no secret named {name}"))?)
    }

    pub(super) fn open(&self, name: &str, stored: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let parts = stored.strip_prefix(&[LAYOUT]).and_then(<[u8]>::split_first_chunk::<12>);
        let (nonce, msg) =
            parts.with_context(|| format!("{name} is damaged, or sealed by a newer version"))?;
        let secret = self.cipher()?.decrypt(nonce.into(), Payload { msg, aad: name.as_bytes() });
        secret.map(Zeroizing::new).map_err(|_| {
            let file = self.key_file.display();
            let unfinished = match self.key_file.with_added_extension("new").exists() {
                true => {
                    ". A reset is unfinished: keep the .new file beside it, and run the reset again"
                }
                false => "",
            };
            anyhow!(
                "the key file does not unseal {name}: {file} is not the one that this ledger was \
                 made with{unfinished}"
            )
        })
    }

    fn cipher(&self) -> Result<Aes256Gcm> {
        Ok(Aes256Gcm::new((&**self.key()?).into()))
    }

    fn key(&self) -> Result<&DataKey> {
        Ok(self.key.get().ok_or(Error::Locked)?)
    }
}
