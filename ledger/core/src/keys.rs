//! Ed25519 keys and signatures.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{
    DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes,
    PublicKeyBytes,
};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use zeroize::Zeroizing;

use crate::digest::from_base64;
use crate::{Digest, FormatError, Id};

/// An Ed25519 private key. It is wiped when dropped, and never printed.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// The key with this RFC 8032 seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// Reads a PKCS#8 `PRIVATE KEY` block.
    pub fn from_pem(pem: &str) -> Result<Self, FormatError> {
        SigningKey::from_pkcs8_pem(&tidy_pem(pem)).map(Self).map_err(|error| {
            FormatError::new("private key", format!("expected Ed25519 in PKCS#8 PEM ({error})"))
        })
    }

    /// Writes PKCS#8 version 1, the version that every OpenSSL reads.
    pub fn to_pem(&self) -> Result<Zeroizing<String>, FormatError> {
        KeypairBytes { secret_key: self.0.to_bytes(), public_key: None }
            .to_pkcs8_pem(LineEnding::LF)
            .map_err(|error| FormatError::new("private key", error))
    }

    /// The RFC 8032 seed.
    pub fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    /// The matching public key.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Signs `context` followed by `message`.
    pub fn sign(&self, context: &str, message: &[u8]) -> Signature {
        Signature(self.0.sign(&[context.as_bytes(), message].concat()).to_bytes())
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey({})", self.public())
    }
}

/// A raw Ed25519 public key, written in base64.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey(pub [u8; 32]);

impl PublicKey {
    /// Reads a `PUBLIC KEY` block.
    pub fn from_pem(pem: &str) -> Result<Self, FormatError> {
        let key = PublicKeyBytes::from_public_key_pem(&tidy_pem(pem));
        key.map(|key| Self(key.0)).map_err(|error| {
            FormatError::new("public key", format!("expected Ed25519 in PEM ({error})"))
        })
    }

    /// Writes a `PUBLIC KEY` block.
    pub fn to_pem(&self) -> Result<String, FormatError> {
        let pem = PublicKeyBytes(self.0).to_public_key_pem(LineEnding::LF);
        pem.map_err(|error| FormatError::new("public key", error))
    }

    /// Whether `signature` is valid, by the strict check, for `context` followed by `message`.
    pub fn verifies(&self, context: &str, message: &[u8], signature: &Signature) -> bool {
        self.point().is_some_and(|key| signature.is_valid(&key, context, message))
    }

    /// The SHA-256 of the raw key.
    pub fn fingerprint(&self) -> Digest {
        Digest::of(&self.0)
    }

    /// The id of the token or sensor that this key belongs to.
    pub fn id(&self) -> Id {
        Id::from(self.fingerprint())
    }

    /// Whether the key is safe to pin: it must be a canonical point of large order.
    pub fn is_strong(&self) -> bool {
        self.point().is_some()
    }

    /// The curve point, unless the key is weak: off the curve, of small order, or not canonical.
    pub(crate) fn point(&self) -> Option<VerifyingKey> {
        let key = VerifyingKey::from_bytes(&self.0).ok()?;
        (!key.is_weak() && key.to_edwards().compress().0 == self.0).then_some(key)
    }
}

/// An Ed25519 signature, written in base64.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Signature(pub [u8; 64]);

impl Signature {
    /// Whether this signature is valid. Every signature check in the crate goes through here.
    pub(crate) fn is_valid(&self, key: &VerifyingKey, context: &str, message: &[u8]) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&self.0);
        key.verify_strict(&[context.as_bytes(), message].concat(), &signature).is_ok()
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(self.0))
    }
}

impl FromStr for PublicKey {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        from_base64("public key", text).map(Self)
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(self.0))
    }
}

impl FromStr for Signature {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        from_base64("signature", text).map(Self)
    }
}

written_as_text!(PublicKey, Signature);

/// Reformats the first PEM block for a strict parser, however it was indented, wrapped or
/// surrounded.
fn tidy_pem(pem: &str) -> Zeroizing<String> {
    let block = pem.find("-----BEGIN ").map_or(pem, |start| &pem[start..]);
    let ["", begin, body, end, ..] = block.splitn(5, "-----").collect::<Vec<_>>()[..] else {
        return Zeroizing::default();
    };
    let mut tidy = Zeroizing::new(format!("-----{begin}-----"));
    for (at, c) in Zeroizing::new(crate::text::word(body)).chars().enumerate() {
        tidy.extend((at % 64 == 0).then_some('\n').into_iter().chain([c]));
    }
    tidy.push_str(&format!("\n-----{end}-----\n"));
    tidy
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_only_for_its_context_message_and_key() {
        let key = SecretKey::from_seed(&[1; 32]);
        let signature = key.sign("a\n", b"m");
        assert!(key.public().verifies("a\n", b"m", &signature));
        assert!(!key.public().verifies("b\n", b"m", &signature));
        assert!(!key.public().verifies("a\n", b"n", &signature));
        assert!(!SecretKey::from_seed(&[2; 32]).public().verifies("a\n", b"m", &signature));
    }

    #[test]
    fn the_identity_point_verifies_nothing() {
        let (mut key, mut signature) = ([0; 32], [0; 64]);
        (key[0], signature[0]) = (1, 1);
        assert!(PublicKey(key).point().is_none());
        assert!(!PublicKey(key).verifies("", b"anything", &Signature(signature)));
    }

    #[test]
    fn a_private_key_is_written_as_pkcs8_version_1() {
        let key = SecretKey::from_seed(&[7; 32]);
        let pem = key.to_pem().unwrap();
        assert!(pem.contains("\nMC4CAQAwBQYDK2VwBCIEI"));
        assert_eq!(SecretKey::from_pem(&pem).unwrap().public(), key.public());
    }

    #[test]
    fn a_key_reads_however_its_pem_was_laid_out() {
        let key = SecretKey::from_seed(&[7; 32]);
        let pasted = |pem: &str| format!("my key:\n  {}\nthanks", pem.replace('\n', " \r\n\n  "));
        let public = key.public().to_pem().unwrap();
        assert_eq!(PublicKey::from_pem(&pasted(&public)), Ok(key.public()));
        assert_eq!(
            SecretKey::from_pem(&pasted(&key.to_pem().unwrap())).unwrap().public(),
            key.public()
        );
        assert!(
            SecretKey::from_pem(&public).is_err() && PublicKey::from_pem(&public[..60]).is_err()
        );
    }
}
