//! The ways out of trouble once signing is on: a lost key, a leaver, lost secrets and a wrong clock.

use std::fs::{self, File};

use serde_json::{Value, json};
use sigledger_api::signing::ProposalView;
use sigledger_core::SecretKey;
use sigledger_core::signing::{ActionKind, ProposalStatus, SshKey};
use sigledger_tests::{Author, Console, ScriptedSensor, Signer, problem};

use super::waiting::{propose, two_admins};
use crate::seal::form;

const RECOVERY_KEY: &str = "recovery-key.pem";
const KEYS: &str = "/api/v1/signing-keys";

#[test]
fn a_lost_key_is_replaced_and_the_recovery_key_mends_what_a_leaver_leaves() {
    let mut console = Console::start();
    let [alice, bob] = two_admins(&console);
    let carol = console.add_signer("Carol", "admin", &[&alice, &bob]);
    let post = |path: String| console.api().post::<Value>(&path, &json!({})).unwrap();
    let remove =
        |lost: &Signer| post(format!("{KEYS}/{}/remove", SshKey::from(lost.key.public()).id()));

    // The other two admins endorse a new key for the one who lost hers.
    remove(&alice);
    let (lost, alice) = (&alice, with_key(&console, &alice, Author::default().0));
    alice.act::<Value>(KEYS, &new_key(&alice), &[&bob, &carol]);
    let waiting = propose(&bob, "tokens", json!({ "name": "parting-gift" }));
    assert!(problem(lost.sign(&waiting)).detail.contains("has ended"));

    let losses = get(&console, "operators/Bob/dependents").to_string();
    let fingerprint = SshKey::from(bob.key.public()).fingerprint();
    assert!(losses.contains(&format!("signing key {fingerprint} of Bob")), "{losses}");
    assert!(losses.contains("proposal to create the token parting-gift"), "{losses}");
    post("/api/v1/operators/Bob/disable".into());
    assert_eq!(get(&console, &format!("proposals/{}", waiting.id))["status"], "overtaken");
    assert_eq!(problem(alice.sign(&waiting)).code, "proposal_outdated");
    assert_eq!(alerts(&console), [""; 0]);

    // With one key left, only the recovery key can lower a quorum or endorse a key.
    remove(&carol);
    assert_eq!(alerts(&console), ["too_few_signers warning"]);
    let pem = fs::read_to_string(console.scratch().join(RECOVERY_KEY)).unwrap();
    let recovery = with_key(&console, &alice, SecretKey::from_pem(&pem).unwrap());
    let kinds = &ActionKind::ALL[..3];
    alice.act::<Value>(
        "/api/v1/signing/quorums",
        &json!({ "kinds": kinds, "signers": 1 }),
        &[&recovery],
    );
    alice.act::<Value>("/api/v1/tokens", &json!({}), &[]);
    let carol = with_key(&console, &carol, Author::default().0);
    carol.act::<Value>(KEYS, &new_key(&carol), &[&recovery]);
    alice.act::<Value>("/api/v1/cas", &json!({}), &[&carol]);

    // Each use raises one alert, which a restart does not raise again.
    assert_eq!(alerts(&console), ["recovery_key_signed critical"; 2]);
    console.restart();
    assert_eq!(alerts(&console), ["recovery_key_signed critical"; 2]);
    console.verify(console.export(), &["--strict", "--allow", "recovery-key-signed"]).succeeds();
}

