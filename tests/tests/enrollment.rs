//! Enrollment on a real console, from a token to a certificate.

use std::sync::{Arc, Barrier};
use std::thread;

use rcgen::{
    BasicConstraints, CertificateParams, ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose,
};
use sigledger_api::fleet::NewToken;
use sigledger_api::sensor::{self, EnrollRequest};
use sigledger_api::{Decision, EnrollmentToken};
use sigledger_core::fleet::Stage;
use sigledger_core::{Receipt, SecretKey};
use sigledger_host as host;
use sigledger_tests::{
    Connection, Console, Relay, ScriptedSensor, Sensor, csr, problem, wait_until,
};

#[test]
fn a_sensor_waits_for_approval_then_enrolls_and_reports() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let enroll = sensor.request(&console.token(), &["--name", "web-1"]);
    let id = sensor.id();
    let waiting = console.sensor(&id);
    assert_eq!((waiting.status, waiting.name.as_str()), (Stage::Pending, "web-1"));
    assert!(enroll.stdout().contains(&waiting.fingerprint.to_string()));
    sensor.wait_for_status("enrolling");

    console.decide(&id, "approve", None);
    enroll.wait().succeeds();
    let own = &sensor.wait_for_status("enrolled")["certificate"];
    assert_eq!(*own, serde_json::to_value(console.sensor(&id).certificate).unwrap());

    let _run = sensor.run();
    wait_until("a heartbeat", || console.sensor(&id).last_seen.is_some());
    let history = ["enrollment.requested", "enrollment.approved", "sensor.enrolled"];
    assert_eq!(console.history(&id), history);
    console.audit();
}

#[test]
fn a_token_made_with_no_approval_is_itself_the_approval() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let printed = console.cli(&["token", "create", "--no-approval", "--json"]).succeeds().stdout;
    sensor.enroll(printed, &[]).wait().succeeds();
    assert_eq!(console.history(&sensor.id()), ["enrollment.requested", "sensor.enrolled"]);
    let host_name = rustix::system::uname().nodename().to_str().unwrap().to_owned();
    assert_eq!(console.sensor(&sensor.id()).name.as_str(), host_name);
    console.audit();
}

#[test]
fn a_denied_sensor_is_told_why_and_needs_a_new_token() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let reusable = console.create_token(&NewToken { uses: Some(5), ..NewToken::default() }).token;
    let enroll = sensor.request(&reusable, &[]);
    let denied = sensor.id();
    console.decide(&denied, "deny", Some("not one of ours"));
    enroll.wait().fails_with("not one of ours");
    sensor.wait_for_status("denied");

    sensor.enroll(&reusable, &[]).wait().fails_with("denied");
    assert_eq!(console.entries("enrollment.requested").len(), 1);
    sensor.enroll(console.approved_token(1), &[]).wait().succeeds();
    assert_ne!(sensor.id(), denied);
    console.audit();
}

#[test]
fn a_bad_token_is_named_changes_nothing_and_does_not_block_a_good_one() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let expired = console.create_token(&NewToken { ttl_seconds: Some(1), ..NewToken::default() });
    let revoked = console.create_token(&NewToken::default());
    let revoke = format!("/api/v1/tokens/{}/revoke", revoked.id);
    let _: Receipt = console.api().append(&revoke, &Decision::default(), None).unwrap();
    let key = SecretKey::from_seed(&[7; 32]);
    let unknown = EnrollmentToken { key, ..revoked.token.parse().unwrap() }.reveal();
    wait_until("the token to expire", || host::now() > expired.expires_at);

    let size = console.size();
    for (token, code) in [
        (&expired.token, "token_expired"),
        (&revoked.token, "token_revoked"),
        (&unknown, "token_unknown"),
    ] {
        let refusal = problem(ScriptedSensor::new(token, "web-1").enroll());
        assert_eq!((refusal.status, refusal.code.as_str()), (403, code));
        sensor.enroll(token, &[]).wait().fails_with(code);
    }
    assert_eq!(console.size(), size);
    sensor.enroll(console.approved_token(1), &[]).wait().succeeds();
}

