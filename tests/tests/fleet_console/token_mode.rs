//! Access tokens and DPoP. Requests go straight to the console, as the proxy at [`EDGE`] sends them.

use std::fs;

use rcgen::CertificateParams;
use reqwest::blocking::{RequestBuilder, Response};
use serde_json::json;
use sigledger_api::dpop::Proof;
use sigledger_api::sensor::{Challenge, HEARTBEAT, NONCE, TOKEN, TokenRequest, Tokens};
use sigledger_core::SecretKey;
use sigledger_tests::{Console, ScriptedSensor, csr, files_under};

use crate::fleet_console::{DAY, Time, alerts, get, outcome, post, raw, serving, shell, write};

const EDGE: &str = "https://edge.example";
const FLAGS: &[&str] = &["--token-url", EDGE];

/// Makes a DPoP proof that is dated by the console's clock.
fn proof(console: &Console, path: &str, access_token: Option<&str>) -> Proof {
    let Challenge { time, .. } = raw(console, NONCE, None).send().unwrap().json().unwrap();
    Proof::new("POST", &format!("{EDGE}{path}"), access_token, time).unwrap()
}

fn ask(console: &Console, key: &SecretKey, request: &TokenRequest) -> Response {
    let proof = proof(console, TOKEN, None).sign(key);
    raw(console, TOKEN, None).header("dpop", proof).json(request).send().unwrap()
}

fn by_certificate(sensor: &ScriptedSensor) -> TokenRequest {
    let csr = csr(sensor.nonce().as_str(), &sensor.key, CertificateParams::default());
    TokenRequest::Certificate { csr }
}

#[track_caller]
fn sign_in(console: &Console, sensor: &ScriptedSensor) -> Tokens {
    let answer = ask(console, &sensor.identity, &by_certificate(sensor));
    answer.error_for_status().unwrap().json().unwrap()
}

fn refresh(console: &Console, key: &SecretKey, tokens: &Tokens) -> Response {
    let refresh_token = tokens.refresh_token.clone();
    ask(console, key, &TokenRequest::RefreshToken { refresh_token })
}

fn send(request: RequestBuilder, authorization: &str, proofs: &[&str]) -> String {
    let request = request.header("authorization", authorization).json(&json!({ "seen": 0 }));
    let answer = proofs
        .iter()
        .fold(request, |request, proof| request.header("dpop", *proof))
        .send()
        .unwrap();
    assert_eq!(answer.headers().contains_key("www-authenticate"), answer.status() == 401);
    outcome(answer)
}

/// Sends a heartbeat with a valid proof by `key`, over a connection with the certificate of
/// `holder`.
fn beat(
    console: &Console,
    key: &SecretKey,
    tokens: &Tokens,
    holder: Option<&ScriptedSensor>,
) -> String {
    let proof = proof(console, HEARTBEAT, Some(&tokens.access_token)).sign(key);
    send(raw(console, HEARTBEAT, holder), &format!("DPoP {}", tokens.access_token), &[&proof])
}

/// Uses the access token and then the refresh token, and returns the outcome of each.
fn uses(console: &Console, key: &SecretKey, tokens: &Tokens) -> [String; 2] {
    [beat(console, key, tokens, None), outcome(refresh(console, key, tokens))]
}

#[test]
fn token_mode_is_off_by_default_even_for_tokens_from_when_it_was_on() {
    let mut console = serving(FLAGS);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let tokens = sign_in(&console, &sensor);
    console.restart();
    assert_eq!(uses(&console, &sensor.identity, &tokens), ["403 token_mode_off"; 2]);
    sensor.heartbeat().unwrap();
}

