//! A new CA is activated between two heartbeats, together with other changes. The sensor's open
//! connection is older than the change, so only its next connection meets the new CA.

use sigledger_core::Id;
use sigledger_tests::{Console, Process, Sensor, wait_until};

use crate::fleet_sensor::{
    ENDED, activate_ca, ca, create_ca, recoveries, request_of, retire_ca, wait_until_trusted,
};

/// Returns a running sensor that is paused with its connection open, while another CA is activated.
fn frozen_through_a_rotation() -> (Console, Sensor, Process) {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let run = sensor.run();
    console.wait_for_heartbeats(&sensor.id());
    run.pause(true);
    create_ca(&console);
    activate_ca(&console);
    (console, sensor, run)
}

#[track_caller]
fn wait_for_renewal(console: &Console, id: &Id) {
    let active = ca(console, "active");
    wait_until("the renewal", || console.sensor(id).certificate.unwrap().issuer == active);
}

#[test]
fn a_sensor_whose_ca_is_retired_at_once_recovers() {
    let (console, sensor, run) = frozen_through_a_rotation();
    retire_ca(&console);
    run.pause(false);
    wait_until_trusted(&console, &sensor);
    assert_eq!(recoveries(&console), 1);
    assert!(!run.stderr().contains("other_ledger"), "{}", run.stderr());
    console.audit();
}

#[test]
fn a_revoked_sensor_gets_its_receipt_and_ends() {
    let (console, sensor, run) = frozen_through_a_rotation();
    console.decide(&sensor.id(), "revoke", Some("disk stolen"));
    run.pause(false);
    assert_eq!(run.wait().fails_with("disk stolen").code, ENDED);
}

#[test]
fn a_new_ledger_key_is_followed_with_or_without_an_overlap() {
    for overlap in ["0", "1h"] {
        let (mut console, sensor, run) = frozen_through_a_rotation();
        console.rotate_key(overlap);
        run.pause(false);
        wait_for_renewal(&console, &sensor.id());
        wait_until_trusted(&console, &sensor);
        sensor.wait_until_current(&console);
        assert!(!run.stderr().contains("ERROR"), "{}", run.stderr());
    }
}

#[test]
fn an_original_whose_clone_has_renewed_joins_the_queue() {
    let (console, sensor, mut run) = frozen_through_a_rotation();
    let (id, clone) = (sensor.id(), sensor.cloned());
    let _copy = clone.run();
    wait_for_renewal(&console, &id);
    run.pause(false);
    assert_ne!(request_of(&sensor, &mut run), id);
}

#[test]
fn a_denied_request_gets_its_receipt_and_ends() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let enroll = sensor.request(&console.token(), &[]);
    enroll.pause(true);
    create_ca(&console);
    activate_ca(&console);
    console.decide(&sensor.id(), "deny", Some("not ours"));
    enroll.pause(false);
    assert_eq!(enroll.wait().fails_with("not ours").code, ENDED);
}
