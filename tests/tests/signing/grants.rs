//! Every route that gives trust works when a second person completes its proposal.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use sigledger_api::sensor::{REPORT, Report};
use sigledger_api::signing::Unsigned;
use sigledger_core::ledger::HandoverClaim;
use sigledger_core::license::sign_bundle;
use sigledger_core::policy::{AppliedClaim, Mode};
use sigledger_core::signing::{ActionKind, ProposalMade, ProposalStatus, SshKey};
use sigledger_core::{SecretKey, Statement, rules};
use sigledger_tests::{
    Author, Console, ScriptedSensor, Sensor, Signer, files_under, problem, reserve_address,
    wait_until,
};

use super::waiting::Inbox;
use crate::durability::lose_store;

/// The routes that need a console in another state, which other tests of signing have.
const ELSEWHERE: [&str; 4] =
    ["signing/enable", "clock/correct", "bulk/sensors/release-recovered", "account/api-keys"];

/// A console on which every kind of action takes two of three admins.
struct Office {
    console: Console,
    admins: [Signer; 3],
    used: RefCell<BTreeSet<String>>,
}

/// A request whose proposal waits for its second signature.
struct Asked {
    by: usize,
    path: String,
    body: Value,
    unsigned: Unsigned,
}

#[test]
fn every_grant_takes_effect_with_the_second_signature() {
    let console = Console::start();
    let (host, web) = prepare(&console);
    let running = host.run();
    let waiting = ["db-1", "db-2"].map(|name| ScriptedSensor::new(&console.token(), name));
    waiting.iter().for_each(|sensor| drop(sensor.enroll().unwrap()));
    wait_until("the host's opt-in", || console.sensor(&host.id()).approvers.operator_only);
    let mut office = Office::open(console);

    // The first command also needs the first code-signing key, which is the console's own entry.
    let script = json!({ "text": "echo done", "user": Sensor::user() });
    let request = json!({ "sensor": "host", "reason": "a test", "script": script });
    let made = office.complete(&office.ask(2, "commands", request.clone()));
    let command = format!("commands/{}", text(&made["id"]));
    for (verb, field) in [("approve", "result"), ("release", "delivered")] {
        office.act(&format!("{command}/{verb}"), json!({}));
        wait_until(field, || !office.get(&command)[field].is_null());
    }
    drop(running);

    office.run_the_table(&web);
    waiting.into_iter().for_each(|sensor| drop(sensor.certified()));
    office.run_those_with_secrets();
    office.complete(&office.ask(2, "commands", request));

    // The purge follows the signature, without a repeat of the request. The name is new, so that the
    // store has not compressed it yet.
    office.act("operators", json!({ "name": "Erasable Eve", "role": "viewer" }));
    let erasure = office.ask(0, "erasures", json!({ "subject": "operator:Erasable Eve" }));
    let is_stored = || {
        let files = files_under(&office.console.dir());
        let mut contents = files.iter().map(|file| fs::read(file).unwrap_or_default());
        contents.any(|bytes| bytes.windows(12).any(|part| part == b"Erasable Eve"))
    };
    assert!(is_stored());
    office.second(&erasure);
    wait_until("the purge", || !is_stored());
    office.repeat(&erasure);

    office.assert_nothing_was_left_out();
    // The command ran on a host that has no approver.
    let console = &office.console;
    console.verify(console.export(), &["--strict", "--allow", "no-approver"]).succeeds();
}

impl Office {
    fn open(console: Console) -> Self {
        let alice = console.turn_signing_on();
        let [bob, carol] =
            ["Bob", "Carol"].map(|name| console.add_signer(name, "admin", &[&alice]));
        let quorum = json!({ "kinds": ActionKind::ALL, "signers": 2 });
        alice.act::<Value>("/api/v1/signing/quorums", &quorum, &[]);
        Self { console, admins: [alice, bob, carol], used: RefCell::default() }
    }