#[test]
fn a_client_made_of_openssl_gets_a_token_that_is_bound_to_its_key_and_uses_it() {
    let console = serving(FLAGS);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    write(&console, "identity.pem", &*sensor.identity.to_pem().unwrap());
    write(&console, "key.pem", sensor.key.serialize_pem());
    let said =
        shell(&console, &format!("EDGE={EDGE}\n{}", include_str!("dpop.sh"))).succeeds().json();
    let claims = &said["claims"];
    assert_eq!(said["header"], json!({ "alg": "EdDSA", "typ": "at+jwt" }));
    assert_eq!((&claims["cnf"]["jkt"], &claims["sub"]), (&said["jkt"], &json!(sensor.id())));
    assert_eq!(claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap(), 900);
    let shown = get(&console, "sensors/web-1");
    assert_eq!([&shown["auth"], &shown["liveness"]], ["token", "online"]);
    console.audit();
}

#[test]
fn a_dpop_proof_works_once_and_for_one_request() {
    let console = serving(FLAGS);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let (token, key) = (sign_in(&console, &sensor).access_token, &sensor.identity);
    let good = proof(&console, HEARTBEAT, Some(&token));
    let with = |scheme: &str, proofs: &[&str]| {
        send(raw(&console, HEARTBEAT, None), &format!("{scheme} {token}"), proofs)
    };
    for bad in [
        Proof { htm: "GET".into(), ..good.clone() },
        Proof { htu: format!("{EDGE}{TOKEN}"), ..good.clone() },
        Proof { htu: format!("https://{}{HEARTBEAT}", console.sensor_address()), ..good.clone() },
        Proof { ath: None, ..good.clone() },
        Proof { ath: Some(sigledger_api::dpop::digest("another")), ..good.clone() },
        Proof { jti: String::new(), ..good.clone() },
        Proof { iat: good.iat - 200.0, ..good.clone() },
        Proof { iat: good.iat + 200.0, ..good.clone() },
        Proof { iat: -1.0, ..good.clone() },
        Proof { iat: 9e15, ..good.clone() },
    ] {
        assert_eq!(with("DPoP", &[&bad.sign(key)]), "401 dpop_invalid", "{bad:?}");
    }
    let good = good.sign(key);
    // This token's header is {"alg":"none","typ":"dpop+jwt"}.
    let unsigned =
        format!("eyJhbGciOiJub25lIiwidHlwIjoiZHBvcCtqd3QifQ.{}.", good.split('.').nth(1).unwrap());
    for proofs in [&[][..], &[&*good, &good], &[&unsigned], &[&token]] {
        assert_eq!(with("DPoP", proofs), "401 dpop_invalid", "{proofs:?}");
    }
    assert_eq!(with("Bearer", &[&good]), "401 dpop_invalid");
    assert_eq!(with("DPoP", &[&good]), "200");
    assert_eq!(with("DPoP", &[&good]), "401 dpop_replayed");

    let once = proof(&console, TOKEN, None).sign(key);
    for expected in ["200", "401 dpop_replayed"] {
        let request = raw(&console, TOKEN, None).header("dpop", &once);
        assert_eq!(outcome(request.json(&by_certificate(&sensor)).send().unwrap()), expected);
    }
}

#[test]
fn tokens_are_useless_without_the_identity_key_and_that_key_without_the_certificates() {
    let console = serving(FLAGS);
    let [sensor, other] = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    let (tokens, stranger) = (sign_in(&console, &sensor), SecretKey::from_seed(&[7; 32]));
    for key in [&other.identity, &stranger] {
        assert_eq!(uses(&console, key, &tokens), ["401 fingerprint_mismatch"; 2]);
    }
    let answer = ask(&console, &stranger, &by_certificate(&sensor));
    assert_eq!(outcome(answer), "401 fingerprint_mismatch");
    let answer = ask(&console, &sensor.identity, &by_certificate(&other));
    assert_eq!(outcome(answer), "403 certificate_unknown");
    assert_eq!(uses(&console, &sensor.identity, &tokens), ["200"; 2]);
}

