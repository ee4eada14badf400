//! What happens around a proposal while it waits, and to requests that need no signature.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::{Value, json};
use sigledger_api::signing::{OFFER_HEADER, ProposalView};
use sigledger_core::signing::ProposalStatus;
use sigledger_store::{RocksStore, secret_names};
use sigledger_tests::{Console, Process, ScriptedSensor, Signer, problem, wait_for, wait_until};

use crate::api_http::request;
use crate::sign_in::site::{PASSWORD, Site, send};

/// A receiver of webhooks on loopback, which keeps their bodies.
pub(super) struct Inbox {
    pub(super) url: String,
    bodies: Arc<Mutex<Vec<String>>>,
}

impl Inbox {
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let bodies = Arc::<Mutex<Vec<_>>>::default();
        let kept = Arc::clone(&bodies);
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (mut reader, mut body) = (BufReader::new(&stream), String::new());
                let lines = reader.by_ref().lines().map_while(Result::ok);
                let lengths = lines.take_while(|line| !line.is_empty()).filter_map(|line| {
                    line.to_lowercase().strip_prefix("content-length: ")?.parse().ok()
                });
                let length = lengths.last().unwrap_or(0);
                let _ = reader.take(length).read_to_string(&mut body);
                kept.lock().unwrap().push(body);
                let answer = b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 2\r\n\r\nok";
                let _ = stream.write_all(answer);
            }
        });
        Self { url, bodies }
    }

    #[track_caller]
    pub(super) fn wait_for(&self, text: &str) -> String {
        wait_for(text, || {
            self.bodies.lock().unwrap().iter().find(|body| body.contains(text)).cloned()
        })
    }
}

/// Turns signing on, and requires both of two admins for every kind of action.
pub(super) fn two_admins(console: &Console) -> [Signer; 2] {
    let alice = console.turn_signing_on();
    let bob = console.add_signer("Bob", "admin", &[&alice]);
    let quorum = json!({ "kinds": sigledger_core::signing::ActionKind::ALL, "signers": 2 });
    alice.act::<Value>("/api/v1/signing/quorums", &quorum, &[]);
    [alice, bob]
}

/// Asks and signs, and returns the proposal that now waits.
#[track_caller]
pub(super) fn propose(by: &Signer, path: &str, body: Value) -> ProposalView {
    let waiting = by.sign(&by.ask(&format!("/api/v1/{path}"), &body).proposal).unwrap();
    assert_eq!(waiting.status, ProposalStatus::Waiting);
    waiting
}

#[test]
fn a_waiting_proposal_is_counted_sent_and_resolved() {
    let (console, inbox) = (Console::start(), Inbox::start());
    let settings = json!({ "url": inbox.url, "burst_seconds": 1 });
    let channel = json!({ "name": "ops", "kind": "slack", "settings": settings });
    console.api().post::<Value>("/api/v1/channels", &channel).unwrap();
    let [alice, bob] = two_admins(&console);
    let counted =
        || console.api().get::<Value>("/api/v1/fleet", &()).unwrap()["waiting_proposals"].take();

    let waiting = propose(&bob, "tokens", json!({ "name": "rack-7" }));
    let notice = format!(
        "Bob asks to create the token rack-7. It lacks 1 more signature: /proposals/{}",
        waiting.id
    );
    inbox.wait_for(&format!("info: {notice}"));
    let metrics = std::io::read_to_string(console.api().download("/metrics").unwrap()).unwrap();
    assert!(metrics.contains("sigledger_waiting_proposals 1\n") && counted() == 1);

    alice.sign(&waiting).unwrap();
    inbox.wait_for(&format!("resolved: This is over. It had said: {notice}"));
    assert_eq!(counted(), 0);
}

#[test]
fn what_a_service_checked_is_checked_again_and_an_ended_proposal_keeps_nothing() {
    let mut console = Console::start();
    for name in ["carol", "dave"] {
        console
            .api()
            .post::<Value>("/api/v1/operators", &json!({ "name": name, "role": "viewer" }))
            .unwrap();
    }
    let twins = [(); 2].map(|()| ScriptedSensor::new(&console.token(), "web-1"));
    twins.iter().for_each(|twin| drop(twin.enroll().unwrap()));
    let [alice, bob] = two_admins(&console);

    let email = json!({ "email": "desk@example.com" });
    let channel =
        json!({ "name": "ops", "kind": "slack", "settings": { "url": Inbox::start().url } });
    let settings = json!({ "certificate_seconds": 1_234_567 });
    for (paths, body, code) in [
        (["carol", "dave"].map(|name| format!("operators/{name}/invite")), email, "email_taken"),
        (
            twins.each_ref().map(|twin| format!("sensors/{}/approve", twin.id())),
            json!({}),
            "proposal_outdated",
        ),
        (["channels"; 2].map(String::from), channel, "rule_broken"),
        (["settings"; 2].map(String::from), settings, "rule_broken"),
    ] {
        let [first, second] = paths.map(|path| propose(&alice, &path, body.clone()));
        assert_eq!(bob.sign(&first).unwrap().status, ProposalStatus::Done);
        assert_eq!(problem(bob.sign(&second)).code, code, "{body}");
    }
    let rejected = propose(&alice, "cas", json!({}));
    bob.client
        .post::<Value>(&format!("/api/v1/proposals/{}/reject", rejected.id), &json!({}))
        .unwrap();

    // Two proposals still wait. The overtaken ones are swept at a start, and the others once expired.
    let kept = |console: &Console| {
        let store = RocksStore::open(&console.dir().join("store")).unwrap();
        secret_names(&store, "proposal:").unwrap().len()
    };
    for (offset, left) in [("+0", 2), ("+2d", 0)] {
        console.stop();
        wait_until("the sweep", || {
            console.serve_with_clock(offset);
            console.api().get::<Value>("/api/v1/fleet", &()).unwrap();
            console.stop();
            kept(&console) == left
        });
        console.serve_with_clock(offset);
    }
}

