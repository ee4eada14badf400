//! Reading the secrets, certificates and TLS keys that a flag names.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use sigledger_host as host;
use zeroize::Zeroizing;

/// Reads a secret from a file that holds one line. An error never shows the line.
pub fn read_secret(path: &Path) -> Result<Zeroizing<String>> {
    let text = host::read_text(path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(text.trim().lines().count() == 1, "{} must hold one line: the secret", path.display());
    Ok(Zeroizing::new(text.trim().to_owned()))
}

/// Reads the private key in a PEM file.
pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(read(path)?.as_bytes())
        .with_context(|| format!("{} holds no PEM private key", path.display()))
}

/// Reads the certificates in a PEM file, which must have at least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found =
        CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect::<Result<Vec<_>, _>>();
    let found = found.ok().filter(|certificates| !certificates.is_empty());
    found.with_context(|| format!("{} holds no PEM certificate", path.display()))
}

fn read(path: &Path) -> Result<Zeroizing<String>> {
    host::read_text(path).with_context(|| format!("cannot read {}", path.display()))
}
