//! SIGKILL at each step of an enrollment and of a renewal. The sensor must recover with no help
//! from an operator.

use std::collections::BTreeSet;
use std::thread;
use std::time::Instant;

use serde_json::json;
use sigledger_tests::{Console, Relay, Sensor, wait_until};

use crate::fleet_sensor::{alerts, post, reenrollment_token, wait_until_trusted};

const MOMENTS: u32 = 25;

fn console() -> Console {
    let console = Console::start();
    post(&console, "settings", json!({ "requests_per_address": 10_000 }));
    console
}

/// Calls `attempt` repeatedly, with the relay set to break one chunk later each time, until nothing
/// is lost. `attempt` must kill the sensor once `lost` returns true, and return how many entries
/// had been logged by then. TLS does not always arrive in the same chunks, so the calls continue
/// until a loss has hit each of `stages`.
fn at_each_step(relay: &Relay, stages: &[u64], mut attempt: impl FnMut(&dyn Fn() -> bool) -> u64) {
    let mut hit = BTreeSet::new();
    wait_until("a loss at every stage", || {
        for pieces in 0.. {
            let before = relay.lost();
            relay.break_after(pieces);
            let stage = attempt(&|| relay.lost() > before);
            if relay.lost() == before {
                break;
            }
            hit.insert(stage);
        }
        stages.iter().all(|stage| hit.contains(stage))
    });
}

#[track_caller]
fn finishes(sensor: &Sensor, token: &str, flags: &[&str]) {
    sensor.enroll(token, flags).wait().succeeds();
    sensor.heartbeat_with(&sensor.file("client.pem")).unwrap();
}

#[test]
fn an_enrollment_goes_on_whichever_request_or_reply_was_lost() {
    let console = console();
    let relay = Relay::to(&console);
    let flags = ["--url", &relay.url()];
    at_each_step(&relay, &[0, 2], |lost| {
        let (sensor, token) = (Sensor::default(), console.approved_token(1));
        let (size, mut enroll) = (console.size(), sensor.enroll(&token, &flags));
        wait_until("a loss or the end", || lost() || !enroll.is_running());
        enroll.kill();
        relay.mend();
        let (id, logged) = (sensor.id(), console.size() - size);
        finishes(&sensor, &token, &flags);
        assert_eq!(console.history(&id), ["enrollment.requested", "sensor.enrolled"]);
        logged
    });
    console.audit();
}

#[test]
fn a_renewal_goes_on_whichever_request_or_reply_was_lost() {
    let console = console();
    let relay = Relay::to(&console);
    let sensor = Sensor::enrolled_with(&console, &["--url", &relay.url()]);
    let id = sensor.id();
    at_each_step(&relay, &[0, 1, 2], |lost| {
        console.decide(&id, "renew", None);
        let (size, health) = (console.size(), sensor.dir().join("health.json"));
        let _ = std::fs::remove_file(&health);
        let run = sensor.run_slowly(&["--no-live"]);
        wait_until("a loss or the end", || lost() || health.exists());
        run.kill();
        relay.mend();
        let (logged, _run) = (console.size() - size, sensor.run_with(&["--no-live"]));
        wait_until("the renewal", || console.size() == size + 2);
        wait_until_trusted(&console, &sensor);
        logged
    });
    assert_eq!(alerts(&console, "sensor_cloned"), 0);
    console.audit();
}

/// Kills `enroll` at moments that are spread over the time that a whole enrollment takes.
fn at_many_moments(mut prepare: impl FnMut() -> (Sensor, String), check: impl Fn(&Sensor)) {
    let (sensor, token) = prepare();
    let started = Instant::now();
    sensor.enroll(token, &[]).wait().succeeds();
    let whole = started.elapsed();
    for moment in 0..MOMENTS {
        let (sensor, token) = prepare();
        let enroll = sensor.enroll(&token, &[]);
        // This sleep picks the moment of the kill.
        thread::sleep(whole * moment / MOMENTS);
        enroll.kill();
        finishes(&sensor, &token, &[]);
        check(&sensor);
    }
}

#[test]
fn a_kill_at_any_moment_of_an_enrollment_spends_the_token_once() {
    let console = console();
    at_many_moments(
        || (Sensor::default(), console.approved_token(1)),
        |sensor| assert_eq!(console.history(&sensor.id()).len(), 2),
    );
    console.audit();
}

#[test]
fn a_kill_at_any_moment_of_a_reenrollment_loses_nothing_that_the_host_had_decided() {
    let console = console();
    let prepare = || {
        let sensor = Sensor::enrolled(&console);
        sensor.cli(&["quorum", "2"]).succeeds();
        let token = reenrollment_token(&console, &sensor.id());
        (sensor, token)
    };
    at_many_moments(prepare, |sensor| {
        let id = sensor.id();
        assert_eq!(sensor.status().json()["approval"]["quorum"], 2);
        assert_eq!(console.history(&id).last(), Some(&"sensor.reenrolled"));
    });
    console.audit();
}
