//! The limits on what a stranger can cost the console, and the requests that no limit may stop.

use std::time::Instant;

use reqwest::blocking::Response;
use serde_json::json;
use sigledger_api::sensor::{ENROLL, HEARTBEAT};
use sigledger_core::access::AccessRefused;
use sigledger_tests::{Console, ScriptedSensor, problem, wait_for, wait_until};

use crate::fleet_console::{
    Time, code, get, operator, outcome, post, raw, serving, try_post, waiting,
};

fn junk(console: &Console, from: &str) -> Response {
    raw(console, ENROLL, None).header("x-forwarded-for", from).send().unwrap()
}

/// Asserts that `per_minute` calls pass, and no more than the limit refills while they run.
#[track_caller]
fn assert_limit(per_minute: u64, mut passes: impl FnMut() -> bool) {
    let started = Instant::now();
    let passed = (0..1000).take_while(|_| passes()).count() as u64;
    let earned = (started.elapsed().as_secs() + 1) * per_minute / 60;
    assert!((per_minute..=per_minute + earned + 1).contains(&passed), "{passed} passed");
}

#[test]
fn an_address_gets_40_requests_a_minute_whatever_it_claims_to_forward() {
    let console = Console::start();
    let mut hosts = 0..;
    assert_limit(40, || {
        junk(&console, &format!("192.0.2.{}", hosts.next().unwrap())).status() == 400
    });
    let answer =
        wait_for("a refusal", || Some(junk(&console, "")).filter(|answer| answer.status() == 429));
    let seconds: u64 = answer.headers()["retry-after"].to_str().unwrap().parse().unwrap();
    assert!((1..=2).contains(&seconds));
    assert_eq!(outcome(answer), "429 rate_limited");
    wait_until("the next turn", || junk(&console, "").status() == 400);

    post(&console, "settings", json!({ "requests_per_address": 3 }));
    assert_limit(3, || junk(&console, "").status() == 400);
}

#[test]
fn an_identity_key_gets_12_requests_a_minute_and_costs_no_other_key_any() {
    let console = Console::start();
    let [eager, other] = ["a", "b"].map(|name| ScriptedSensor::new(&console.token(), name));
    assert_limit(12, || eager.enroll().is_ok());
    other.enroll().unwrap();
    post(&console, "settings", json!({ "requests_per_fingerprint": 1 }));
    assert_limit(1, || eager.enroll().is_ok());
    let refusal = problem(eager.enroll());
    assert!(refusal.code == "rate_limited" && refusal.retry_after_seconds > Some(2), "{refusal}");
}

#[test]
fn behind_a_configured_proxy_each_client_has_its_own_limit_and_address() {
    let console = serving(&["--trusted-proxy", "127.0.0.1"]);
    post(&console, "settings", json!({ "requests_per_address": 1 }));
    for (from, status) in [
        ("192.0.2.1", 400),
        ("192.0.2.1", 429),
        ("192.0.2.2, 192.0.2.1", 429),
        ("2001:db8::1", 400),
        ("2001:db8::2", 429),
    ] {
        assert_eq!(junk(&console, from).status(), status, "{from}");
    }
    let sensor = ScriptedSensor::new(&console.token(), "web-1");
    let request = raw(&console, ENROLL, None).json(&sensor.enroll_request());
    assert_eq!(outcome(request.header("x-forwarded-for", "192.0.2.2").send().unwrap()), "202");
    assert_eq!(console.sensor(&sensor.id()).address.unwrap(), "192.0.2.2");
}

#[test]
fn neither_strangers_at_its_address_nor_replays_of_its_request_starve_a_known_sensor() {
    let console = Console::start();
    post(&console, "settings", json!({ "requests_per_address": 3, "requests_per_fingerprint": 2 }));
    let sensor = ScriptedSensor::new(&console.token(), "web-1");
    let request = sensor.enroll_request();
    sensor.send(&request).unwrap();
    assert_eq!(code(sensor.send(&request)), "nonce_invalid");
    wait_until("the limit", || code(sensor.send(&request)) == "rate_limited");
    assert_eq!(code(ScriptedSensor::new(&console.token(), "new").enroll()), "rate_limited");

    console.decide(&sensor.id(), "approve", None);
    let sensor = sensor.certified();
    for _ in 0..5 {
        sensor.heartbeat().unwrap();
    }
}

#[test]
fn refusals_are_summed_into_few_entries_across_a_restart() {
    let (mut console, time) = Time::start(&[]);
    post(&console, "settings", json!({ "requests_per_address": 1 }));
    let sums = |console: &Console| {
        let entries = console.entries("access.refused");
        json!(Vec::from_iter(
            entries.iter().map(|entry| &entry.event().get::<AccessRefused>().unwrap().counts)
        ))
    };
    let knock = |console: &Console, times| {
        for _ in 0..times {
            let answer = raw(console, HEARTBEAT, None).send().unwrap();
            assert_eq!(outcome(answer), "401 certificate_required");
        }
    };
    knock(&console, 20);
    assert_eq!([(); 2].map(|()| junk(&console, "").status().as_u16()), [400, 429]);
    console.stop();
    time.serve(&mut console, &[]);
    knock(&console, 5);
    time.set(61);
    let first = json!({ "certificate_required": 25, "rate_limited": 1 });
    wait_until("the sum", || sums(&console) == json!([first]));

    // The next summary waits twice as long, and a restart does not shorten that wait.
    knock(&console, 1);
    console.stop();
    time.set(61 + 61);
    time.serve(&mut console, &[]);
    console.stop();
    time.serve(&mut console, &[]);
    knock(&console, 1);
    time.set(61 + 121);
    wait_until("the next sum", || sums(&console) == json!([first, { "certificate_required": 2 }]));
    console.audit();
}

#[test]
fn with_the_queue_the_rates_and_the_license_all_at_their_limits_trust_can_still_be_taken_away() {
    let console = Console::start();
    let (author, key) = (console.pin_author(None), operator(&console, "operator"));
    console.license(2);
    let first = ScriptedSensor::enrolled(&console, "first");
    waiting(ScriptedSensor::new(&console.token(), "queued"));
    post(&console, "settings", json!({ "queue_limit": 1 }));
    let spare = post(&console, "tokens", json!({ "name": "spare" }));
    let late = ScriptedSensor::new(spare["token"].as_str().unwrap(), "late");
    let full = problem(late.enroll());
    assert_eq!((full.status, &*full.code, full.retry_after_seconds), (429, "queue_full", Some(30)));
    let second = ScriptedSensor::enrolled(&console, "second");
    assert_eq!(
        code(ScriptedSensor::new(&console.approved_token(1), "x").enroll()),
        "node_limit_reached"
    );
    post(&console, "settings", json!({ "requests_per_address": 1, "requests_per_fingerprint": 1 }));
    wait_until("the rate limit", || code(late.enroll()) == "rate_limited");
    assert_eq!(get(&console, "fleet")["pending"], 1);

    console.unpin_author(&author, true);
    for route in [
        "tokens/spare/revoke",
        "api-keys/operator/revoke",
        "sensors/first/quarantine",
        "sensors/queued/deny",
        "sensors/second/revoke",
    ] {
        post(&console, route, json!({}));
    }
    assert_eq!(code(first.heartbeat()), "sensor_quarantined");
    assert_eq!(code(second.heartbeat()), "sensor_revoked");
    assert_eq!(code(try_post(&key, "tokens", json!({}))), "api_key_inactive");
    console.audit();
}
