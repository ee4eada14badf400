//! A sensor whose certificate has expired.

use serde_json::json;
use sigledger_tests::{Console, Relay, Sensor, wait_until};

use crate::fleet_sensor::{
    ENDED, alerts, post, recoveries, renew, request_of, resolve, wait_until_trusted,
};

/// Enrolls a sensor whose first certificate lasts five seconds. Later certificates last an hour.
pub(crate) fn short_lived(console: &Console, flags: &[&str]) -> Sensor {
    console.set_certificate_seconds(5);
    let sensor = Sensor::enrolled_with(console, flags);
    console.set_certificate_seconds(3600);
    sensor
}

#[test]
fn a_certificate_that_expired_while_the_console_was_down_is_recovered_on_the_record() {
    let mut console = Console::start();
    let sensor = short_lived(&console, &[]);
    console.stop();
    let detail = sensor.wait_for_status("expired")["detail"].to_string();
    assert!(detail.contains("`sigledger-sensor run` recovers it"), "{detail}");
    let (id, mut run) = (sensor.id(), sensor.run_slowly(&[]));
    run.wait_for_text("the certificate expired at");
    sensor.wait_for_status("expired");

    console.serve(&[]);
    run.wait_for_text("recovered in entry");
    wait_until_trusted(&console, &sensor);
    assert_eq!((sensor.id(), recoveries(&console), alerts(&console, "sensor_cloned")), (id, 1, 0));
    console.audit();
}

#[test]
fn a_recovery_whose_reply_is_lost_is_logged_once() {
    let console = Console::start();
    let relay = Relay::to(&console);
    let sensor = short_lived(&console, &["--url", &relay.url()]);
    sensor.wait_for_status("expired");
    relay.break_at(&console, "sensor.renewed");
    let run = sensor.run();
    wait_until("the reply to be lost", || relay.lost() > 0);
    run.kill();
    relay.mend();
    let _run = sensor.run();
    wait_until_trusted(&console, &sensor);
    assert_eq!(recoveries(&console), 1);
    console.audit();
}

#[test]
fn a_snapshot_that_is_behind_its_own_claims_still_renews() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, snapshot, run) = (sensor.id(), sensor.cloned(), sensor.run());
    for quorum in ["2", "3"] {
        sensor.cli(&["quorum", quorum]).succeeds();
    }
    wait_until("both reports", || console.entries("approver.quorum_set").len() == 2);
    run.kill();
    let _run = snapshot.run();
    renew(&console, &id);
    console.audit();
}

#[test]
fn a_sensor_that_is_back_too_late_goes_through_the_queue() {
    for how in ["merge", "replace"] {
        let console = Console::start();
        post(&console, "settings", json!({ "recovery_seconds": 1 }));
        let sensor = short_lived(&console, &[]);
        sensor.wait_for_status("expired");
        let (id, mut run) = (sensor.id(), sensor.run());
        let request = request_of(&sensor, &mut run);
        assert!(run.stderr().contains("recovery_too_late"));
        assert_eq!((console.sensor(&request).token, recoveries(&console)), (None, 0));

        resolve(&console, &request, how);
        wait_until_trusted(&console, &sensor);
        assert_eq!(sensor.id(), if how == "merge" { id } else { request });
        renew(&console, &sensor.id());
        console.audit();
    }
}

#[test]
fn expiry_is_no_way_out_of_a_quarantine_or_a_revocation() {
    let console = Console::start();
    let [held, revoked] = [(); 2].map(|()| short_lived(&console, &[]));
    console.decide(&held.id(), "quarantine", None);
    console.decide(&revoked.id(), "revoke", None);
    revoked.wait_for_status("expired");
    assert_eq!(revoked.run().wait().fails_with("was revoked").code, ENDED);
    let _run = held.run();
    held.wait_for_status("quarantined");
    assert_eq!(recoveries(&console), 0);

    console.decide(&held.id(), "release", None);
    wait_until_trusted(&console, &held);
    console.audit();
}
