//! Tokens, and the requests that wait for an operator.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sigledger_api::fleet::ConflictKind;
use sigledger_api::sensor::{EnrollRequest, Enrollment};
use sigledger_core::fleet::Stage;
use sigledger_tests::{Console, ScriptedSensor, problem, wait_until};

use crate::fleet_console::{DAY, Time, alerts, code, get, operator, post, refused, token, waiting};

fn queued(console: &Console, name: &str) -> ScriptedSensor {
    waiting(ScriptedSensor::new(&console.token(), name))
}

fn approve(console: &Console, sensor: &ScriptedSensor, on_conflict: &str) {
    post(
        console,
        &format!("sensors/{}/approve", sensor.id()),
        json!({ "on_conflict": on_conflict }),
    );
}

#[test]
fn a_reusable_token_passes_on_its_labels_and_owner_until_its_uses_or_730_days_are_up() {
    let (console, time) = Time::start(&[]);
    operator(&console, "sensor_owner");
    assert_eq!(
        refused(&console, "tokens", json!({ "ttl_seconds": 730 * DAY + 60 })),
        "out_of_range"
    );
    let terms = json!({
        "uses": 2, "ttl_seconds": 730 * DAY, "needs_approval": false,
        "owner": "sensor_owner", "labels": ["site-1"],
    });
    let [site, spare] = [(); 2].map(|()| token(&console, terms.clone()));
    let owner = get(&console, "tokens")["items"][0]["owner"].clone();
    for (name, day) in [("web-1", 0), ("web-2", 729)] {
        time.set(day * DAY);
        ScriptedSensor::new(&site, name).certified();
        let shown = get(&console, &format!("sensors/{name}"));
        assert!(owner.is_string());
        assert_eq!((&shown["labels"], &shown["owner"]), (&json!(["site-1"]), &owner));
    }
    assert_eq!(code(ScriptedSensor::new(&site, "web-3").enroll()), "token_spent");
    time.set(730 * DAY + 1);
    assert_eq!(code(ScriptedSensor::new(&spare, "web-3").enroll()), "token_expired");
    console.audit();
}

#[test]
fn a_bound_token_takes_over_its_sensor_even_when_the_license_is_full() {
    let console = Console::start();
    console.license(1);
    let old = ScriptedSensor::enrolled(&console, "web-1");
    console.label(&old.id(), &["web"]);
    assert_eq!(
        refused(&console, "tokens", json!({ "sensor": "web-1", "uses": 2 })),
        "out_of_range"
    );
    let new = waiting(ScriptedSensor::new(&token(&console, json!({ "sensor": "web-1" })), "web-1"));
    old.heartbeat().unwrap();
    post(&console, "sensors/web-1/approve", json!({}));
    let new = new.certified();
    assert_eq!(new.enroll().unwrap().sensor, old.id(), "a lost reply is repeated");
    new.heartbeat().unwrap();
    assert_eq!(code(old.heartbeat()), "identity_replaced");
    assert_eq!(code(old.enroll()), "identity_replaced");
    let record = get(&console, "sensors/web-1");
    assert_eq!(record["fingerprint"], json!(new.identity.public().fingerprint()));
    assert_eq!((&record["id"], &record["labels"]), (&json!(old.id()), &json!(["web"])));
    console.audit();
}

#[test]
fn a_request_to_take_over_a_sensor_that_has_been_revoked_since_is_told_so() {
    let console = Console::start();
    let old = ScriptedSensor::enrolled(&console, "web-1");
    let [early, late] = [(); 2].map(|()| token(&console, json!({ "sensor": "web-1" })));
    let early = waiting(ScriptedSensor::new(&early, "web-1"));
    console.decide(&early.id(), "approve", None);
    console.decide(&old.id(), "revoke", None);
    for sensor in [early, ScriptedSensor::new(&late, "web-1")] {
        assert_eq!(code(sensor.enroll()), "sensor_revoked");
    }
}

#[test]
fn reuse_of_a_spent_token_names_who_spent_it_and_is_listed_with_other_wrong_tokens() {
    let mut console = Console::start();
    let once = console.approved_token(1);
    let first = ScriptedSensor::new(&once, "first").certified();
    first.enroll().unwrap();
    assert!(alerts(&console).is_empty(), "its own retry is no reuse");

    let spender = format!("first (sensor {})", first.id());
    let second = ScriptedSensor::new(&once, "second");
    for _ in 0..2 {
        let refusal = problem(second.enroll());
        assert!(refusal.code == "token_spent" && refusal.detail.contains(&spender), "{refusal}");
    }
    let mut stranger = ScriptedSensor::new(&once, "stranger");
    stranger.token.key = second.identity.clone();
    assert_eq!(code(stranger.enroll()), "token_unknown");

    console.restart();
    let attempts = get(&console, "fleet/attempts");
    let row = |at: usize| {
        json!(
            ["name", "code", "count", "address", "spent_by"]
                .map(|field| &attempts["items"][at][field])
        )
    };
    assert_eq!(row(0), json!(["stranger", "token_unknown", 1, "127.0.0.1", null]));
    assert_eq!(row(1), json!(["second", "token_spent", 2, "127.0.0.1", first.id()]));
    assert_eq!(alerts(&console), ["token_reused"]);
    assert!(get(&console, "alerts").to_string().contains(&spender));
}

