//! Our certificates and revocation lists, as OpenSSL and curl see them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::KeyPair;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::json;
use sigledger_api::sensor::{EnrollRequest, HEARTBEAT};
use sigledger_core::Digest;
use sigledger_core::fleet::EnrollmentRequested;
use sigledger_tests::{Console, ScriptedSensor, problem};

use crate::fleet_console::{column, create_ca, get, post, shell, token, write};

/// Has OpenSSL verify a sensor's certificate against the CAs and revocation lists that the console
/// serves now. Returns `OK`, or OpenSSL's reason.
fn verdict(console: &Console, sensor: &ScriptedSensor) -> String {
    write(console, "sensor.pem", sensor.certificate.as_ref().unwrap());
    let script = r#"curl -fsS -O "$URL/pki/ca.pem" -O "$URL/pki/crl.pem"
        openssl verify -x509_strict -purpose sslclient -CAfile ca.pem -crl_check -CRLfile crl.pem sensor.pem"#;
    let said = shell(console, script);
    let reason = said.stderr.lines().find_map(|line| line.split_once("lookup: "));
    reason.map(|(_, reason)| reason.to_owned()).unwrap_or_else(|| {
        assert_eq!(said.code, Some(0), "{said:?}");
        "OK".into()
    })
}

const REVOKED: &str = "certificate revoked";

#[test]
fn openssl_refuses_every_certificate_of_a_quarantined_or_revoked_sensor_and_no_other() {
    let mut console = Console::start();
    let [mut before, other] = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    let mut current = before.renew().unwrap();
    current.heartbeat().unwrap();
    let unused = current.renew().unwrap();
    let check = |console: &Console, expected: &str| {
        assert_eq!([&current, &unused].map(|sensor| verdict(console, sensor)), [expected; 2]);
        assert_eq!(verdict(console, &before), REVOKED);
        assert_eq!(verdict(console, &other), "OK");
    };
    check(&console, "OK");
    for (action, expected) in [("quarantine", REVOKED), ("release", "OK"), ("revoke", REVOKED)] {
        console.decide(&current.id(), action, None);
        check(&console, expected);
    }
    console.restart();
    check(&console, REVOKED);
}

#[test]
fn openssl_refuses_a_certificate_that_a_renewal_replaced_as_soon_as_the_console_does() {
    let mut console = Console::start();
    let mut first = ScriptedSensor::enrolled(&console, "web-1");
    console.cli(&["sensor", "renew", "web-1"]).succeeds();
    let never_used = first.renew().unwrap();
    assert_eq!([&first, &never_used].map(|sensor| verdict(&console, sensor)), ["OK"; 2]);
    let second = first.renew().unwrap();
    let verdicts =
        |console: &Console| [&first, &never_used, &second].map(|one| verdict(console, one));
    assert_eq!(verdicts(&console), ["OK", REVOKED, "OK"]);
    second.heartbeat().unwrap();
    assert_eq!(verdicts(&console), [REVOKED, REVOKED, "OK"]);
    console.restart();
    assert_eq!(verdicts(&console), [REVOKED, REVOKED, "OK"]);
    let list = shell(&console, "openssl crl -in crl.pem -text -noout").succeeds().stdout;
    assert_eq!(list.matches("Superseded").count(), 2);
}

#[test]
fn openssl_refuses_the_certificate_of_a_key_that_another_has_taken_over_from() {
    let console = Console::start();
    let old = ScriptedSensor::enrolled(&console, "web-1");
    assert_eq!(verdict(&console, &old), "OK");
    let bound = token(&console, json!({ "sensor": "web-1", "needs_approval": false }));
    let new = ScriptedSensor::new(&bound, "web-1").certified();
    assert_eq!([&old, &new].map(|sensor| verdict(&console, sensor)), [REVOKED, "OK"]);
}

