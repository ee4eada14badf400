//! Sensors that talk to a different console at each step.

use std::time::{Duration, Instant};

use rcgen::CertificateParams;
use serde_json::json;
use sigledger_api::Closed;
use sigledger_api::dpop::Proof;
use sigledger_api::fleet::Liveness;
use sigledger_api::sensor::{HEARTBEAT, Heartbeat, Pulse, TOKEN, TokenRequest, Tokens};
use sigledger_core::{Checkpoint, Receipt};
use sigledger_host as host;
use sigledger_tests::{Console, Postgres, ScriptedSensor, Sensor, csr, problem, wait_until};

use crate::cluster::{alerts, init, race, sensor_url, serving, turn, wait_for_readiness};

/// Enrolls many sensors at once, each with a nonce from another console, and returns the code that
/// each gets.
fn enroll_at_once(consoles: &[Console; 3], token: &str, count: usize) -> Vec<String> {
    let prepare = |n: usize| {
        let mut sensor = ScriptedSensor::new(token, &format!("web-{count}-{n}"));
        turn(&mut sensor, &consoles[n % 3]);
        let request = sensor.enroll_request();
        turn(&mut sensor, &consoles[(n + 1) % 3]);
        (sensor, request)
    };
    let mut codes = race(&Vec::from_iter((0..count).map(prepare)), |(sensor, request)| {
        sensor.send(request).map_or_else(|error| error.code().unwrap().into(), |_| "ok".to_owned())
    });
    codes.sort();
    codes
}

#[test]
fn a_token_and_the_node_limit_hold_when_raced_across_consoles() {
    let server = Postgres::shared();
    let consoles = serving(&[&server], &[]);
    let codes = enroll_at_once(&consoles, &consoles[0].approved_token(1), 20);
    assert_eq!(codes.iter().filter(|code| *code == "ok").count(), 1, "{codes:?}");
    assert!(codes[1..].iter().all(|code| code.starts_with("token_")), "{codes:?}");

    consoles[1].license(4);
    let codes = enroll_at_once(&consoles, &consoles[2].approved_token(30), 21);
    assert_eq!(codes, [&["node_limit_reached"; 18][..], &["ok"; 3]].concat());
    assert_eq!(consoles[0].entries("sensor.enrolled").len(), 4);
    consoles[1].audit();
}

#[test]
fn a_revocation_through_one_console_closes_the_connections_to_all_within_a_second() {
    let server = Postgres::shared();
    let consoles: [_; 3] = serving(&[&server], &[]);
    let mut sensor = ScriptedSensor::enrolled(&consoles[0], "web-1");
    let mut open = consoles.each_ref().map(|console| {
        turn(&mut sensor, console);
        let client = sensor.client();
        client.post::<Pulse>(HEARTBEAT, &Heartbeat::default()).unwrap();
        let mut live = client.live(client.dial().unwrap()).unwrap();
        live.news().unwrap();
        (client, live)
    });
    consoles[1].decide(&sensor.id(), "revoke", None);
    let revoked = Instant::now();
    for (_, live) in &mut open {
        assert_eq!(live.news(), Err(Closed::ByConsole(4403, "sensor_revoked".into())));
    }
    assert!(revoked.elapsed() < Duration::from_secs(1), "{:?}", revoked.elapsed());
    for (client, _) in &open {
        assert_eq!(
            problem(client.post::<Pulse>(HEARTBEAT, &Heartbeat::default())).code,
            "sensor_revoked"
        );
    }
}

#[test]
fn no_console_serves_an_older_checkpoint_than_another_has_acknowledged_even_after_a_pause() {
    let server = Postgres::shared();
    let [mut first, second] = serving(&[&server], &[]);
    let mut sensor = ScriptedSensor::enrolled(&first, "web-1");
    turn(&mut sensor, &second);
    let client = sensor.client();
    for round in 0..20 {
        second.pause(round % 5 == 0);
        if round == 10 {
            first.rotate_key("0s");
        }
        let seen = first.record("news").index + 1;
        second.pause(false);
        let pulse: Pulse =
            client.post(HEARTBEAT, &Heartbeat { seen, ..Heartbeat::default() }).unwrap();
        let head =
            Checkpoint::parse(&pulse.checkpoint).unwrap().verify(first.vkey()).unwrap().head();
        assert_eq!(head.size, seen);
    }
    second.record("under the new key").verify(first.vkey()).unwrap();
    let vkey = || std::fs::read_to_string(second.dir().join("ledger.vkey")).unwrap();
    wait_until("the new key's file", || vkey().trim() == first.vkey().to_string());
    first.audit();
}