#[test]
fn a_bad_request_gets_a_problem_document_and_changes_nothing() {
    let console = Console::start();
    let sensor = ScriptedSensor::new(&console.approved_token(1), "web-1");
    let (size, tls) = (console.size(), Arc::new(sensor.tls()));
    let plain = CertificateParams::default;
    for bad in [
        "not a request".to_owned(),
        "-----BEGIN CERTIFICATE REQUEST-----\nAAAA\n-----END CERTIFICATE REQUEST-----\n".to_owned(),
        csr("another-name", &sensor.key, plain()),
        csr("web-1", &KeyPair::generate().unwrap(), plain()),
    ] {
        let request = EnrollRequest { csr: bad.clone(), ..sensor.enroll_request() };
        let (status, refusal) = Connection::open(&console, &tls).post(sensor::ENROLL, &request);
        assert_eq!((status, refusal["code"].as_str()), (400, Some("csr_invalid")), "{bad}");
    }
    for bad in ["", "{\"csr\":", "{}"] {
        let (status, refusal) = Connection::open(&console, &tls).post_text(sensor::ENROLL, bad);
        assert_eq!((status, refusal["code"].as_str()), (400, Some("json_invalid")), "{bad}");
    }
    let mut forged = serde_json::to_value(sensor.enroll_request()).unwrap();
    forged["statements"][0]["sig"] = forged["statements"][1]["sig"].clone();
    let (_, refusal) = Connection::open(&console, &tls).post(sensor::ENROLL, &forged);
    assert_eq!(refusal["rule"], "statement-signature", "{refusal}");

    assert_eq!(console.size(), size);
    assert!(sensor.enroll().unwrap().grant.is_some());
}

#[test]
fn a_replayed_nonce_is_refused_and_changes_nothing() {
    let console = Console::start();
    let sensor = ScriptedSensor::new(&console.token(), "web-1");
    let request = sensor.enroll_request();
    assert!(sensor.send(&request).unwrap().grant.is_none());
    console.decide(&sensor.id(), "approve", None);
    let size = console.size();
    assert_eq!(problem(sensor.send(&request)).code, sensor::NONCE_INVALID);
    assert_eq!(console.size(), size);
}

#[test]
fn a_lost_reply_gives_the_same_identity_and_one_entry() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let (relay, token) = (Relay::to(&console), console.approved_token(1));
    relay.lose_reply_to(&console, "sensor.enrolled");
    sensor.enroll(&token, &["--url", &relay.url()]).wait().succeeds();
    assert_eq!(relay.lost(), 1);
    assert_eq!(console.history(&sensor.id()), ["enrollment.requested", "sensor.enrolled"]);

    let size = console.size();
    Sensor::default().enroll(&token, &[]).wait().fails_with("token_spent");
    assert_eq!(console.size(), size);
    console.audit();
}

#[test]
fn a_sensor_killed_before_the_reply_resumes_with_the_same_keys() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let (relay, token) = (Relay::to(&console), console.approved_token(1));
    relay.break_at(&console, "sensor.enrolled");
    let enroll = sensor.enroll(&token, &["--url", &relay.url()]);
    wait_until("the reply to be lost", || relay.lost() > 0);
    enroll.kill();
    let (id, size) = (sensor.id(), console.size());
    sensor.wait_for_status("enrolling");

    sensor.enroll(&token, &[]).wait().succeeds();
    assert_eq!((sensor.id(), console.size()), (id, size));
    sensor.heartbeat_with(&sensor.file("client.pem")).unwrap();
}

#[test]
fn a_known_identity_gets_no_second_certificate_for_another_key_or_token() {
    let console = Console::start();
    let mut sensor = ScriptedSensor::new(&console.approved_token(5), "web-1");
    let first = sensor.enroll().unwrap().grant.unwrap().certificate;
    let (other_token, size) = (console.approved_token(1), console.size());
    let key = std::mem::replace(&mut sensor.key, KeyPair::generate().unwrap());
    assert_eq!(problem(sensor.enroll()).code, "already_enrolled");
    (sensor.key, sensor.token) = (key, other_token.parse().unwrap());
    assert_eq!(sensor.enroll().unwrap().grant.unwrap().certificate, first);
    assert_eq!(console.size(), size);
}

