//! A running sensor follows the policy keys.

use std::fs;

use sigledger_core::SecretKey;
use sigledger_tests::{Author, wait_until};

use crate::policy_sensor::Fleet;

#[test]
fn a_key_endorsed_by_a_pinned_key_or_the_recovery_key_is_followed() {
    let fleet = Fleet::new();
    let (console, _run) = (&fleet.console, fleet.sensor.run());
    let second = console.pin_author(Some(&fleet.author));
    console.publish(&second, 3);
    fleet.apply(3);

    console.unpin_author(&fleet.author, true);
    console.unpin_author(&second, false);
    let pem = fs::read_to_string(console.scratch().join("recovery-key.pem")).unwrap();
    let third = console.pin_author(Some(&Author(SecretKey::from_pem(&pem).unwrap())));
    console.publish(&third, 4);
    fleet.apply(4);
    assert!(console.entries("policy.rejected").is_empty());
    console.audit();
}

#[test]
fn a_retired_keys_packs_stay_valid_and_a_compromised_keys_are_withdrawn() {
    let fleet = Fleet::new();
    let (console, id, run) = (&fleet.console, &fleet.id, fleet.run("", &[]));
    let first = fleet.apply(1);
    let successor = console.pin_author(Some(&fleet.author));
    console.unpin_author(&fleet.author, false);
    fleet.settle();
    assert_eq!((fleet.sensor.installed(), fleet.reloads().len()), (Some(1), 1));
    let second = fleet.apply(2);

    console.unpin_author(&fleet.author, true);
    console.wait_for_rejected(id, "is compromised");
    assert_eq!(fs::read_dir(fleet.sensor.current()).unwrap().count(), 0);
    assert_eq!(fleet.reloads().last().unwrap(), "observe");
    run.kill();
    let _run = fleet.sensor.run();
    fleet.settle();
    let told = [("applied", first), ("applied", second), ("applied", 0), ("rejected", second)];
    assert_eq!(console.reports(), told.map(|(what, index)| format!("{what} {index}")));

    console.publish(&successor, 3);
    fleet.apply(3);
    wait_until("the refusal to clear", || {
        fleet.sensor.status().json()["policy"]["rejected"].is_null()
    });
    console.audit();
}