#[test]
fn an_offer_to_sign_a_withdrawal_never_stands_in_its_way() {
    let console = Console::start();
    let sensors = ["web-1", "web-2", "web-3"].map(|name| ScriptedSensor::enrolled(&console, name));
    let [alice, _] = two_admins(&console);
    let revoke = |number: usize, is_offered: bool| {
        let path = format!("/api/v1/sensors/{}/revoke", sensors[number].id());
        let post = request(&console, "POST", &path).bearer_auth(&alice.api_key).json(&json!({}));
        let post = post.header("idempotency-key", format!("revoke-{number}"));
        send(if is_offered { post.header(OFFER_HEADER, "1") } else { post })
    };

    // Its requester's signature is enough, whatever the quorums are.
    let asked = revoke(0, true).unwrap_err().unsigned.unwrap();
    assert_eq!(alice.sign(&asked.proposal).unwrap().status, ProposalStatus::Done);
    revoke(0, true).unwrap();

    // It can be sent again unsigned, even after it was made a proposal.
    let asked = revoke(1, true).unwrap_err().unsigned.unwrap();
    alice
        .client
        .post::<Value>(&format!("/api/v1/proposals/{}/sign", asked.proposal.id), &json!({}))
        .unwrap();
    revoke(1, false).unwrap();

    // With no room for another draft, it goes through unsigned.
    for _ in 0..64 {
        alice.ask("/api/v1/tokens", &json!({}));
    }
    assert_eq!(problem(alice.client.post::<Value>("/api/v1/tokens", &json!({}))).status, 429);
    revoke(2, true).unwrap();
    assert_eq!(console.entries("sensor.revoked").len(), 3);
}

#[test]
fn a_viewer_signs_for_an_api_key_of_their_own_and_an_admin_repeats_a_request_late() {
    let site = Site::start();
    let [viewer, admin] =
        [("vera", "viewer"), ("ada", "admin")].map(|(name, role)| site.waived(name, role));
    let (api_key, console) = (viewer.api_key(""), &site.console);
    let alice = console.turn_signing_on();
    let key = sigledger_tests::Author::default().0;
    let public = sigledger_core::signing::SshKey::from(key.public());
    let id = serde_json::from_value(viewer.whoami().unwrap()["operator"]["id"].take()).unwrap();
    let vera = Signer { id, client: console.client(&api_key), api_key, key };
    vera.act::<Value>(
        "/api/v1/signing-keys",
        &json!({ "key": public, "name": "laptop" }),
        &[&alice],
    );

    let own = json!({ "name": "script", "password": PASSWORD, "code": "" });
    let asked = viewer.post("account/api-keys", &own).unwrap_err().unsigned.unwrap();
    assert_eq!(vera.sign(&asked.proposal).unwrap().status, ProposalStatus::Done);
    let repeat = viewer.request("POST", "/api/v1/account/api-keys").json(&own);
    let made: Value =
        send(repeat.header("idempotency-key", &asked.idempotency_key)).unwrap().json().unwrap();
    assert_eq!(made["api_key"].as_str(), asked.secret.as_deref());
    console.client(&asked.secret.unwrap()).get::<Value>("/api/v1/whoami", &()).unwrap();

    // A sign-in must be recent for the request, and not for its repeats.
    let new = json!({ "name": "Carol", "role": "viewer" });
    let asked = admin.post("operators", &new).unwrap_err().unsigned.unwrap();
    admin.post(&format!("proposals/{}/sign", asked.proposal.id), &json!({})).unwrap();
    site.pass(6 * 60);
    let repeat = || {
        send(
            admin
                .request("POST", "/api/v1/operators")
                .json(&new)
                .header("idempotency-key", &asked.idempotency_key),
        )
    };
    assert_eq!(repeat().unwrap_err().code, "proposal_waiting");
    alice.sign(&asked.proposal).unwrap();
    repeat().unwrap();
    assert_eq!(admin.post("operators", &new).unwrap_err().code, "sign_in_again");
}

#[test]
fn the_example_of_the_reference_signs_with_curl_and_ssh_keygen() {
    let (console, page) = (Console::start(), include_str!("../../../docs/reference/http.md"));
    let example = page.split_once("## Signatures").unwrap().1.split("```").nth(1).unwrap();
    let (functions, last) = example.strip_prefix("sh").unwrap().trim().rsplit_once('\n').unwrap();
    let enable = r#"ssh-keygen -q -t ed25519 -N '' -f "$KEY"
        signed signing/enable "$(jq -n --arg key "$(cat "$KEY.pub")" '{key: {$key, name: "laptop"}}')" > /dev/null"#;
    let mut shell = Command::new("bash");
    shell.args(["-euc", &[functions, enable, last].join("\n")]).current_dir(console.scratch());
    shell.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("KEY", "id_ed25519");
    shell.env("SIGLEDGER_URL", console.url()).env("SIGLEDGER_API_KEY", console.api_key());
    let made = Process::start(&mut shell).wait().succeeds().json();
    ScriptedSensor::new(made["token"].as_str().unwrap(), "web-1").enroll().unwrap();
    assert_eq!(console.entries("proposal.signed").len(), 2);
}
