//! A request is drafted on one console, and signed on another.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::signing::ProposalStatus;
use sigledger_tests::{Postgres, Signer, wait_until};

use crate::cluster::serving;

#[test]
fn a_proposal_with_a_secret_is_signed_on_another_console() {
    let server = Postgres::shared();
    let [mut first, second] = serving(&[&server], &[]);
    let alice = first.turn_signing_on();
    let bob = first.add_signer("Bob", "admin", &[&alice]);
    alice.act::<Value>(
        "/api/v1/signing/quorums",
        &json!({ "kinds": ["settings"], "signers": 2 }),
        &[],
    );

    let (path, body) = ("/api/v1/ledger-keys", json!({}));
    let asked = alice.ask(path, &body);
    let [alice, bob] =
        [alice, bob].map(|admin| Signer { client: second.client(&admin.api_key), ..admin });
    assert_eq!(alice.sign(&asked.proposal).unwrap().status, ProposalStatus::Waiting);
    assert_eq!(bob.sign(&asked.proposal).unwrap().status, ProposalStatus::Done);
    first.api().append::<Value>(path, &body, Some(&asked.idempotency_key)).unwrap();

    let old = first.vkey().to_string();
    for console in [&first, &second] {
        let published = || fs::read_to_string(console.dir().join("ledger.vkey")).unwrap();
        wait_until("the new key's file", || published().trim() != old);
    }
    // An erasure also purges the table of secrets, which a console's role must be allowed to do.
    alice.act::<Value>("/api/v1/erasures", &json!({ "subject": "operator:Bob" }), &[]);
    first.use_keys(&alice.api_key);
    first.audit();
}