    /// Each row has a request, and a text that a `GET` shows only afterwards, or with `!` only before.
    fn run_the_table(&self, web: &ScriptedSensor) {
        let (now, vendor) = (sigledger_host::now(), Author::default().0);
        let end = now + Duration::from_secs(365 * 24 * 60 * 60);
        let license = json!({
            "customer_id": "c", "workspace_id": "w", "plan": "custom", "max_protected_nodes": 77,
            "license_id": "lic-00000000-0000-4000-8000-000000000001",
            "issued_at": now, "valid_from": now, "valid_until": end, "grace_until": end,
        });
        let spare = &self.get("policy-keys/next-console-key")["key"];
        let (one, mode, ready) = ("sensors/web-1", "observe", "!\"enforce_ready\"");
        let (quarantined, pending) = ("!:\"quarantined\"", "!:\"pending\"");
        let (vendor_key, license) = (vendor.public().to_string(), sign_bundle(&license, &vendor));
        #[rustfmt::skip]
        let table = [
            ("sensors/web-1/enforcement", json!({ "mode": mode }), one, ready),
            ("bulk/sensors/enforcement", json!({ "subjects": ["web-1"], "mode": mode }), one, ready),
            ("fleet/enforcement", json!({ "label": "web", "mode": mode }), one, ready),
            ("sensors/db-1/approve", json!({}), "sensors/db-1", pending),
            ("fleet/approve", json!({ "sensors": ["db-2"] }), "sensors/db-2", pending),
            ("sensors/web-1/release", json!({}), one, quarantined),
            ("bulk/sensors/release", json!({ "subjects": ["web-1"] }), one, quarantined),
            ("sensors/web-1/labels", json!({ "labels": ["rack=7"], "reason": "moved" }), one, "rack=7"),
            ("bulk/sensors/labels", json!({ "subjects": ["web-1"], "add": ["env=prod"] }), one, "env=prod"),
            ("policy-keys", json!({ "name": "spare", "key": spare, "custody": "console" }), "policy-keys", "spare"),
            ("policies/base/versions", pack(), "policies/base", "\"version\":2"),
            ("policies/base/assign", json!({ "label": "mail" }), "policies/base", "mail"),
            ("bulk/policies/base/assign", json!({ "labels": ["proxy"] }), "policies/base", "proxy"),
            ("operators", json!({ "name": "Frank", "role": "viewer" }), "operators", "Frank"),
            ("operators/dave/role", json!({ "role": "analyst" }), "operators", "analyst"),
            ("bulk/operators/role", json!({ "subjects": ["dave"], "role": "operator" }), "operators", "!analyst"),
            ("operators/dave/mfa/waive", json!({ "waived": true }), "operators", "\"mfa_waived\":true"),
            ("settings", json!({ "certificate_seconds": 1_234_567, "reason": "r" }), "settings", "1234567"),
            ("license/key", json!({ "key": vendor_key }), "license", &vendor_key),
            ("license", license, "license", "lic-0000"),
            ("signing/quorums", json!({ "kinds": ["license"], "signers": 1 }), "signing", "\"signers\":1"),
        ];
        for (path, body, shown_at, effect) in table {
            // Raising enforcement and quarantining need no signature.
            if effect == ready {
                self.console.set_mode(&web.id(), "enforce_ready").unwrap();
            } else if effect == quarantined {
                self.console.decide(&web.id(), "quarantine", Some("odd"));
            }
            let has_effect = || {
                let shown = self.get(shown_at).to_string();
                shown.contains(effect.trim_start_matches('!')) != effect.starts_with('!')
            };
            let asked = self.ask(0, path, body);
            assert!(!has_effect(), "{path}: {}", self.get(shown_at));
            self.second(&asked);
            assert!(has_effect(), "{path}: {}", self.get(shown_at));
            self.repeat(&asked);
        }
    }