#[test]
fn the_certificate_a_renewal_and_a_quarantine_each_void_tokens_and_revocation_ends_them() {
    const VOID: [&str; 2] = ["401 token_version_mismatch"; 2];
    let console = serving(FLAGS);
    post(&console, "settings", json!({ "requests_per_fingerprint": 100 }));
    let mut sensor = ScriptedSensor::enrolled(&console, "web-1");
    let (id, key) = (sensor.id(), sensor.identity.clone());
    let tokens = sign_in(&console, &sensor);
    let renewed = sensor.renew().unwrap();
    assert_eq!(uses(&console, &key, &tokens), VOID);

    let before = sign_in(&console, &sensor);
    let tokens = sign_in(&console, &renewed);
    assert_eq!(beat(&console, &key, &before, None), VOID[0]);
    console.decide(&id, "quarantine", None);
    assert_eq!(uses(&console, &key, &tokens), ["403 sensor_quarantined"; 2]);
    assert_eq!(outcome(ask(&console, &key, &by_certificate(&renewed))), "403 sensor_quarantined");
    console.decide(&id, "release", None);
    assert_eq!(uses(&console, &key, &tokens), VOID);

    let tokens = sign_in(&console, &renewed);
    console.decide(&id, "revoke", None);
    assert_eq!(uses(&console, &key, &tokens), ["403 sensor_revoked"; 2]);
    assert_eq!(outcome(ask(&console, &key, &by_certificate(&renewed))), "403 sensor_revoked");
    console.audit();
}

#[test]
fn an_access_token_lives_15_minutes_and_a_refresh_token_90_days_from_its_last_use() {
    let (mut console, time) = Time::start(FLAGS);
    console.set_certificate_seconds(398 * DAY);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let (tokens, key) = (sign_in(&console, &sensor), &sensor.identity);
    time.set(14 * 60);
    assert_eq!(beat(&console, key, &tokens, None), "200");
    time.set(15 * 60);
    assert_eq!(beat(&console, key, &tokens, None), "401 access_token_invalid");
    for day in [89, 178] {
        console.kill();
        time.set(day * DAY);
        time.serve(&mut console, FLAGS);
        let fresh: Tokens = refresh(&console, key, &tokens).json().unwrap();
        assert_eq!(beat(&console, key, &fresh, None), "200");
    }
    time.set(268 * DAY);
    assert_eq!(outcome(refresh(&console, key, &tokens)), "401 refresh_token_expired");
    assert_eq!(uses(&console, key, &sign_in(&console, &sensor)), ["200"; 2]);
    assert_eq!(outcome(refresh(&console, key, &tokens)), "401 refresh_token_invalid");
}

#[test]
fn a_token_with_another_sensors_certificate_gets_401_and_an_alert() {
    let console = serving(FLAGS);
    let [sensor, other] = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    let tokens = sign_in(&console, &sensor);
    assert_eq!(beat(&console, &sensor.identity, &tokens, Some(&sensor)), "200");
    assert!(alerts(&console).is_empty());
    assert_eq!(beat(&console, &sensor.identity, &tokens, Some(&other)), "401 identity_mismatch");
    assert_eq!(alerts(&console), ["identity_mismatch"]);
}

#[test]
fn no_token_is_in_the_data_folder_or_the_log() {
    let mut console = serving(FLAGS);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let tokens = sign_in(&console, &sensor);
    for key in [&sensor.identity, &SecretKey::from_seed(&[7; 32])] {
        uses(&console, key, &tokens);
    }
    // After a kill, all that the console wrote is in the write-ahead log, which is not compressed.
    console.kill();
    let stored = files_under(&console.dir()).into_iter().flat_map(|path| fs::read(path).unwrap());
    let found = String::from_utf8_lossy(&Vec::from_iter(stored)).into_owned() + &console.logs();
    assert!(found.contains(&format!("refresh/{}", sensor.id())));
    for secret in [&tokens.refresh_token, &tokens.access_token] {
        assert!(!found.contains(&secret[secret.len() - 32..]));
    }
}
