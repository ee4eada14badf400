//! Checks that a certificate is the one that a ledger entry records.

use anyhow::{Context, Result, bail};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use sigledger_core::fleet::{CaCreated, Certificate};
use sigledger_core::{Digest, Entry, Receipt};

use super::{ReceiptChecker, event};

/// The fingerprint of the CA in `pem`, if it is the one that this `ca.created` logs.
pub(crate) fn logged_ca(pem: &str, created: &Receipt, checker: &ReceiptChecker) -> Result<Digest> {
    let entry = checker.entry(created)?;
    let CaCreated { certificate } = event(&entry, "ca.created")?;
    check_logged(pem, certificate, &entry).context("it is not the certificate that was logged")?;
    Ok(certificate.fingerprint)
}

/// Checks that the PEM holds the logged certificate, and no other that could ride along with it.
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
