//! Generates Ed25519 key files, in the forms that OpenSSL reads and writes.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;
use sigledger_core::SecretKey;
use sigledger_host as host;
use zeroize::Zeroizing;

use crate::output;

#[derive(Args)]
pub(crate) struct KeygenArgs {
    /// Where to write the private key. The public key goes beside it, ending in .pub
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl KeygenArgs {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let (private, public) = (&self.out, &self.out.with_extension("pub"));
        ensure!(private != public, "--out names the private key, so it must not end in .pub");
        for path in [private, public] {
            ensure!(
                path.symlink_metadata().is_err(),
                "{} exists; nothing was changed",
                path.display()
            );
        }
        let key = SecretKey::from_seed(&Zeroizing::new(host::random()?));
        for (path, pem, mode) in
            [(private, &*key.to_pem()?, 0o600), (public, &key.public().to_pem()?, 0o644)]
        {
            host::write_durably(path, pem.as_bytes(), mode)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        let (private, public, key) =
            (private.display().to_string(), public.display().to_string(), key.public());
        if json {
            return output::json(&json!({
                "id": key.id(),
                "key": key,
                "fingerprint": key.fingerprint(),
                "private_key_file": private,
                "public_key_file": public,
            }));
        }
        output::line(format!("Wrote the private key {private} and the public key {public}."))?;
        output::line(format!("Its fingerprint is {}.", key.fingerprint()))
    }
}