    /// Between the two signatures, the store is resealed, lost and restored.
    fn run_those_with_secrets(&mut self) {
        let inbox = Inbox::start();
        let issuer = format!("https://{}", reserve_address());
        let oidc = json!({ "kind": "oidc", "issuer": issuer, "client_id": "c", "console_url": self.console.url() });
        let mut provider = json!({
            "id": "corp", "name": "Corp", "secret": "a secret", "settings": oidc,
            "grants": [{ "group": "security", "role": "operator" }],
        });
        let settings = json!({ "url": inbox.url });
        let [api_key, invitation, rotation, others @ ..] = [
            ("api-keys", json!({ "name": "dashboard", "role": "viewer", "reason": "graphs" })),
            ("operators/dave/invite", json!({ "email": "dave@example.com" })),
            ("ledger-keys", json!({ "overlap_seconds": 0 })),
            ("cas", json!({})),
            (
                "approvers",
                json!({ "approver": SecretKey::from_seed(&[9; 32]).public(), "name": "Outside" }),
            ),
            ("code-keys", json!({ "reason": "yearly" })),
            ("providers", provider.clone()),
            ("channels", json!({ "name": "ops", "kind": "slack", "settings": settings })),
        ]
        .map(|(path, body)| self.ask(0, path, body));

        self.console.stop();
        self.console.cli(&["backup", "--dir", "data", "--out", "backup.zip"]).succeeds();
        self.console.cli(&["seal", "passphrase", "--dir", "data", "--remove"]).succeeds();
        lose_store(&self.console);
        self.console.cli(&["restore", "--dir", "data", "backup.zip"]).succeeds();
        self.console.serve(&[]);
        self.admins.iter_mut().for_each(|admin| admin.client = self.console.client(&admin.api_key));

        let secret = api_key.unsigned.secret.as_deref().unwrap();
        let whoami = || self.console.client(secret).get::<Value>("/api/v1/whoami", &());
        assert_eq!(problem(whoami()).status, 401);
        assert_eq!(self.complete(&api_key)["api_key"], secret);
        assert_eq!(whoami().unwrap()["role"], "viewer");

        let code = invitation.unsigned.secret.as_deref().unwrap();
        assert_eq!(self.complete(&invitation)["code"], code);
        let acceptance = json!({ "code": code, "password": "twelve letters or more" });
        self.console.api().post::<Value>("/api/v1/session/invitation", &acceptance).unwrap();

        others.iter().for_each(|asked| drop(self.complete(asked)));
        self.console.api().post::<Value>("/api/v1/channels/ops/test", &json!({})).unwrap();
        inbox.wait_for("testing this channel");
        self.act("channels/ops", json!({ "min_severity": "critical" }));
        self.act("channels/ops/remove", json!({}));
        assert!(!self.get("channels").to_string().contains("ops"));
        // Without a secret in the request, the console must open the one that it has.
        (provider["secret"], provider["name"]) = (Value::Null, json!("Corp Ltd"));
        self.act("providers/corp", provider);
        assert_eq!(self.get("providers/corp")["name"], "Corp Ltd");

        self.second(&rotation);
        let (file, old) = (self.console.dir().join("ledger.vkey"), self.console.vkey().to_string());
        wait_until("the new key's file", || fs::read_to_string(&file).unwrap().trim() != old);
        self.repeat(&rotation);
        self.console.use_keys(&self.admins[0].api_key);

        self.act(&format!("cas/{}/activate", text(&self.get("cas")["items"][1]["id"])), json!({}));
        let token = self.act("tokens", json!({ "needs_approval": false }));
        ScriptedSensor::new(&text(&token["token"]), "under-the-new-ca").certified();

        let old = fs::read_to_string(self.console.scratch().join("recovery-key.pem")).unwrap();
        let (old, new) = (SecretKey::from_pem(&old).unwrap(), Author::default().0);
        let handover = HandoverClaim::sign(self.console.vkey().first_origin(), &old, &new);
        self.act("recovery-keys", json!({ "statements": handover }));
        assert_eq!(self.get("signing")["recovery_key"], json!(new.public()));

        let Signer { id, api_key, client, .. } = &self.admins[0];
        let (id, api_key, client) = (id.clone(), api_key.clone(), client.clone());
        let spare = Signer { id, api_key, client, key: Author::default().0 };
        let key = json!({ "key": SshKey::from(spare.key.public()), "name": "in the safe" });
        let asked = self.ask(0, "signing-keys", key);
        spare.sign(&asked.unsigned.proposal).unwrap();
        self.complete(&asked);
        assert!(self.get("signing-keys").to_string().contains("in the safe"));
    }

    /// Fails if a kind of action, or an operation that can answer 428, has not been run.
    fn assert_nothing_was_left_out(&self) {
        let (mut state, mut kinds) = (None, BTreeSet::new());
        for entry in self.console.search(Default::default()) {
            if let Some((ProposalMade { claim }, state)) = entry.event().get().zip(state.as_ref()) {
                kinds.extend(claim.kinds(state));
            }
            state = Some(rules::apply(state, &entry, || None).unwrap());
        }
        assert_eq!(kinds, ActionKind::ALL.into());

        let document: Value = self.console.api().get("/api/openapi.json", &()).unwrap();
        let mut used = self.used.take();
        used.extend(ELSEWHERE.map(|path| format!("/api/v1/{path}")));
        for (template, methods) in document["paths"].as_object().unwrap() {
            let fits = |path: &String| {
                let mut parts = template.split('/').zip(path.split('/'));
                template.matches('/').count() == path.matches('/').count()
                    && parts.all(|(wanted, found)| wanted == found || wanted.starts_with('{'))
            };
            if let Some(post) = methods.get("post") {
                assert_eq!(
                    post["responses"]["428"].is_object(),
                    used.iter().any(fits),
                    "{template}"
                );
            }
        }
    }

