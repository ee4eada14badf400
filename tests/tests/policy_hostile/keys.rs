//! Offers under a retired ledger key, and under a history that the witness has not seen.

use std::fs;

use serde_json::json;
use sigledger_api::sensor;
use sigledger_core::ledger::KeyRotated;
use sigledger_core::tree::{Hash, Head};
use sigledger_core::witness::Cosigner;
use sigledger_core::{LedgerKey, Proof, VerifiedCheckpoint};
use sigledger_host as host;
use sigledger_tests::{Author, files_under, wait_until};

use crate::policy_hostile::thief::{ORIGIN, Thief};

#[test]
fn a_new_receipt_that_only_a_retired_key_signed_is_refused() {
    let (thief, next) = (Thief::new(), LedgerKey::new(ORIGIN, Author::default().0).unwrap());
    let mut state = thief.console.state();
    let rotation = KeyRotated::sign(
        ORIGIN,
        state.ledger.key.vkey(),
        &next,
        sigledger_tests::Author::default().0.public(),
        host::now(),
    );
    let index = state.ledger.append("ledger.key_rotated", "ledger:self", json!(rotation));
    let retired = std::mem::replace(&mut state.ledger.key, next.clone());
    state.route(sensor::ROTATIONS, move |ledger, request| {
        let consistency = ledger.consistency(request["seen"].as_u64().unwrap());
        (200, json!({ "rotations": [ledger.receipt(index)], "consistency": consistency }))
    });
    drop(state);
    wait_until("the sensor to follow", || {
        thief.sensor.status().json()["vkey"] == json!(next.vkey())
    });

    let offer = thief.log(thief.author.pack(ORIGIN, 3), &thief.own);
    thief.offer_forged(&offer, move |offer| {
        let receipt = &mut offer.assigned.as_mut().unwrap().assignment;
        let proof: Proof = receipt.proof.parse().unwrap();
        let checkpoint = VerifiedCheckpoint::sign(proof.checkpoint.claimed_head(), &retired).into();
        receipt.proof = Proof { checkpoint, ..proof }.to_string();
    });
    wait_until("the refusal", || !thief.rejections("its checkpoint is not trusted").is_empty());
    assert_eq!(thief.sensor.installed(), Some(2));
    thief.is_applied(&offer, 3);
}

#[test]
fn a_cosigned_checkpoint_of_the_same_size_with_another_root_halts_the_sensor() {
    let (mut thief, witness) = (Thief::new(), Cosigner::new("w1", Author::default().0).unwrap());
    let policy = tempfile::NamedTempFile::new().unwrap();
    fs::write(&policy, format!("witness w1 {}\nquorum w1\n", witness.key())).unwrap();
    thief.restart(&["--witness-policy", policy.path().to_str().unwrap()]);
    thief.console.state().route(sensor::WITNESSED, move |ledger, request| {
        let head = Head { size: request["seen"].as_u64().unwrap(), root: Hash([7; 32]) };
        let other = VerifiedCheckpoint::sign(head, &ledger.key);
        let cosigned = format!("{other}{}", witness.cosign(other.note(), host::now()));
        (200, json!([{ "checkpoint": cosigned, "consistency": [] }]))
    });
    thief.offer(&thief.log(thief.author.pack(ORIGIN, 3), &thief.own));
    let status = thief.sensor.wait_for_status("halted");
    assert!(status["detail"].as_str().unwrap().starts_with("fork"), "{status}");
    thief.console.wait_for_heartbeats();
    let evidence = files_under(&thief.sensor.dir().join("evidence"));
    assert!(evidence.len() == 3 && fs::read_to_string(&evidence[1]).unwrap().contains(" w1 "));
    assert_eq!(thief.sensor.installed(), Some(2));
}
