//! The sensors that the sensor listener refuses.

use std::sync::Arc;

use rcgen::KeyPair;
use sigledger_api::sensor::{self, Grant, Heartbeat};
use sigledger_api::{ClientError, Closed, EnrollmentToken, Live};
use sigledger_core::SecretKey;
use sigledger_host as host;
use sigledger_tests::{Connection, Console, ScriptedSensor, Sensor, problem, wait_until};

/// Sends a heartbeat, and returns the problem code if it is refused.
fn refusal(connection: &mut Connection) -> Option<String> {
    let (status, answer) = connection.post(sensor::HEARTBEAT, &Heartbeat::default());
    (status != 200).then(|| answer["code"].as_str().unwrap().to_owned())
}

fn live(sensor: &ScriptedSensor) -> Result<Live, ClientError> {
    let client = sensor.client();
    client.live(client.dial()?)
}

#[test]
fn a_revoked_sensor_is_refused_on_an_open_connection() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let mut open = Connection::open(&console, &Arc::new(sensor.tls()));
    assert_eq!(refusal(&mut open), None);
    console.decide(&sensor.id(), "revoke", None);
    assert_eq!(refusal(&mut open).unwrap(), sensor::SENSOR_REVOKED);
}

#[test]
fn revocation_and_quarantine_close_an_open_websocket_and_refuse_the_next() {
    let console = Console::start();
    for (action, code) in
        [("revoke", sensor::SENSOR_REVOKED), ("quarantine", sensor::SENSOR_QUARANTINED)]
    {
        let sensor = ScriptedSensor::enrolled(&console, action);
        let mut open = live(&sensor).unwrap();
        assert!(!open.news().unwrap().renew);
        console.decide(&sensor.id(), action, None);
        assert_eq!(open.news(), Err(Closed::ByConsole(sensor::CLOSED_UNTRUSTED, code.into())));
        assert_eq!(problem(live(&sensor)).code, code);
    }
}

#[test]
fn a_revoked_sensor_is_refused_on_a_resumed_session() {
    let console = Console::start();
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let tls = Arc::new(sensor.tls());
    assert_eq!(refusal(&mut Connection::open(&console, &tls)), None);
    let mut before = Connection::open(&console, &tls);
    assert_eq!((refusal(&mut before), before.resumed()), (None, true));

    console.decide(&sensor.id(), "revoke", None);
    let mut after = Connection::open(&console, &tls);
    assert_eq!(refusal(&mut after).unwrap(), sensor::SENSOR_REVOKED);
    assert!(after.resumed());
}

#[test]
fn no_certificate_of_a_revoked_sensor_works_even_after_a_restart() {
    let mut console = Console::start();
    let bystander = ScriptedSensor::enrolled(&console, "web-2");
    let mut replaced = ScriptedSensor::enrolled(&console, "web-1");
    let mut current = replaced.renew().unwrap();
    current.heartbeat().unwrap();
    let unused = current.renew().unwrap();
    console.decide(&current.id(), "revoke", None);
    let renewal = current.renew_request(&KeyPair::generate().unwrap());

    let all_are_refused = |console: &Console| {
        let size = console.size();
        for holder in [&replaced, &current, &unused] {
            assert_eq!(problem(live(holder)).code, sensor::SENSOR_REVOKED);
            assert_eq!(problem(holder.heartbeat()).code, sensor::SENSOR_REVOKED);
            let renewed = holder.client().post::<Grant>(sensor::RENEW, &renewal);
            assert_eq!(problem(renewed).code, sensor::SENSOR_REVOKED);
        }
        bystander.heartbeat().unwrap();
        assert_eq!(console.size(), size);
    };
    all_are_refused(&console);
    console.restart();
    all_are_refused(&console);
    console.kill();
    console.serve(&[]);
    all_are_refused(&console);
    console.audit();
}

#[test]
fn a_revoked_sensor_cannot_collect_its_certificate_again() {
    let console = Console::start();
    let sensor = ScriptedSensor::new(&console.approved_token(1), "web-1");
    sensor.enroll().unwrap();
    console.decide(&sensor.id(), "revoke", None);
    assert_eq!(problem(sensor.enroll()).code, sensor::SENSOR_REVOKED);
}

#[test]
fn a_running_sensor_that_is_revoked_says_why_and_stays_stopped() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let run = sensor.run();
    console.decide(&sensor.id(), "revoke", Some("stolen \u{1b}[2J laptop"));
    let said = run.wait().fails_with("stolen").stderr;
    assert!(!said.contains('\u{1b}'), "{said:?}");
    assert!(sensor.wait_for_status("revoked")["detail"].as_str().unwrap().contains("laptop"));
    assert!(!sensor.dir().join("client.pem").exists());
    console.audit();

    console.stop();
    sensor.run().wait().fails_with("revoked");
}

#[test]
fn a_revoked_sensor_does_not_return_on_its_reusable_token() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let reusable = console.approved_token(10);
    sensor.enroll(&reusable, &[]).wait().succeeds();
    let revoked = sensor.id();
    console.decide(&revoked, "revoke", None);
    sensor.enroll(&reusable, &[]).wait().fails_with("revoked");

    // A failed enrollment with another token does not make the sensor forget its revocation either.
    let key = SecretKey::from_seed(&[7; 32]);
    let unknown = EnrollmentToken { key, ..reusable.parse().unwrap() }.reveal();
    sensor.enroll(unknown, &[]).wait().fails_with("token_unknown");
    sensor.enroll(&reusable, &[]).wait().fails_with("revoked");
    assert_eq!(console.entries("enrollment.requested").len(), 1);

    sensor.enroll(console.approved_token(1), &[]).wait().succeeds();
    assert_ne!(sensor.id(), revoked);
    let token = console.sensor(&revoked).token.unwrap();
    assert!(sensor.file(&format!("previous/{token}.json")).contains("revoked"));
    console.audit();
}

#[test]
fn a_heartbeat_with_no_client_certificate_is_refused() {
    let console = Console::start();
    let refusal = problem(ScriptedSensor::new(&console.token(), "web-1").heartbeat());
    assert_eq!((refusal.status, refusal.code.as_str()), (401, "certificate_required"));
}

#[test]
fn a_certificate_from_the_ca_that_the_ledger_no_longer_holds_is_refused() {
    let console = Console::start();
    let mut first = ScriptedSensor::enrolled(&console, "web-1");
    let mut open = Connection::open(&console, &Arc::new(first.tls()));
    assert_eq!(refusal(&mut open), None);
    let (never_used, latest) = (first.renew().unwrap(), first.renew().unwrap());
    assert_eq!(problem(never_used.heartbeat()).code, sensor::CERTIFICATE_REPLACED);
    latest.heartbeat().unwrap();
    assert_eq!(refusal(&mut open).unwrap(), sensor::CERTIFICATE_REPLACED);
}

#[test]
fn a_certificate_that_expires_is_refused_on_an_open_connection() {
    let console = Console::start();
    console.set_certificate_seconds(5);
    let sensor = ScriptedSensor::enrolled(&console, "web-1");
    let end = console.sensor(&sensor.id()).certificate.unwrap().not_after;
    let mut open = Connection::open(&console, &Arc::new(sensor.tls()));
    wait_until("a refusal", || refusal(&mut open).is_some());
    assert!(host::now() >= end);
    assert_eq!(refusal(&mut open).unwrap(), sensor::CERTIFICATE_EXPIRED);
}
