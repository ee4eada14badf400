//! Signing through the API: one signer, two, and a bulk action.

use serde_json::{Value, json};
use sigledger_api::fleet::{Appended, CreatedToken};
use sigledger_api::signing::ProposalView;
use sigledger_core::signing::ProposalStatus;
use sigledger_tests::{Console, ScriptedSensor, in_parallel, problem};

const TOKENS: &str = "/api/v1/tokens";

#[test]
fn a_grant_needs_a_signature_and_a_withdrawal_does_not() {
    let console = Console::start();
    let admin = console.turn_signing_on();
    let (terms, size) = (json!({"needs_approval": false, "reason": "rack 7"}), console.size());
    let asked = admin.ask(TOKENS, &terms);
    assert_eq!((asked.proposal.status, console.size()), (ProposalStatus::Draft, size));

    assert_eq!(admin.sign(&asked.proposal).unwrap().status, ProposalStatus::Done);
    let made: CreatedToken =
        admin.client.append(TOKENS, &terms, Some(&asked.idempotency_key)).unwrap();
    let sensor = ScriptedSensor::new(&made.token, "web-1").certified();
    assert_eq!(admin.sign(&asked.proposal).unwrap().signers.len(), 1);
    assert_eq!(console.entries("token.created").len(), 1);

    console.decide(&sensor.id(), "quarantine", Some("odd"));
    let release = admin.ask("/api/v1/sensors/web-1/release", &json!({}));
    assert_eq!(release.proposal.title, "release web-1 from quarantine");
    console.audit();
}

#[test]
fn a_second_signature_completes_a_proposal_after_a_restart() {
    let mut console = Console::start();
    let mut alice = console.turn_signing_on();
    let mut bob = console.add_signer("Bob", "admin", &[&alice]);
    let quorum = json!({"kinds": ["operators", "tokens"], "signers": 2});
    assert_eq!(alice.act::<Appended>("/api/v1/signing/quorums", &quorum, &[]).entries, 2);

    let (path, carol) = ("/api/v1/operators", json!({"name": "Carol", "role": "viewer"}));
    let asked = alice.ask(path, &carol);
    let waiting = alice.sign(&asked.proposal).unwrap();
    assert_eq!(
        (waiting.status, &*waiting.title),
        (ProposalStatus::Waiting, "add the account of Carol")
    );
    let again = problem(alice.client.append::<Value>(path, &carol, Some(&asked.idempotency_key)));
    assert_eq!((again.status, &*again.code), (428, "proposal_waiting"));

    console.restart();
    (alice.client, bob.client) = (console.client(&alice.api_key), console.client(&bob.api_key));
    let shown: ProposalView =
        bob.client.get(&format!("/api/v1/proposals/{}", waiting.id), &()).unwrap();
    assert_eq!(bob.sign(&shown).unwrap().status, ProposalStatus::Done);
    let made: Value = alice.client.append(path, &carol, Some(&asked.idempotency_key)).unwrap();
    assert_eq!(made["id"], console.entries("operator.created")[2].body().subject.id().as_str());
    let accounts: Value = alice.client.get(path, &()).unwrap();
    assert!(accounts.to_string().contains("Carol"));

    // Lowering the quorum takes both of them.
    let lower = alice.ask("/api/v1/signing/quorums", &json!({"kinds": ["tokens"], "signers": 1}));
    assert_eq!(alice.sign(&lower.proposal).unwrap().status, ProposalStatus::Waiting);
    let reject = format!("/api/v1/proposals/{}/reject", lower.proposal.id);
    bob.client.post::<Value>(&reject, &json!({"reason": "no"})).unwrap();
    assert!(problem(bob.sign(&lower.proposal)).detail.starts_with("This proposal was rejected."));
    console.audit();
}

#[test]
fn one_signature_covers_a_bulk_action_that_fills_several_entries() {
    let console = Console::start();
    let token = console.approved_token(40);
    in_parallel(40, |number| _ = ScriptedSensor::new(&token, &format!("web-{number}")).certified());
    let names = Vec::from_iter((0..40).map(|number| format!("web-{number}")));
    console
        .api()
        .post::<Value>("/api/v1/bulk/sensors/quarantine", &json!({"subjects": names}))
        .unwrap();

    let admin = console.turn_signing_on();
    let release = json!({"subjects": names, "reason": "x".repeat(2000)});
    assert_eq!(admin.act::<Appended>("/api/v1/bulk/sensors/release", &release, &[]).entries, 40);
    assert_eq!(console.entries("proposal.extended").len(), 1);
    assert_eq!(console.entries("proposal.signed").len(), 2);
    console.audit();
}
