//! A new CA takes over, and the old one is retired.

use serde_json::Value;
use sigledger_api::EnrollmentToken;
use sigledger_core::{Digest, Id};
use sigledger_tests::{Console, Sensor, copy_folder, wait_until};

use crate::fleet_sensor::{
    activate_ca, alerts, ca, create_ca, recoveries, retire_ca, wait_until_trusted,
};

fn pin(sensor: &Sensor) -> Id {
    let state: Value = sensor.file("state.json").parse().unwrap();
    state["ca"].as_str().unwrap().parse::<Digest>().unwrap().into()
}

fn cas_on_file(sensor: &Sensor) -> usize {
    sensor.file("ca.pem").matches("BEGIN CERTIFICATE").count()
}

#[test]
fn sensors_that_enroll_restart_or_stay_away_in_each_phase_all_end_up_trusted() {
    let mut console = Console::start();
    let (token, offline) = (console.approved_token(10), Sensor::enrolled(&console));
    let mut fleet = Vec::new();
    let phases: [(fn(&Console), _); 4] =
        [(|_| (), 1), (create_ca, 2), (activate_ca, 2), (retire_ca, 1)];
    for (phase, (advance, unretired)) in phases.into_iter().enumerate() {
        advance(&console);
        let newcomer = Sensor::default();
        newcomer.enroll(&token, &["--name", &format!("web-{phase}")]).wait().succeeds();
        assert_eq!(cas_on_file(&newcomer), unretired);
        fleet.push((newcomer.run(), newcomer));
        for (_, sensor) in &fleet {
            wait_until_trusted(&console, sensor);
            wait_until("ca.pem to follow", || cas_on_file(sensor) == unretired);
        }
        console.restart();
        fleet = fleet
            .into_iter()
            .map(|(run, sensor)| (run.kill(), sensor))
            .map(|(_, sensor)| (sensor.run(), sensor))
            .collect();
        fleet.iter().for_each(|(_, sensor)| console.wait_for_heartbeats(&sensor.id()));
    }
    assert_eq!(recoveries(&console), 0);

    fleet.push((offline.run(), offline));
    let active = ca(&console, "active");
    for (_, sensor) in &fleet {
        wait_until_trusted(&console, sensor);
        let issuer = console.sensor(&sensor.id()).certificate.unwrap().issuer;
        assert_eq!((&issuer, &pin(sensor), cas_on_file(sensor)), (&active, &active, 1));
    }
    assert_eq!((console.entries("enrollment.requested").len(), recoveries(&console)), (5, 1));
    assert_eq!(alerts(&console, "sensor_cloned"), 0);
    console.audit();
}

#[test]
fn a_request_that_waits_through_a_rotation_takes_its_certificate_from_the_new_ca() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let enroll = sensor.request(&console.token(), &[]);
    create_ca(&console);
    activate_ca(&console);
    retire_ca(&console);
    console.decide(&sensor.id(), "approve", None);
    enroll.wait().succeeds();
    assert_eq!((pin(&sensor), cas_on_file(&sensor)), (ca(&console, "active"), 1));
    sensor.heartbeat_with(&sensor.file("client.pem")).unwrap();
}

/// A console restored from before the rotation has everything that a thief of the old CA's key
/// could show.
#[test]
fn the_old_ca_with_old_receipts_neither_wins_a_sensor_back_nor_halts_it() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let [before, after] = ["before", "after"].map(|name| console.scratch().join(name));
    create_ca(&console);
    console.stop();
    copy_folder(&console.dir(), &before);
    console.serve(&[]);
    activate_ca(&console);
    let (token, active, _run) = (console.approved_token(1), ca(&console, "active"), sensor.run());
    assert_eq!(Id::from(token.parse::<EnrollmentToken>().unwrap().ca), active);
    wait_until_trusted(&console, &sensor);
    console.stop();
    copy_folder(&console.dir(), &after);

    console.restore_unguarded(&before);
    console.serve(&[]);
    sensor.wait_for_status("other_ledger");
    Sensor::default()
        .enroll(&token, &[])
        .wait()
        .fails_with("lacks the activation of the pinned CA");
    assert_eq!(pin(&sensor), active);
    console.stop();
    console.restore_unguarded(&after);
    console.serve(&[]);
    wait_until_trusted(&console, &sensor);
}