#[test]
fn the_recovery_key_signs_for_admin_key_and_for_a_reset_even_an_interrupted_one() {
    let mut console = Console::start();
    ScriptedSensor::enrolled(&console, "web-1");
    let [alice, bob] = two_admins(&console);
    let waiting = propose(&alice, "cas", json!({}));
    console.stop();

    let admin_key = |console: &Console, flags: &[&str]| {
        console.cli(&[&["admin-key", "--dir", "data", "--json"], flags].concat())
    };
    admin_key(&console, &[]).fails_with("give --recovery-key-file");
    fs::write(console.scratch().join("other.pem"), Author::default().0.to_pem().unwrap()).unwrap();
    admin_key(&console, &["--recovery-key-file", "other.pem"])
        .fails_with("this ledger's recovery key is");
    let made = admin_key(&console, &["--recovery-key-file", RECOVERY_KEY]).succeeds().json();
    console.use_keys(made["api_key"].as_str().unwrap());
    console.serve(&[]);
    assert_eq!(alerts(&console), ["recovery_key_signed critical"]);
    console.stop();

    // This reset fails after its commit, because it cannot print.
    fs::remove_file(console.dir().join("seal.key")).unwrap();
    let mut reset =
        console.reset_command(RECOVERY_KEY, &["--force", "--email", "admin@example.com"]);
    let failed = reset.stdout(File::create("/dev/full").unwrap()).output().unwrap();
    assert!(String::from_utf8_lossy(&failed.stderr).contains("run it again"), "{failed:?}");
    console.reset(&[]);
    console.serve(&[]);
    assert_eq!(console.entries("ledger.recovered").len(), 1);
    let ended: ProposalView =
        serde_json::from_value(get(&console, &format!("proposals/{}", waiting.id))).unwrap();
    assert_ne!(ended.status, ProposalStatus::Waiting);
    assert_eq!(recover(&console, "someone@example.com"), 400);
    assert_eq!(recover(&console, "admin@example.com"), 303);

    // Both signing keys and the quorum are as they were, and the new CA issues certificates.
    let alice = Signer { client: console.api().clone(), ..alice };
    let bob = Signer { client: console.api().clone(), ..bob };
    let token: Value = alice.act("/api/v1/tokens", &json!({ "needs_approval": false }), &[&bob]);
    ScriptedSensor::new(token["token"].as_str().unwrap(), "web-2").certified();

    // An admin who has no address gets one afterwards.
    console.stop();
    console.reset(&["--admin", "Bob", "--history-lost"]);
    console.serve(&[]);
    assert_eq!(recover(&console, "bob@example.com"), 401);
    console.stop();
    let for_bob = |email| {
        admin_key(
            &console,
            &["--recovery-key-file", RECOVERY_KEY, "--admin", "Bob", "--email", email],
        )
    };
    for_bob("admin@example.com").fails_with("another account has the address");
    let made = for_bob("bob@example.com").succeeds().json();
    console.use_keys(made["api_key"].as_str().unwrap());
    console.serve(&[]);
    assert_eq!(recover(&console, "bob@example.com"), 303);

    let [alice, bob] = [alice, bob].map(|admin| Signer { client: console.api().clone(), ..admin });
    bob.act::<Value>("/api/v1/bulk/sensors/release-recovered", &json!({}), &[&alice]);
    let allowed = ["recovery-key-signed", "ledger-recovered", "history-abandoned"];
    let flags = allowed.map(|warning| ["--allow", warning]);
    console.verify(console.export(), &[&["--strict"], flags.as_flattened()].concat()).succeeds();
}

#[test]
fn two_admins_correct_a_ledger_whose_time_is_far_ahead() {
    let mut console = Console::start();
    let admins = two_admins(&console);
    console.stop();
    console.serve_with_clock("+60d");
    console.restart();
    let [alice, bob] =
        admins.map(|admin| Signer { client: console.client(&admin.api_key), ..admin });
    assert_eq!(alerts(&console), ["clock_behind critical"]);

    alice.act::<Value>("/api/v1/clock/correct", &json!({ "reason": "a bad time server" }), &[&bob]);
    assert_eq!(alerts(&console), [""; 0]);
    alice.act::<Value>("/api/v1/tokens", &json!({}), &[&bob]);
    console.verify(console.export(), &["--strict", "--allow", "clock-corrected"]).succeeds();
}

/// The same operator, with another signing key.
fn with_key(console: &Console, like: &Signer, key: SecretKey) -> Signer {
    let client = console.client(&like.api_key);
    Signer { id: like.id.clone(), api_key: like.api_key.clone(), client, key }
}

fn new_key(signer: &Signer) -> Value {
    json!({ "key": SshKey::from(signer.key.public()), "name": "new laptop" })
}

/// Sends the form of the recovery page, and returns the status.
fn recover(console: &Console, email: &str) -> u16 {
    let password = "a new long password";
    let fields = [
        ("api_key", console.api_key()),
        ("email", email),
        ("password", password),
        ("again", password),
    ];
    form(&format!("{}/recovery", console.url()), &fields).send().unwrap().status().as_u16()
}

/// The code and the severity of each open alert.
fn alerts(console: &Console) -> Vec<String> {
    let show = |alert: &Value| format!("{} {}", alert["code"], alert["severity"]).replace('"', "");
    get(console, "alerts")["items"].as_array().unwrap().iter().map(show).collect()
}

fn get(console: &Console, path: &str) -> Value {
    console.api().get(&format!("/api/v1/{path}"), &()).unwrap()
}