#[test]
fn of_twenty_sensors_that_race_for_one_token_exactly_one_enrolls() {
    let console = Console::start();
    let token = console.approved_token(1);
    let sensors: Vec<_> = (0..20).map(|_| Sensor::default()).collect();
    let racers: Vec<_> = sensors.iter().map(|sensor| sensor.enroll(&token, &[])).collect();
    let losers = racers.into_iter().map(|racer| racer.wait()).filter(|end| end.code != Some(0));
    let refused: Vec<_> = losers.map(|loser| loser.fails_with("token_spent")).collect();
    assert_eq!(refused.len(), 19);
    assert_eq!(console.entries("enrollment.requested").len(), 1);
    assert_eq!(console.entries("sensor.enrolled").len(), 1);
    console.audit();
}

/// Processes start too slowly to be sure of landing in one commit, so these requests come from
/// threads that are released together.
#[test]
fn of_twenty_requests_at_one_moment_exactly_one_enrolls() {
    let console = Console::start();
    let (token, start) = (console.approved_token(1), Barrier::new(20));
    let race = |sensor: ScriptedSensor, request: EnrollRequest| {
        let mut connection = Connection::open(&console, &Arc::new(sensor.tls()));
        connection.post(sensor::NONCE, &serde_json::json!({}));
        let start = &start;
        move || {
            start.wait();
            connection.post(sensor::ENROLL, &request).1
        }
    };
    let sensors = (0..20).map(|_| ScriptedSensor::new(&token, "web"));
    let racers: Vec<_> =
        sensors.map(|s| (s.enroll_request(), s)).map(|(r, s)| race(s, r)).collect();
    let answers: Vec<_> = thread::scope(|scope| {
        let running: Vec<_> = racers.into_iter().map(|racer| scope.spawn(racer)).collect();
        running.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    assert_eq!(answers.iter().filter(|answer| answer["grant"].is_object()).count(), 1);
    assert_eq!(answers.iter().filter(|answer| answer["code"] == "token_spent").count(), 19);
}

#[test]
fn a_request_for_extra_names_and_powers_gets_a_plain_client_certificate() {
    let console = Console::start();
    let sensor = ScriptedSensor::new(&console.approved_token(1), "web-1");
    let mut greedy =
        CertificateParams::new(["console.example".into(), "127.0.0.1".into()]).unwrap();
    greedy.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    greedy.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    greedy.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    let request =
        EnrollRequest { csr: csr("web-1", &sensor.key, greedy), ..sensor.enroll_request() };
    let grant = sensor.send(&request).unwrap().grant.unwrap();

    let (_, pem) = x509_parser::pem::parse_x509_pem(grant.certificate.as_bytes()).unwrap();
    let certificate = pem.parse_x509().unwrap();
    assert!(!certificate.is_ca());
    assert!(certificate.subject_alternative_name().unwrap().is_none());
    let names: Vec<_> =
        certificate.subject().iter_common_name().map(|name| name.as_str()).collect();
    assert_eq!(names, [Ok("web-1")]);
    let usage = certificate.key_usage().unwrap().unwrap().value;
    assert!(usage.digital_signature() && !usage.key_cert_sign() && !usage.crl_sign());
    let purposes = certificate.extended_key_usage().unwrap().unwrap().value;
    assert!(purposes.client_auth && !purposes.server_auth && !purposes.any);
    let issued_at = grant.receipt.verify(console.vkey()).unwrap().entry.body().at;
    let life = certificate.validity().not_after.timestamp() - (issued_at.millis() / 1000) as i64;
    assert!((30 * 86_400 - 60..=30 * 86_400).contains(&life), "{life}");
    console.audit();
}