    /// Has one admin ask and sign. A repeat of the request is told to wait, and gets the same secret.
    fn ask(&self, by: usize, path: &str, body: Value) -> Asked {
        let (admin, path) = (&self.admins[by], format!("/api/v1/{path}"));
        let unsigned = admin.ask(&path, &body);
        assert_eq!(
            admin.sign(&unsigned.proposal).unwrap().status,
            ProposalStatus::Waiting,
            "{path}"
        );
        let again =
            problem(admin.client.append::<Value>(&path, &body, Some(&unsigned.idempotency_key)));
        assert_eq!(again.code, "proposal_waiting", "{path}: {again}");
        assert_eq!(again.unsigned.unwrap().secret, unsigned.secret, "{path}");
        self.used.borrow_mut().insert(path.clone());
        Asked { by, path, body, unsigned }
    }

    fn second(&self, Asked { path, unsigned, .. }: &Asked) {
        let signed = self.admins[1].sign(&unsigned.proposal);
        assert_eq!(
            signed.unwrap_or_else(|error| panic!("{path}: {error}")).status,
            ProposalStatus::Done,
            "{path}"
        );
    }

    /// Repeats a request that is done. Its answer must have the receipt of a step.
    fn repeat(&self, Asked { by, path, body, unsigned }: &Asked) -> Value {
        let key = Some(unsigned.idempotency_key.as_str());
        let answer: Value = self.admins[*by]
            .client
            .append(path, body, key)
            .unwrap_or_else(|error| panic!("{path}: {error}"));
        let entry: Value =
            text(&answer.get("receipt").unwrap_or(&answer)["entry"]).parse().unwrap();
        let claim: Value = unsigned.proposal.claim.as_ref().unwrap().parse().unwrap();
        let is_it = |step: &Value| {
            ["type", "subject", "data"].iter().all(|at| step[at] == entry["body"][at])
        };
        assert!(claim["steps"].as_array().unwrap().iter().any(is_it), "{path}: {entry}");
        assert_ne!(entry["body"]["type"], "reason.given");
        answer
    }

    fn complete(&self, asked: &Asked) -> Value {
        self.second(asked);
        self.repeat(asked)
    }

    fn act(&self, path: &str, body: Value) -> Value {
        self.complete(&self.ask(0, path, body))
    }

    fn get(&self, path: &str) -> Value {
        self.console.api().get(&format!("/api/v1/{path}"), &()).unwrap()
    }
}

/// Enrolls a host on which operators may approve commands, and a sensor that has applied a policy.
fn prepare(console: &Console) -> (Sensor, ScriptedSensor) {
    let post = |path: &str, body| {
        drop(console.api().post::<Value>(&format!("/api/v1/{path}"), &body).unwrap())
    };
    let host = Sensor::enrolled_with(console, &["--name", "host"]);
    host.cli(&["operator-only", "on"]).succeeds();
    post("operators", json!({ "name": "dave", "role": "viewer" }));
    let key: Value = console.api().get("/api/v1/policy-keys/next-console-key", &()).unwrap();
    post("policy-keys", json!({ "name": "online", "key": key["key"], "custody": "console" }));
    post("policies/base/versions", pack());

    let web = ScriptedSensor::enrolled(console, "web-1");
    console.label(&web.id(), &["web"]);
    let assignment = Some(console.assign(1, "label:web"));
    let claim =
        AppliedClaim { sensor: web.id(), seq: 2, assignment, mode: Mode::Observe, unsigned: None };
    let applied = Report::Applied(Statement::sign(claim, console.vkey().name(), &web.identity));
    web.client().post::<Value>(REPORT, &applied).unwrap();
    (host, web)
}

fn pack() -> Value {
    json!({ "console_key": "online", "files": [{ "name": "rules.yaml", "content": "bGV2ZWw6IGxvdwo=" }] })
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}
