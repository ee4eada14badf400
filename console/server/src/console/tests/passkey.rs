//! A software passkey whose counter is always 0, like that of a synced passkey. Chromium's virtual
//! authenticator increments its counter, so only this test shows that the challenge alone stops a
//! replay.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use super::world::{URL, World};

const ID: [u8; 16] = [7; 16];
const PRESENT_AND_VERIFIED: u8 = 0x05;
const HAS_CREDENTIAL: u8 = 0x40;

/// Adds a passkey in a session that has just got its recovery codes. Then signs in with the
/// passkey, renames it and removes it.
pub(crate) fn live_through(world: &World, session: &Value, password: &str) {
    let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
    let new =
        json!({ "name": "phone", "password": password, "code": session["recovery_codes"][0] });
    let creation = &world.browser_posts(session, "account/passkeys/challenge", &new)["options"];
    let added = world.browser_posts(session, "account/passkeys", &attest(&key, creation));
    assert!(world.browser_tries(session, "account/passkeys", &attest(&key, creation)).is_err());

    let ask = || world.browser_posts(&json!({}), "session/passkey/challenge", &json!({}));
    let (challenge, user) = (ask(), &creation["user"]["id"]);
    let answer = assertion(&key, &challenge["options"], user, URL);
    let elsewhere = assertion(&key, &challenge["options"], user, "https://localhost:1");
    let is_refused = |browser: &Value, answer: &Value| {
        world.browser_tries(browser, "session/passkey", answer).unwrap_err()["status"] == 401
    };
    assert!(is_refused(&json!({}), &answer) && is_refused(&ask(), &answer));
    assert!(is_refused(&challenge, &elsewhere));
    let signed_in = world.browser_posts(&challenge, "session/passkey", &answer);
    assert!(is_refused(&challenge, &answer));

    let entry: Value = added["entry"].as_str().unwrap().parse().unwrap();
    let path = format!("account/passkeys/{}", entry["body"]["data"]["passkey"].as_str().unwrap());
    world.browser_posts(&signed_in, &format!("{path}/rename"), &json!({ "name": "old phone" }));
    world.browser_posts(&signed_in, &format!("{path}/remove"), &json!({}));
}

/// Answers a registration challenge with the attestation format `none`, in CBOR.
fn attest(key: &EcdsaKeyPair, options: &Value) -> Value {
    let (x, y) = key.public_key().as_ref()[1..].split_at(32);
    let cose = [b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20", x, b"\x22\x58\x20", y].concat();
    let data = [&head(HAS_CREDENTIAL)[..], &[0; 16], &[0, 16], &ID, &cose].concat();
    let start = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58";
    let object = [&start[..], &[u8::try_from(data.len()).unwrap()], &data].concat();
    answer(&json!({
        "attestationObject": BASE64.encode(object),
        "clientDataJSON": BASE64.encode(client_data("create", options, URL)),
    }))
}

fn assertion(key: &EcdsaKeyPair, options: &Value, user: &Value, origin: &str) -> Value {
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
