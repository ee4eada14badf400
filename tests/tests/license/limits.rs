use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use serde_json::json;
use sigledger_host as host;
use sigledger_tests::{Console, ScriptedSensor, problem, wait_until};

use crate::license::{DAY, bundle, import, pin, status, with_vendor_key};

#[test]
fn twenty_sensors_race_for_three_nodes_and_three_enroll() {
    let console = with_vendor_key();
    // The plan's name alone would allow 500 nodes.
    import(&console, &bundle(1, json!({ "max_protected_nodes": 3 }))).succeeds();
    let token = console.approved_token(30);
    let sensors: Vec<_> =
        (0..20).map(|n| ScriptedSensor::new(&token, &format!("web-{n}"))).collect();
    let start = Barrier::new(sensors.len());
    let outcomes: Vec<_> = thread::scope(|scope| {
        let race = |sensor: &ScriptedSensor| {
            let request = sensor.enroll_request();
            start.wait();
            sensor.send(&request)
        };
        let threads: Vec<_> =
            sensors.iter().map(|sensor| scope.spawn(move || race(sensor))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let (won, lost): (Vec<_>, Vec<_>) =
        sensors.iter().zip(outcomes).partition(|(_, outcome)| outcome.is_ok());
    assert_eq!((won.len(), console.entries("sensor.enrolled").len()), (3, 3));
    assert!(lost.iter().all(|(_, outcome)| problem(outcome.clone()).code == "node_limit_reached"));
    assert!(console.cli(&["license", "status"]).succeeds().stdout.contains("3 used, 3 allowed"));

    // A full license spends no token, and a revocation makes room.
    let size = console.size();
    assert_eq!(problem(ScriptedSensor::new(&token, "late").enroll()).code, "node_limit_reached");
    assert_eq!(console.size(), size);
    console.decide(&won[0].0.id(), "revoke", None);
    assert!(lost[0].0.enroll().unwrap().grant.is_some());
    console.audit();
}

#[test]
fn in_the_grace_period_everything_works_with_a_warning() {
    let console = with_vendor_key();
    import(&console, &bundle(1, json!({ "valid_until": host::now() - DAY }))).succeeds();
    ScriptedSensor::enrolled(&console, "web-1").renew().unwrap().heartbeat().unwrap();
    let shown = console.cli(&["license", "status"]).succeeds();
    assert!(
        shown.stdout.contains("grace") && shown.stderr.contains("warning: The license expired at")
    );
    wait_until("the alert in the log", || console.logs().contains("license_in_grace"));
    console.audit();
}

#[test]
fn an_expired_license_stops_new_enrollments_and_touches_no_certificate() {
    let console = Console::start();
    let [mut kept, retired] =
        ["kept", "retired"].map(|name| ScriptedSensor::enrolled(&console, name));
    pin(&console);
    let end = host::now() + Duration::from_secs(4);
    let terms = json!({ "valid_until": end, "grace_until": end, "max_protected_nodes": 1 });
    import(&console, &bundle(1, terms)).succeeds();

    // The console records the lapse by itself, without any request.
    wait_until("the lapse", || !console.entries("license.lapsed").is_empty());
    assert_eq!(status(&console)["status"], "expired");
    let new = ScriptedSensor::new(&console.approved_token(1), "new");
    assert_eq!(problem(new.enroll()).code, "license_required");
    kept.heartbeat().unwrap();
    kept.renew().unwrap().heartbeat().unwrap();
    console.decide(&retired.id(), "revoke", None);
    assert_eq!(problem(retired.heartbeat()).code, "sensor_revoked");

    import(&console, &bundle(2, json!({}))).succeeds();
    assert!(new.enroll().unwrap().grant.is_some());
    console.audit();
}

#[test]
fn allowed_roles_limit_grants_and_never_lock_out_the_admin() {
    let console = with_vendor_key();
    import(&console, &bundle(1, json!({ "allowed_roles": ["manager", "unheard-of"] }))).succeeds();
    for role in ["viewer", "operator"] {
        console.cli(&["operator", "create", role, "--role", role]).succeeds();
    }
    for role in ["analyst", "sensor_owner", "admin"] {
        console.cli(&["operator", "create", "x", "--role", role]).fails_with("role_not_licensed");
        console.cli(&["operator", "set-role", "viewer", role]).fails_with("role_not_licensed");
    }
    console.cli(&["api-key", "create", "x", "--role", "analyst"]).fails_with("role_not_licensed");
    console.cli(&["api-key", "create", "the admin's next"]).succeeds();
    import(&console, &bundle(2, json!({ "allowed_roles": null }))).succeeds();
    console.cli(&["operator", "create", "x", "--role", "admin"]).succeeds();
    console.audit();
}
