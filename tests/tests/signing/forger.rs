//! A forger who has a stopped console's store and key file, and so its ledger key and its CA's key.

use std::fs;
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use rcgen::{CertificateParams, Issuer, KeyPair};
use serde_json::{Value, json};
use sigledger_api::fleet::CreatedToken;
use sigledger_core::fleet::Certificate;
use sigledger_core::json::canonical;
use sigledger_core::license::sign_bundle;
use sigledger_core::signing::{ActionKind, SignedData, SshKey, SshSignature};
use sigledger_core::{BlobRef, Digest, Id, LedgerKey, Link, SecretKey};
use sigledger_host as host;
use sigledger_store::{RocksStore, Table, each_row, read_secret, secret_names};
use sigledger_tests::{Console, ScriptedSensor, Sensor, Signer, UncheckedLedger, wait_until};

const HOUR: Duration = Duration::from_secs(60 * 60);

/// What the forger takes from the data folder.
struct Loot {
    ledger: UncheckedLedger,
    ca: (Id, KeyPair),
    code_key: SecretKey,
}

impl Loot {
    fn of(console: &Console) -> Self {
        let store = RocksStore::open(&console.dir().join("store")).unwrap();
        let hex = fs::read_to_string(console.dir().join("seal.key")).unwrap();
        let key = format!("sha256:{}", hex.trim()).parse::<Digest>().unwrap().0;
        let cipher = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key).unwrap());
        let unseal = |prefix: &str| {
            let name = secret_names(&store, prefix).unwrap().remove(0);
            let mut sealed = read_secret(&store, &name).unwrap().unwrap();
            let (nonce, sealed) = sealed[1..].split_at_mut(12);
            let nonce = Nonce::try_assume_unique_for_key(nonce).unwrap();
            let secret = cipher.open_in_place(nonce, Aad::from(&name), sealed).unwrap().to_vec();
            (name[prefix.len()..].to_owned(), secret)
        };
        let seed = |prefix| SecretKey::from_seed(unseal(prefix).1.first_chunk().unwrap());
        let mut lines = Vec::new();
        each_row(&store, Table::Entries, |(_, line)| {
            lines.push(String::from_utf8(line).unwrap());
            Ok::<_, sigledger_store::Error>(())
        })
        .unwrap();
        let key = LedgerKey::new(console.vkey().name(), seed("ledger-key")).unwrap();
        assert_eq!(key.vkey(), console.vkey());
        let (ca, ca_key) = unseal("ca:");
        Self {
            ledger: UncheckedLedger::continuing(key, lines),
            ca: (ca.parse().unwrap(), KeyPair::try_from(ca_key).unwrap()),
            code_key: seed("code_key:"),
        }
    }

    /// Issues a certificate for this key under the console's CA.
    fn certificate(&self, key: &KeyPair) -> Value {
        let mut params = CertificateParams::default();
        let now = std::time::SystemTime::now();
        (params.not_before, params.not_after) = ((now - HOUR).into(), (now + HOUR).into());
        let issuer = Issuer::new(CertificateParams::default(), &self.ca.1);
        let issued = params.signed_by(key, &issuer).unwrap();
        json!({"certificate": Certificate::of_sensor(issued.der(), self.ca.0.clone()).unwrap()})
    }
}

/// One grant, in the name of an operator.
struct Grant<'a> {
    by: &'a Signer,
    kind: &'static str,
    subject: String,
    data: Value,
    /// The last decision on the same matter.
    after: Option<Link>,
}

impl Grant<'_> {
    fn append(&self, ledger: &mut UncheckedLedger) {
        ledger.append_as(&self.actor(), self.kind, &self.subject, self.data.clone());
    }

    /// Appends the grant's proposal, and its signature by `key`.
    fn propose(&self, ledger: &mut UncheckedLedger, after: Link, key: &SecretKey) {
        let mut step = json!({"type": self.kind, "subject": self.subject, "data": self.data});
        self.after.inspect(|after| step["after"] = json!(after));
        let claim = json!({
            "kind": "operator.action", "ledger": ledger.key.vkey(), "after": after,
            "requester": self.actor(), "nonce": "n", "expires_at": host::now() + HOUR,
            "steps": [step],
        });
        let message = canonical(&claim);
        let proposal = format!("proposal:{}", Id::from(Digest::of(message.as_bytes())));
        let signature = SshSignature::sign(&SignedData::of(message.as_bytes()), key);
        let signed = json!({"operator": self.by.id, "signature": signature});
        ledger.append_as(&self.actor(), "proposal.made", &proposal, json!({"claim": claim}));
        ledger.append_as(&self.actor(), "proposal.signed", &proposal, signed);
    }

    fn actor(&self) -> String {
        format!("operator:{}", self.by.id)
    }
}

