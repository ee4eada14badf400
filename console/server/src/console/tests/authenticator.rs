//! A software passkey whose counter is always 0, like that of a synced passkey. The test of the API
//! reference includes this file too.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

const ID: [u8; 16] = [7; 16];
const PRESENT_AND_VERIFIED: u8 = 0x05;
const HAS_CREDENTIAL: u8 = 0x40;

pub(crate) fn new_key() -> EcdsaKeyPair {
    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap()
}

/// Answers a registration challenge with the attestation format `none`, in CBOR.
pub(crate) fn attest(key: &EcdsaKeyPair, options: &Value, origin: &str) -> Value {
    let (x, y) = key.public_key().as_ref()[1..].split_at(32);
    let cose = [b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20", x, b"\x22\x58\x20", y].concat();
    let data = [&head(HAS_CREDENTIAL)[..], &[0; 16], &[0, 16], &ID, &cose].concat();
    let start = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58";
    let object = [&start[..], &[u8::try_from(data.len()).unwrap()], &data].concat();
    answer(&json!({
        "attestationObject": BASE64.encode(object),
        "clientDataJSON": BASE64.encode(client_data("create", options, origin)),
    }))
}

/// Answers a sign-in challenge.
pub(crate) fn assertion(key: &EcdsaKeyPair, options: &Value, user: &Value, origin: &str) -> Value {
    let client_data = client_data("get", options, origin);
    let signed = [&head(0), digest(&SHA256, client_data.as_bytes()).as_ref()].concat();
    answer(&json!({
        "authenticatorData": BASE64.encode(head(0)),
        "clientDataJSON": BASE64.encode(client_data),
        "signature": BASE64.encode(key.sign(&SystemRandom::new(), &signed).unwrap()),
        "userHandle": user,
    }))
}

fn head(flags: u8) -> Vec<u8> {
    [digest(&SHA256, b"localhost").as_ref(), &[PRESENT_AND_VERIFIED | flags], &[0; 4]].concat()
}

fn client_data(verb: &str, options: &Value, origin: &str) -> String {
    json!({ "type": format!("webauthn.{verb}"), "challenge": options["challenge"], "origin": origin })
        .to_string()
}

fn answer(response: &Value) -> Value {
    let id = BASE64.encode(ID);
    json!({ "credential": { "id": id, "rawId": id, "type": "public-key", "response": response } })
}
