//! The private keys of certificates.

use anyhow::{Context, Result};
use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PublicKeyData, RsaKeySize};
use serde::{Deserialize, Serialize};
use sigledger_core::{Digest, SecretKey};
use sigledger_host as host;
use zeroize::Zeroizing;

/// The kind of key that a sensor's certificates are for.
#[derive(Clone, Copy, Default, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeyType {
    /// Ed25519
    Ed25519,
    /// ECDSA on P-256
    #[default]
    P256,
    /// RSA of 2048 bits
    Rsa,
}

/// The private key of one certificate, in PKCS#8 PEM.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CertificateKey(Zeroizing<String>);

impl CertificateKey {
    pub(crate) fn generate(kind: KeyType) -> Result<Self> {
        let pair = match kind {
            // rcgen would write PKCS#8 version 2, which OpenSSL 3.0 cannot read.
            KeyType::Ed25519 => return Ok(Self(random_key()?.to_pem()?)),
            KeyType::P256 => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256),
            KeyType::Rsa => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_2048),
        };
        Ok(Self(Zeroizing::new(pair.context("cannot make a key")?.serialize_pem())))
    }

    pub(crate) fn pem(&self) -> &str {
        &self.0
    }

    /// The digest of the public key, by which claims and entries refer to it.
    pub(crate) fn digest(&self) -> Result<Digest> {
        Ok(Digest::of(&self.pair()?.subject_public_key_info()))
    }

    /// Makes a certificate signing request, in PEM, that contains only the name.
    pub(crate) fn csr(&self, name: &str) -> Result<String> {
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, name);
        let csr = params.serialize_request(&self.pair()?).and_then(|csr| csr.pem());
        csr.context("cannot make a certificate request")
    }

    fn pair(&self) -> Result<KeyPair> {
        KeyPair::from_pem(&self.0).context("the stored certificate key is damaged")
    }
}

/// Generates an Ed25519 key.
pub(super) fn random_key() -> Result<SecretKey> {
    Ok(SecretKey::from_seed(&Zeroizing::new(host::random()?)))
}
