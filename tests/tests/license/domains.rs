//! Four domains of trust, each with its own credential. Whoever steals one gains nothing in the
//! other three. What a sensor does when the ledger key is stolen is tested with the hostile console.

use std::fs;

use rcgen::KeyPair;
use serde_json::{Value, json};
use sigledger_api::EnrollmentToken;
use sigledger_api::policy::{File, claim_of};
use sigledger_api::sensor::{Grant, RENEW};
use sigledger_core::license::sign_bundle;
use sigledger_core::policy::{Custody, EndorsementClaim, FileName};
use sigledger_core::{SecretKey, Statement};
use sigledger_tests::{Console, ScriptedSensor, problem};

use crate::license::{bundle, import, vendor_key, with_vendor_key};

fn policy_key() -> SecretKey {
    SecretKey::from_seed(&[7; 32])
}

/// Sets up a console that uses all four credentials.
fn fleet() -> (Console, ScriptedSensor) {
    let console = with_vendor_key();
    import(&console, &bundle(1, json!({}))).succeeds();
    console
        .api()
        .post::<Value>("/api/v1/policy-keys", &json!({ "key": policy_key().public() }))
        .unwrap();
    console
        .api()
        .post::<Value>("/api/v1/policies/base/versions", &pack(&console, &policy_key(), 1))
        .unwrap();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    (console, sensor)
}

fn pack(console: &Console, key: &SecretKey, version: u64) -> Value {
    let name: FileName = "a.yaml".parse().unwrap();
    let files =
        [File { sig: Some(key.sign(&name.context(), b"a: 1")), name, content: "a: 1".into() }];
    let claim = claim_of("base".parse().unwrap(), version, &files).unwrap();
    json!({ "files": files, "statement": Statement::sign(claim, console.vkey().name(), key) })
}

/// Sends an admin's request, and returns the name of the rule that refuses it.
fn refusal(console: &Console, path: &str, body: &Value) -> String {
    problem(console.api().post::<Value>(&format!("/api/v1/{path}"), body)).rule.unwrap()
}

fn assert_no_policy(console: &Console, stolen: &SecretKey) {
    assert_eq!(
        refusal(console, "policies/base/versions", &pack(console, stolen, 2)),
        "pack-needs-pinned-key"
    );
    let claim = EndorsementClaim {
        key: SecretKey::from_seed(&[6; 32]).public(),
        custody: Custody::Offline,
    };
    let pin = json!({ "key": claim.key, "endorsement": Statement::sign(claim.clone(), console.vkey().name(), stolen) });
    assert_eq!(refusal(console, "policy-keys", &pin), "policy-key-needs-endorsement");
}

fn assert_no_license(console: &Console, stolen: &SecretKey) {
    assert_eq!(
        refusal(console, "license", &sign_bundle(&bundle(2, json!({}))["payload"], stolen)),
        "license-signature"
    );
    assert_eq!(
        refusal(console, "license/key", &json!({ "key": stolen.public() })),
        "vendor-key-pinned-once"
    );
}

fn assert_no_access(console: &Console, stolen: &SecretKey) {
    let hex: String = stolen.seed().iter().map(|byte| format!("{byte:02x}")).collect();
    let (id, _) = console.api_key().rsplit_once('_').unwrap();
    let answer = console.client(&format!("{id}_{hex}")).get::<Value>("/api/v1/sensors", &());
    assert_eq!(problem(answer).code, "api_key_invalid");
}

/// Asserts that the stolen key can neither enroll a machine nor get a certificate in the name of an
/// enrolled one.
fn assert_no_certificate(console: &Console, sensor: &mut ScriptedSensor, stolen: &SecretKey) {
    let token = EnrollmentToken { key: stolen.clone(), ..sensor.token.clone() };
    assert_eq!(problem(ScriptedSensor::new(&token.reveal(), "new").enroll()).code, "token_unknown");
    let mut request = sensor.renew_request(&KeyPair::generate().unwrap());
    request.statement =
        Statement::sign(request.statement.unverified().clone(), console.vkey().name(), stolen);
    assert_eq!(problem(sensor.client().post::<Grant>(RENEW, &request)).code, "statement_invalid");
    sensor.heartbeat().unwrap();
}

#[test]
fn a_stolen_sensor_or_token_key_yields_no_policy_access_or_license() {
    let (console, sensor) = fleet();
    for stolen in [&sensor.identity, &sensor.token.key] {
        assert_no_policy(&console, stolen);
        assert_no_access(&console, stolen);
        assert_no_license(&console, stolen);
    }
    assert_eq!(problem(sensor.client().get::<Value>("/api/v1/sensors", &())).code, "not_found");
    console.audit();
}

#[test]
fn a_stolen_policy_key_yields_no_certificate_access_or_license() {
    let (console, mut sensor) = fleet();
    assert_no_certificate(&console, &mut sensor, &policy_key());
    assert_no_access(&console, &policy_key());
    assert_no_license(&console, &policy_key());
    // Without an operator, the thief cannot even publish what the key signs.
    let published = console
        .client("none")
        .post::<Value>("/api/v1/policies/base/versions", &pack(&console, &policy_key(), 2));
    assert_eq!(problem(published).status, 401);
    console.audit();
}

#[test]
fn a_stolen_vendor_key_yields_no_certificate_policy_or_access() {
    let (console, mut sensor) = fleet();
    // Nothing changes even if an admin imports the worst license that the stolen key can sign.
    import(&console, &bundle(2, json!({ "max_protected_nodes": 0, "allowed_roles": [] })))
        .succeeds();
    assert_no_certificate(&console, &mut sensor, &vendor_key());
    assert_no_policy(&console, &vendor_key());
    assert_no_access(&console, &vendor_key());
    console.cli(&["api-key", "create", "the admin's next"]).succeeds();
    console.audit();
}

#[test]
fn a_stolen_admin_login_yields_no_policy_license_or_certificate_of_an_enrolled_sensor() {
    let (console, mut sensor) = fleet();
    let own = SecretKey::from_seed(&[5; 32]);
    // Unpinning the real key first does not allow the stolen one to be pinned.
    console
        .api()
        .post::<Value>(
            &format!("/api/v1/policy-keys/{}/unpin", policy_key().public().id()),
            &json!({}),
        )
        .unwrap();
    assert_eq!(
        refusal(&console, "policy-keys", &json!({ "key": own.public() })),
        "policy-key-needs-endorsement"
    );
    let held: Value = console.api().get("/api/v1/policy-keys/next-console-key", &()).unwrap();
    assert_eq!(
        refusal(&console, "policy-keys", &json!({ "key": held["key"], "custody": "console" })),
        "policy-key-needs-endorsement"
    );
    assert_no_policy(&console, &own);
    assert_no_license(&console, &own);
    assert_no_certificate(&console, &mut sensor, &own);

    // The recovery key can authorize the pin.
    let recovery = SecretKey::from_pem(
        &fs::read_to_string(console.scratch().join("recovery-key.pem")).unwrap(),
    )
    .unwrap();
    let claim = EndorsementClaim { key: own.public(), custody: Custody::Offline };
    let pin = json!({ "key": own.public(), "endorsement": Statement::sign(claim, console.vkey().name(), &recovery) });
    console.api().post::<Value>("/api/v1/policy-keys", &pin).unwrap();
    console.audit();
}