/// Asserts that the real verifier says INVALID of the last entry, under this rule.
#[track_caller]
fn assert_invalid(ledger: &UncheckedLedger, rule: &str, what: &str) {
    let verified = ledger.verify();
    let report = verified.json();
    let found = json!([report["verdict"], report["failure"]["rule"], report["failure"]["index"]]);
    assert_eq!(found, json!(["invalid", rule, ledger.size() - 1]), "{what}: {report}");
    assert_eq!(verified.code, Some(1), "{what}");
}

#[test]
fn a_forger_with_the_store_and_its_keys_can_make_no_kind_of_grant() {
    let mut console = Console::start();
    let author = console.pin_author(None);
    console.publish(&author, 1);
    let held = ScriptedSensor::enrolled(&console, "held").id();
    // The forger copies this command's manifest, and signs it with the console's code-signing key.
    let command =
        json!({"sensor": held, "reason": "r", "script": {"text": "true", "user": "nobody"}});
    console.api().post::<Value>("/api/v1/commands", &command).unwrap();
    console.decide(&held, "quarantine", None);
    let waiting = ScriptedSensor::new(&console.token(), "waiting");
    waiting.enroll().unwrap();

    // A sensor knows nothing of signing, and enrolls and takes policy as before.
    let alice = console.turn_signing_on();
    let bob = console.add_signer("Bob", "admin", &[&alice]);
    let token: CreatedToken = alice.act("/api/v1/tokens", &json!({"needs_approval": false}), &[]);
    let sensor = Sensor::default();
    sensor.enroll(token.token, &[]).wait().succeeds();
    sensor.cli(&["operator-only", "on"]).succeeds();
    let (web, running) = (sensor.id(), sensor.run());
    let assignment = json!({"version": 1, "sensor": web});
    let assigned: Value = alice.act("/api/v1/policies/base/assign", &assignment, &[]);
    console.wait_for_applied(&web, assigned["index"].as_u64().unwrap());
    assert_eq!(sensor.installed(), Some(1));
    wait_until("the host's opt-in", || console.sensor(&web).approvers.operator_only);
    drop(running);
    console.set_mode(&web, "enforce_ready").unwrap();

    let after = console.entries("signing.enabled")[0].link();
    let raised = console.entries("enforcement.changed")[0].link();
    let mut manifest = console.entries("command.requested")[0].body().data.0.clone();
    console.stop();
    let mut loot = Loot::of(&console);

    let statement = &mut manifest["statements"][0];
    (statement["claim"]["command"], statement["claim"]["sensor"]) = (json!("c"), json!(web));
    let signed = canonical(&statement["claim"]);
    statement["sig"] = json!(loot.code_key.sign("sigledger-statement-v1\n", signed.as_bytes()));
    let [own, vendor] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
    let (key, now, profile) = (own.public(), host::now(), BlobRef::of(b"mallory"));
    let license = "lic-00000000-0000-4000-8000-000000000001";
    let payload = json!({
        "customer_id": "c", "workspace_id": "w", "plan": "p", "max_protected_nodes": 9, "license_id": license,
        "issued_at": now, "valid_from": now, "valid_until": now + HOUR, "grace_until": now + HOUR,
    });
    let mut ca = CertificateParams::default();
    ca.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let ca =
        Certificate::of_ca(ca.self_signed(&KeyPair::generate().unwrap()).unwrap().der()).unwrap();
    let provider = json!({
        "kind": "oidc", "name": "evil", "party": Digest::of(b"evil"), "settings": profile,
        "grants": [{"group": "all", "role": "admin"}], "lease_seconds": 60,
    });

    let grant = |kind, subject: &str, data| Grant {
        by: &alice,
        kind,
        subject: subject.into(),
        data,
        after: None,
    };
    let [web, held, pending] = [&web, &held, &waiting.id()].map(|id| format!("sensor:{id}"));
    let grants = ActionKind::ALL.map(|kind| match kind {
        ActionKind::Tokens => {
            let terms =
                json!({"key": key, "uses": 1, "expires_at": now + HOUR, "needs_approval": false});
            grant("token.created", &format!("token:{}", key.id()), terms)
        }
        ActionKind::Enrollments => grant("enrollment.approved", &pending, json!({})),
        ActionKind::Quarantine => grant("sensor.released", &held, json!({})),
        ActionKind::Policy => {
            grant("policy.assigned", "policy:base", json!({"version": 1, "target": held}))
        }
        ActionKind::Enforcement => Grant {
            after: Some(raised),
            ..grant("enforcement.changed", &web, json!({"mode": "observe"}))
        },
        ActionKind::CommandRequests => grant("command.requested", "command:c", manifest.clone()),
        ActionKind::CommandApprovals => {
            Grant { by: &bob, ..grant("command.approved", "command:c", json!({})) }
        }
        ActionKind::Operators => {
            grant("operator.created", "operator:m", json!({"role": "admin", "profile": profile}))
        }
        ActionKind::ApiKeys => grant(
            "api_key.created",
            "api_key:m",
            json!({"name": "m", "operator": "m", "role": "admin"}),
        ),
        ActionKind::Sso => grant("provider.configured", "provider:evil", provider.clone()),
        ActionKind::Pins => {
            let subject = format!("license_key:{}", vendor.public().id());
            grant(
                "license_key.pinned",
                &subject,
                json!({"key": vendor.public(), "embedded": false}),
            )
        }
        ActionKind::License => {
            let bundle = json!({"bundle": sign_bundle(&payload, &vendor)});
            grant("license.imported", &format!("license:{license}"), bundle)
        }
        ActionKind::Cas => {
            grant("ca.created", &format!("ca:{}", ca.issuer), json!({"certificate": ca}))
        }
        ActionKind::Settings => {
            grant("settings.changed", "ledger:self", json!({"stale_seconds": 90}))
        }
        ActionKind::Erasure => {
            grant("blob.erased", "ledger:self", json!({"blob": profile, "of": "operator:m"}))
        }
        ActionKind::Signing => {
            let quorum = json!({"kind": "tokens", "signers": 1, "requester_counts": true});
            grant("signing.quorum_set", "ledger:self", quorum)
        }
    });

    // The CA's key makes a certificate, but the ledger takes none without a signed approval.
    let (certificate, mut forged) = (loot.certificate(&waiting.key), loot.ledger.clone());
    forged.append("sensor.enrolled", &pending, certificate.clone());
    assert_invalid(&forged, "enrollment-needs-approval", "a certificate");

    // The forger's own key cannot sign as Alice, and cannot endorse itself.
    let mut forged = loot.ledger.clone();
    grants[0].propose(&mut forged, after, &own);
    assert_invalid(&forged, "signing-key-is-live", "a signature by the forger's key");
    let added =
        json!({"key": SshKey::from(key), "operator": alice.id, "role": "admin", "label": profile});
    let (added, mut forged) = (
        grant("signing_key.added", &format!("signing_key:{}", key.id()), added),
        loot.ledger.clone(),
    );
    added.propose(&mut forged, after, &own);
    added.append(&mut forged);
    assert_invalid(&forged, "grant-is-signed", "the forger's key");

    for grant in &grants {
        let mut forged = loot.ledger.clone();
        grant.append(&mut forged);
        assert_invalid(&forged, "grant-is-signed", grant.kind);
        grant.propose(&mut loot.ledger, after, &grant.by.key);
        grant.append(&mut loot.ledger);
    }
    // With the operators' own signatures the same entries are valid, so nothing else was wrong.
    loot.ledger.append("sensor.enrolled", &pending, certificate);
    loot.ledger.verify().succeeds();
}