#[test]
fn a_nonce_a_proof_and_an_idempotency_key_each_work_once_across_all_consoles() {
    const EDGE: &str = "https://edge.example";
    let server = Postgres::shared();
    let consoles: [_; 2] = serving(&[&server], &["--token-url", EDGE]);
    let mut sensor = ScriptedSensor::new(&consoles[0].approved_token(1), "web-1");
    let request = sensor.enroll_request();
    sensor.send(&request).unwrap();
    turn(&mut sensor, &consoles[1]);
    assert_eq!(problem(sensor.send(&request)).code, "nonce_invalid");

    let http =
        reqwest::blocking::Client::builder().tls_danger_accept_invalid_certs(true).build().unwrap();
    let post = |console, path| http.post(format!("{}{path}", sensor_url(console)));
    let prove = |path, token| {
        Proof::new("POST", &format!("{EDGE}{path}"), token, host::now())
            .unwrap()
            .sign(&sensor.identity)
    };
    let csr = csr(sensor.nonce().as_str(), &sensor.key, CertificateParams::default());
    let ask = post(&consoles[0], TOKEN).header("dpop", prove(TOKEN, None));
    let tokens: Tokens =
        ask.json(&TokenRequest::Certificate { csr }).send().unwrap().json().unwrap();
    let beat = |console, proof: &str| {
        let beat = post(console, HEARTBEAT).header("dpop", proof).json(&Heartbeat::default());
        beat.header("authorization", format!("DPoP {}", tokens.access_token)).send().unwrap()
    };
    let proof = prove(HEARTBEAT, Some(&tokens.access_token));
    assert_eq!(beat(&consoles[1], &proof).status(), 200);
    assert!(beat(&consoles[0], &proof).text().unwrap().contains("dpop_replayed"));

    let event = json!({ "source": "tests", "name": "once", "data": {} });
    let receipts: Vec<Receipt> = race(&consoles, |console| {
        console.api().append("/api/v1/events", &event, Some("key")).unwrap()
    });
    assert_eq!((&receipts[0], consoles[0].entries("event.recorded").len()), (&receipts[1], 1));
}

#[test]
fn a_sensor_has_every_address_from_its_token_and_each_console_knows_where_it_is() {
    let server = Postgres::shared();
    let mut consoles: [_; 3] = init(&[&server]);
    let all = consoles.each_ref().map(sensor_url).join(",");
    consoles.iter_mut().for_each(|console| console.serve(&["--sensor-url", &all]));
    let [mut first, second, third] = consoles;
    let sensor = Sensor::enrolled(&third);
    let (id, mut running) = (sensor.id(), sensor.run());
    assert_eq!(sensor.status().json()["urls"], json!(all.split(',').collect::<Vec<_>>()));
    let is_there = || {
        Some(third.sensor(&id))
            .is_some_and(|view| view.connected && view.liveness == Some(Liveness::Online))
    };
    wait_until("the third to hear of it", is_there);

    first.kill();
    running.wait_for_text(&format!("{} is used", sensor_url(&second)));
    third.decide(&id, "renew", None);
    wait_until("the renewal", || third.history(&id).contains(&"sensor.certificate_activated"));
    assert_eq!(alerts(&third), "[]");
    third.decide(&id, "revoke", None);
    sensor.wait_for_status("revoked");
}

#[test]
fn copies_of_a_sensor_that_report_to_different_consoles_are_one_alert() {
    let server = Postgres::shared();
    let [first, second] = serving(&[&server], &[]);
    let sensor = Sensor::enrolled(&first);
    let copy = sensor.cloned();
    let mut connect = copy.command(&["connect", "--url", &sensor_url(&second)]);
    sigledger_tests::Process::start(&mut connect).wait().succeeds();
    let _running = [&sensor, &copy].map(|sensor| {
        sigledger_tests::Process::start(&mut sensor.command(&["run", "--heartbeat", "1500ms"]))
    });
    for console in [&first, &second] {
        wait_until("the alert", || alerts(console).matches("sensor_cloned").count() == 1);
    }
}

#[test]
fn a_console_that_waits_for_its_passphrase_shows_no_checkpoint_that_may_be_old() {
    let server = Postgres::shared();
    let [mut first, mut locked] = init(&[&server]);
    std::fs::write(locked.scratch().join("phrase"), "a long enough pass phrase").unwrap();
    locked
        .cli(&["seal", "passphrase", "--dir", "data", "--new-passphrase-file", "phrase"])
        .succeeds();
    first.cli(&["serve", "--dir", "data"]).fails_with("use the newest copy");
    std::fs::copy(locked.dir().join("seal.key"), first.dir().join("seal.key")).unwrap();
    first.serve(&["--passphrase-file", locked.scratch().join("phrase").to_str().unwrap()]);
    locked.serve(&[]);
    let mut sensor = ScriptedSensor::enrolled(&first, "web-1");
    turn(&mut sensor, &locked);
    assert_eq!(problem(sensor.heartbeat()).code, "locked");
    locked.cli(&["unlock", "--passphrase-file", "phrase"]).succeeds();
    wait_for_readiness(&locked, "ready");
    sensor.heartbeat().unwrap();
}
