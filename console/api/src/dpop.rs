//! DPoP proofs of possession (RFC 9449), signed by a sensor's identity key.
//!
//! Proofs and access tokens use one kind of JWS: the compact form with `EdDSA`. Its signature is
//! checked as strictly as every other signature in sigledger.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sigledger_core::{Digest, FormatError, PublicKey, SecretKey, Signature, Timestamp, json};
use sigledger_host as host;

/// The header that carries a proof, and the scheme of an access token in `Authorization`.
pub const DPOP: &str = "DPoP";
const PROOF_TYPE: &str = "dpop+jwt";

/// The claims of a DPoP proof.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Proof {
    /// A random id, which is never used again.
    pub jti: String,
    /// The request's method.
    pub htm: String,
    /// The request's URL, without the query.
    pub htu: String,
    /// When the proof was made, in seconds since 1970.
    pub iat: f64,
    /// The [`digest`] of the access token that is sent with the proof.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ath: Option<String>,
}

impl Proof {
    /// Makes the proof for one request, dated `now`.
    pub fn new(
        method: &str,
        url: &str,
        access_token: Option<&str>,
        now: Timestamp,
    ) -> std::io::Result<Self> {
        Ok(Self {
            jti: hex::encode(host::random::<16>()?),
            htm: method.to_owned(),
            htu: url.split(['?', '#']).next().unwrap_or_default().to_owned(),
            iat: (now.millis() / 1000) as f64,
            ath: access_token.map(digest),
        })
    }

    /// Signs the proof, and returns the value of the `DPoP` header.
    pub fn sign(&self, key: &SecretKey) -> String {
        sign(json!({ "typ": PROOF_TYPE, "jwk": jwk(key.public()) }), self, key)
    }

    /// Checks the signature of a `DPoP` header's value, and returns the proof and the key that
    /// signed it. The caller must check the claims.
    pub fn open(text: &str) -> Result<(Self, PublicKey), FormatError> {
        open(text, PROOF_TYPE, |header| {
            let given = &header["jwk"];
            let key = PublicKey(decode(given["x"].as_str()?)?.try_into().ok()?);
            (given["kty"] == "OKP" && given["crv"] == "Ed25519" && given.get("d").is_none())
                .then_some(key)
        })
    }

    /// Returns when the proof was made.
    pub fn made_at(&self) -> Timestamp {
        Timestamp::from_millis((self.iat * 1000.0) as u64)
    }
}

/// Returns the SHA-256 of a text, in unpadded URL-safe base64.
pub fn digest(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Digest::of(text.as_bytes()).0)
}

/// Returns a key's thumbprint (RFC 7638), by which an access token names the key.
pub fn thumbprint(key: PublicKey) -> String {
    digest(&json::canonical(&jwk(key)))
}

/// Signs `claims` as a compact JWS. The field `alg` is added to `header`.
pub fn sign(mut header: Value, claims: &impl Serialize, key: &SecretKey) -> String {
    header["alg"] = "EdDSA".into();
    let part = |value: &Value| BASE64_URL_SAFE_NO_PAD.encode(json::canonical(value));
    let signed = format!("{}.{}", part(&header), part(&json!(claims)));
    let signature = BASE64_URL_SAFE_NO_PAD.encode(key.sign("", signed.as_bytes()).0);
    format!("{signed}.{signature}")
}

/// Verifies a compact JWS of type `typ`, and returns its claims and its signer. `key_for` picks the
/// key that must have signed it, given the JWS header.
pub fn open<T: DeserializeOwned>(
    text: &str,
    typ: &str,
    key_for: impl FnOnce(&Value) -> Option<PublicKey>,
) -> Result<(T, PublicKey), FormatError> {
    let refuse = |problem: &str| FormatError::new("JWT", problem);
    let parts: Option<Vec<_>> = text.splitn(4, '.').map(decode).collect();
    let (Some([header, claims, signature]), Some((signed, _))) =
        (parts.as_deref(), text.rsplit_once('.'))
    else {
        return Err(refuse("it is not three parts in URL-safe base64"));
    };
    let header: Value = json::read(header).map_err(|_| refuse("its header is not JSON"))?;
    // RFC 9864 gives the same algorithm a second name.
    let known = header["alg"] == "EdDSA" || header["alg"] == "Ed25519";
    if !known || header["typ"] != typ || header.get("crit").is_some() {
        return Err(refuse(&format!("expected alg EdDSA, typ {typ} and no crit in its header")));
    }
    let key = key_for(&header).ok_or_else(|| refuse("its jwk is not a public Ed25519 key"))?;
    let signature = signature[..].try_into().map(Signature);
    if !signature.is_ok_and(|signature| key.verifies("", signed.as_bytes(), &signature)) {
        return Err(refuse("its signature does not hold"));
    }
    Ok((json::read(claims).map_err(|error| refuse(error.problem()))?, key))
}

fn jwk(key: PublicKey) -> Value {
    json!({ "crv": "Ed25519", "kty": "OKP", "x": BASE64_URL_SAFE_NO_PAD.encode(key.0) })
}

fn decode(part: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(part).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proof() -> Proof {
        Proof::new("POST", "https://e/a?b", Some("t"), Timestamp::from_millis(5500)).unwrap()
    }

    #[test]
    fn a_proof_opens_with_its_own_key_and_no_changed_character_does() {
        let key = SecretKey::from_seed(&[1; 32]);
        let text = proof().sign(&key);
        let (read, signer) = Proof::open(&text).unwrap();
        assert_eq!(
            (signer, &*read.htu, read.made_at().millis()),
            (key.public(), "https://e/a", 5000)
        );
        for at in 0..text.len() {
            let other = if &text[at..=at] == "A" { "B" } else { "A" };
            assert!(Proof::open(&[&text[..at], other, &text[at + 1..]].concat()).is_err(), "{at}");
        }
    }

    #[test]
    fn another_type_a_critical_header_or_a_private_key_is_refused() {
        let key = SecretKey::from_seed(&[1; 32]);
        let (public, mut private) = (jwk(key.public()), jwk(key.public()));
        private["d"] = "AA".into();
        for header in [
            json!({ "typ": "at+jwt", "jwk": public }),
            json!({ "typ": PROOF_TYPE, "jwk": public, "crit": ["b64"] }),
            json!({ "typ": PROOF_TYPE, "jwk": private }),
        ] {
            assert!(Proof::open(&sign(header, &proof(), &key)).is_err());
        }
    }
}