#[test]
fn during_a_rotation_each_ca_has_its_own_list_on_both_listeners() {
    let console = Console::start();
    let [mut moved, stayed] = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    let (old, new) = (column(&get(&console, "cas"), "id").remove(0), create_ca(&console));
    post(&console, &format!("cas/{new}/activate"), json!({}));
    let renewed = moved.renew().unwrap();
    let fresh = ScriptedSensor::enrolled(&console, "c");
    let verdicts = || [&moved, &renewed, &stayed, &fresh].map(|sensor| verdict(&console, sensor));
    assert_eq!(verdicts(), ["OK"; 4]);
    console.decide(&moved.id(), "revoke", None);
    assert_eq!(verdicts(), [REVOKED, REVOKED, "OK", "OK"]);
    let list = |ca: &str| {
        let fetch = format!(r#"curl -fsS --cacert ca.pem "$SENSORS/pki/crl/{ca}""#);
        shell(&console, &format!("{fetch} | openssl crl -inform DER -CAfile ca.pem -text -noout"))
    };
    for ca in [&old, new.as_str()] {
        let list = list(ca).succeeds();
        assert!(list.stderr.contains("verify OK"), "{list:?}");
        assert_eq!(list.stdout.matches("Privilege Withdrawn").count(), 1);
    }

    post(&console, &format!("cas/{old}/retire"), json!({ "force": true }));
    let unknown = "unable to get local issuer certificate";
    assert_eq!(verdicts(), [unknown, REVOKED, unknown, "OK"]);
    list(&old).fails_with("404");
}

#[test]
fn keys_from_openssl_work_with_curl_if_they_are_strong_enough() {
    let console = Console::start();
    for (kind, strong) in [
        ("rsa:1024", false),
        ("rsa:2047", false),
        ("rsa:2048", true),
        ("ec -pkeyopt ec_paramgen_curve:P-256", true),
        ("ed25519", true),
    ] {
        let make = format!(
            "openssl req -new -nodes -newkey {kind} -keyout key.pem -subj /CN=web
            openssl pkey -in key.pem -pubout -outform DER -out key.der"
        );
        let csr = shell(&console, &make).succeeds().stdout;
        let digest = Digest::of(&std::fs::read(console.scratch().join("key.der")).unwrap());
        let sensor = ScriptedSensor::new(&console.approved_token(1), "web");
        let (origin, name) = (console.vkey().name(), "web".parse().unwrap());
        let (token, identity) = (&sensor.token.key, &sensor.identity);
        let EnrollmentRequested { statements, .. } =
            EnrollmentRequested::sign(origin, token, identity, name, digest, sensor.nonce());
        let answer = sensor.send(&EnrollRequest { csr, statements, wait: false, seen: 0 });
        if !strong {
            let refusal = problem(answer);
            assert!(refusal.code == "csr_invalid" && refusal.detail.contains("2048"), "{refusal}");
            continue;
        }
        write(&console, "sensor.pem", answer.unwrap().grant.unwrap().certificate);
        let beat = format!(
            r#"curl -fsS -O "$URL/pki/ca.pem"
            curl -fsS --cacert ca.pem --cert sensor.pem --key key.pem -d '{{"seen":0}}' "$SENSORS{HEARTBEAT}""#
        );
        assert!(shell(&console, &beat).succeeds().json()["checkpoint"].is_string());
        assert!(console.sensor(&sensor.id()).last_seen.is_some());
    }
}

#[test]
fn a_sensors_certificate_without_its_key_does_not_finish_the_handshake() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let heartbeat_with = |key: &KeyPair| {
        let (mut tls, pem) = (sensor.tls(), sensor.certificate.as_ref().unwrap());
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        let signer = tls.crypto_provider().key_provider.load_private_key(key).unwrap();
        let chain = vec![CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()];
        tls.client_auth_cert_resolver =
            Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, signer)));
        let session = rustls::ClientConnection::new(tls.into(), "localhost".try_into().unwrap());
        let socket = TcpStream::connect(console.sensor_address()).unwrap();
        let (mut stream, mut status) =
            (rustls::StreamOwned::new(session.unwrap(), socket), [0; 12]);
        let request = format!("POST {HEARTBEAT} HTTP/1.1\r\nhost: a\r\ncontent-length: 10\r\n\r\n");
        stream.write_all((request + r#"{"seen":0}"#).as_bytes())?;
        stream.read_exact(&mut status).map(|()| status)
    };
    heartbeat_with(&KeyPair::generate().unwrap()).unwrap_err();
    assert_eq!(console.sensor(&sensor.id()).last_seen, None);
    assert_eq!(&heartbeat_with(&sensor.key).unwrap(), b"HTTP/1.1 200");
}
