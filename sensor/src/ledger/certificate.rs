//! Checks that a certificate is the one that a ledger entry records.

use anyhow::{Context, Result, bail};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use sigledger_core::fleet::{CaCreated, Certificate};
use sigledger_core::{Digest, Entry, Receipt};

use super::{ReceiptChecker, event};

/// Checks that `pem` is the CA that the `ca.created` receipt records, and returns its fingerprint.
pub(crate) fn logged_ca(pem: &str, created: &Receipt, checker: &ReceiptChecker) -> Result<Digest> {
    let entry = checker.entry(created)?;
    let CaCreated { certificate } = event(&entry, "ca.created")?;
    check_logged(pem, certificate, &entry).context("it is not the certificate that was logged")?;
    Ok(certificate.fingerprint)
}

/// Checks that `pem` holds the logged certificate and no other, and returns it in DER.
pub(crate) fn check_logged(
    pem: &str,
    logged: &Certificate,
    entry: &Entry,
) -> Result<CertificateDer<'static>> {
    let found: Vec<_> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    match &found[..] {
        [Ok(der)] if pem.matches("-----BEGIN").count() == 1 => {
            entry.event().check_blob(logged.der, der)?;
            Ok(der.clone())
        }
        _ => bail!("expected one certificate in PEM"),
    }
}