#[test]
fn the_queue_shows_name_fingerprint_address_and_token_and_no_entry_holds_the_address() {
    let console = Console::start();
    let made = post(&console, "tokens", json!({ "name": "rack 7" }));
    let sensor = waiting(ScriptedSensor::new(made["token"].as_str().unwrap(), "web-1"));
    let queue = get(&console, "sensors?status=pending");
    let shown = ["name", "fingerprint", "address", "token", "token_name", "conflicts"];
    let fingerprint = sensor.identity.public().fingerprint();
    assert_eq!(
        json!(shown.map(|field| &queue["items"][0][field])),
        json!(["web-1", fingerprint, "127.0.0.1", made["id"], "rack 7", []])
    );
    assert!(!get(&console, "entries").to_string().contains("127.0.0.1"));
}

#[test]
fn a_conflict_of_name_or_fingerprint_needs_a_choice_and_each_choice_does_what_it_says() {
    let console = Console::start();
    for kind in [ConflictKind::Name, ConflictKind::Fingerprint] {
        for (choice, old_is) in [
            ("keep_both", None),
            ("replace", Some("sensor_revoked")),
            ("merge", Some("identity_replaced")),
        ] {
            let old = ScriptedSensor::enrolled(&console, &format!("{kind:?}-{choice}"));
            console.label(&old.id(), &["web"]);
            let new = match kind {
                ConflictKind::Name => queued(&console, &old.name),
                _ => waiting(old.successor()),
            };
            let conflicts = console.sensor(&new.id()).conflicts;
            let found: Vec<_> =
                conflicts.into_iter().map(|conflict| (conflict.kind, conflict.sensor)).collect();
            assert_eq!(found, [(kind, old.id())]);
            let route = format!("sensors/{}/approve", old.name);
            assert_eq!(refused(&console, &route, json!({})), "conflict_needs_choice");

            approve(&console, &new, choice);
            let new = new.certified();
            new.heartbeat().unwrap();
            assert_eq!(old.heartbeat().err().as_ref().and_then(|error| error.code()), old_is);
            let record = new.enroll().unwrap().sensor;
            assert_eq!(record, if choice == "merge" { old.id() } else { new.id() });
            let inherits = choice == "merge" || kind == ConflictKind::Fingerprint;
            assert_eq!(console.sensor(&record).labels.len(), usize::from(inherits));
        }
    }
    console.audit();
}

#[test]
fn of_two_sensors_with_one_name_neither_is_replaced_on_a_guess() {
    let console = Console::start();
    let first = ScriptedSensor::enrolled(&console, "web");
    let second = ScriptedSensor::enrolled(&console, "web");
    queued(&console, "web");
    let mut choice = json!({ "on_conflict": "replace" });
    assert_eq!(refused(&console, "sensors/web/approve", choice.clone()), "conflict_needs_choice");
    choice["other"] = json!(second.id());
    post(&console, "sensors/web/approve", choice);
    first.heartbeat().unwrap();
    assert_eq!(code(second.heartbeat()), "sensor_revoked");
}

#[test]
fn a_bulk_approval_is_all_or_none_and_its_retry_gets_the_first_answer() {
    let mut console = Console::start();
    let old = ScriptedSensor::enrolled(&console, "c");
    let sensors = ["a", "b", "c"].map(|name| queued(&console, name));
    for (names, why) in [
        (json!(["a", "nobody"]), "not_found"),
        (json!(["a", old.id()]), "rule_broken"),
        (json!(["a", "b", "c"]), "conflict_needs_choice"),
        (json!([]), "json_invalid"),
    ] {
        assert_eq!(refused(&console, "fleet/approve", json!({ "sensors": names })), why);
    }
    let all = json!({ "sensors": ["a", "b", "c", sensors[0].id()], "on_conflict": "replace" });
    let send = |console: &Console| -> Value {
        console.api().append("/api/v1/fleet/approve", &all, Some("once")).unwrap()
    };
    let first = send(&console);
    assert_eq!(first["entries"], 4);
    let enrolled = sensors.map(ScriptedSensor::certified);
    console.restart();
    let again = send(&console);
    assert_eq!(
        (&again["entries"], &again["receipt"]["entry"]),
        (&json!(4), &first["receipt"]["entry"])
    );
    assert_eq!(console.entries("enrollment.approved").len(), enrolled.len());
    assert_eq!(console.sensor(&old.id()).status, Stage::Revoked);
    console.audit();
}

/// Asks to enroll with `wait` set, runs a step once the request is in the queue, and returns the
/// answer.
fn held(
    console: &mut Console,
    name: &str,
    meanwhile: fn(&mut Console),
) -> Result<Enrollment, String> {
    let sensor = ScriptedSensor::new(&console.token(), name);
    let request = EnrollRequest { wait: true, ..sensor.enroll_request() };
    let started = Instant::now();
    let asking = thread::spawn(move || sensor.send(&request));
    wait_until("the request", || get(console, "fleet")["pending"] == 1);
    assert!(!asking.is_finished());
    meanwhile(console);
    let answer = asking.join().unwrap();
    assert!(started.elapsed() < Duration::from_secs(10), "it was held to the end");
    answer.map_err(|error| error.code().unwrap().to_owned())
}

#[test]
fn a_long_poll_ends_on_an_approval_a_denial_and_sigterm() {
    let console = &mut Console::start();
    let approved =
        held(console, "a", |console| drop(post(console, "sensors/a/approve", json!({}))));
    assert!(approved.unwrap().grant.is_some());
    let denied = held(console, "b", |console| drop(post(console, "sensors/b/deny", json!({}))));
    assert_eq!(denied.unwrap_err(), "enrollment_denied");
    assert!(held(console, "c", Console::stop).unwrap().grant.is_none());
}
