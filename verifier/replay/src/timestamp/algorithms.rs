//! The hashes and signatures that authorities use, in pure Rust.

use der::Encode;
use der::asn1::ObjectIdentifier;
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::{BigUint, Pkcs1v15Sign, RsaPublicKey};
use rustls_pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::asn1::{DigestInfo, SHA256, SHA384, SHA512};

/// The sizes of the RSA keys that are accepted.
pub(super) const RSA_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

pub(super) static ALGORITHMS: [Algorithm; 9] = [
    Algorithm { key: Key::Rsa, hash: SHA256, id: alg_id::RSA_PKCS1_SHA256 },
    Algorithm { key: Key::Rsa, hash: SHA384, id: alg_id::RSA_PKCS1_SHA384 },
    Algorithm { key: Key::Rsa, hash: SHA512, id: alg_id::RSA_PKCS1_SHA512 },
    Algorithm { key: Key::P256, hash: SHA256, id: alg_id::ECDSA_SHA256 },
    Algorithm { key: Key::P256, hash: SHA384, id: alg_id::ECDSA_SHA384 },
    Algorithm { key: Key::P256, hash: SHA512, id: alg_id::ECDSA_SHA512 },
    Algorithm { key: Key::P384, hash: SHA256, id: alg_id::ECDSA_SHA256 },
    Algorithm { key: Key::P384, hash: SHA384, id: alg_id::ECDSA_SHA384 },
    Algorithm { key: Key::P384, hash: SHA512, id: alg_id::ECDSA_SHA512 },
];

/// A kind of key with a hash.
#[derive(Debug)]
pub(super) struct Algorithm {
    key: Key,
    pub(super) hash: ObjectIdentifier,
    id: AlgorithmIdentifier,
}

#[derive(Debug)]
enum Key {
    Rsa,
    P256,
    P384,
}

/// Hashes `bytes`, or returns `None` if the algorithm is not SHA-256, SHA-384 or SHA-512.
pub(super) fn hash(algorithm: ObjectIdentifier, bytes: &[u8]) -> Option<Vec<u8>> {
    match algorithm {
        SHA256 => Some(Sha256::digest(bytes).to_vec()),
        SHA384 => Some(Sha384::digest(bytes).to_vec()),
        SHA512 => Some(Sha512::digest(bytes).to_vec()),
        _ => None,
    }
}

impl Algorithm {
    fn verify(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Option<()> {
        let digest = hash(self.hash, message)?;
        match self.key {
            Key::Rsa => {
                let key = rsa::pkcs1::RsaPublicKey::try_from(key).ok()?;
                let [n, e] = [key.modulus, key.public_exponent]
                    .map(|number| BigUint::from_bytes_be(number.as_bytes()));
                RSA_BITS.contains(&n.bits()).then_some(())?;
                let key = RsaPublicKey::new_with_max_size(n, e, *RSA_BITS.end()).ok()?;
                let signed = DigestInfo::new(self.hash, &digest).ok()?.to_der().ok()?;
                key.verify(Pkcs1v15Sign::new_unprefixed(), &signed, signature).ok()
            }
            Key::P256 => {
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?;
                key.verify_prehash(&digest, &p256::ecdsa::Signature::from_der(signature).ok()?).ok()
            }
            Key::P384 => {
                let key = p384::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?;
                key.verify_prehash(&digest, &p384::ecdsa::Signature::from_der(signature).ok()?).ok()
            }
        }
    }
}

impl SignatureVerificationAlgorithm for Algorithm {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        self.verify(key, message, signature).ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        match self.key {
            Key::Rsa => alg_id::RSA_ENCRYPTION,
            Key::P256 => alg_id::ECDSA_P256,
            Key::P384 => alg_id::ECDSA_P384,
        }
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.id
    }
}
