//! The console pushes changes to a sensor whose next heartbeat is an hour away.

use sigledger_tests::{Approver, Console, Sensor, wait_until};

use crate::fleet_sensor::{ENDED, alerts, renew};

#[test]
fn renewals_policy_and_commands_are_pushed_also_after_the_console_restarts() {
    let mut console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let (id, approver) = (sensor.id(), Approver::new(console.vkey().name()));
    sensor.pin(&approver);
    let _run = sensor.run_slowly(&[]);
    for version in 1..=2 {
        wait_until("the channel", || console.sensor(&id).connected);
        renew(&console, &id);
        console.publish(&author, version);
        console.wait_for_applied(&id, console.assign(version, &format!("sensor:{id}")));
        console.run_command(&id, &approver, "echo pushed");
        console.restart();
    }
    assert_eq!(
        (console.entries("sensor.renewed").len(), alerts(&console, "sensor_cloned")),
        (2, 0)
    );
    console.audit();
}

#[test]
fn quarantine_and_revocation_reach_a_sensor_at_once_and_a_release_lets_it_go_on() {
    let console = Console::start();
    let (sensor, author) = (Sensor::enrolled(&console), console.pin_author(None));
    let (id, mut run) = (sensor.id(), sensor.run_slowly(&[]));
    console.publish(&author, 1);
    wait_until("the channel", || console.sensor(&id).connected);
    console.decide(&id, "quarantine", Some("odd traffic"));
    let assignment = console.assign(1, &format!("sensor:{id}"));
    run.wait_for_text("odd traffic");
    sensor.wait_for_status("quarantined");
    wait_until("the channel to close", || !console.sensor(&id).connected);
    assert_eq!(sensor.installed(), None);

    console.decide(&id, "release", None);
    console.wait_for_applied(&id, assignment);
    wait_until("the channel", || console.sensor(&id).connected);
    console.decide(&id, "revoke", Some("for good"));
    assert_eq!(run.wait().fails_with("for good").code, ENDED);
    console.audit();
}

#[test]
fn with_no_live_channel_changes_arrive_with_heartbeats() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, _run) = (sensor.id(), sensor.run_with(&["--no-live"]));
    renew(&console, &id);
    console.wait_for_heartbeats(&id);
    assert!(!console.sensor(&id).connected);
}
