//! Labels, assignment and enforcement, on real sensors.

use std::thread;

use serde_json::{Value, json};
use sigledger_api::fleet::NewToken;
use sigledger_api::sensor::{Challenge, ENROLL, Enrollment, NONCE, REPORT, Report};
use sigledger_core::Statement;
use sigledger_core::policy::{AppliedClaim, Mode};
use sigledger_tests::{Console, ScriptedSensor, Sensor, problem, wait_until};

use crate::cli_policy::{B, Desk};

const BY_LABEL: &str = "/api/v1/fleet/enforcement";

#[test]
fn a_pack_goes_from_its_author_to_enforcement_on_a_sensor_and_back_to_an_older_version() {
    let desk = Desk::signed();
    desk.run("policy publish rules").succeeds();
    desk.write("rules/b.yml", "b: 2\n");
    desk.offline("policy sign rules --yes --key policy.key --version 2").succeeds();
    desk.run("policy publish rules").succeeds();
    let sensor = enrolled(&desk, "web-1", "--label web --label env=prod");
    let _running = sensor.run();

    assert!(desk.text("policy assign base --label web").contains("version 2 of base"));
    settle(&desk, "web-1");
    assert_eq!(sensor.file("policy/current/b.yml"), "b: 2\n");
    desk.run("policy enforce enforced --sensor web-1").fails_with("the step after observe");
    for mode in ["enforce_ready", "enforced"] {
        desk.run(&format!("policy enforce {mode} --sensor web-1")).succeeds();
        settle(&desk, "web-1");
    }
    desk.run("policy assign base --version 1 --sensor web-1 --reason noisy").succeeds();
    settle(&desk, "web-1");
    assert_eq!(sensor.file("policy/current/b.yml"), B);

    for (command, expected) in [
        ("sensor list", &["applied (base v1)", "enforced", "env=prod, web"][..]),
        ("sensor show web-1", &["version 1 of base, for sensor:", "env=prod, web"]),
        ("token list", &["env=prod, web"]),
        ("policy list", &["base  2"]),
        ("policy show base", &["sensor:"]),
        ("log list", &["team, offline custody", "version 2, to label:web", ", enforce_ready"]),
    ] {
        let printed = desk.text(command);
        assert!(expected.iter().all(|text| printed.contains(text)), "{printed}");
    }
    desk.console.audit();
}

#[test]
fn enforcing_a_label_changes_no_sensor_while_one_is_refused() {
    let desk = Desk::signed();
    desk.run("policy publish rules").succeeds();
    desk.run("policy enforce enforce_ready --label web").fails_with("no enrolled sensor");
    let [up, _down] = ["up", "down"].map(|name| enrolled(&desk, name, "--label web"));
    let _running = up.run();
    desk.run("policy assign base --label web").succeeds();
    settle(&desk, "up");

    let size = desk.console.size();
    let table = desk.run("policy enforce enforce_ready --label web").fails_with("1 of 2").stdout;
    assert!(!table.contains("Nothing was changed"), "{table}");
    let row = |name| table.lines().find(|row| row.split_whitespace().nth(1) == Some(name)).unwrap();
    assert!(row("up").contains("stays in observe"), "{table}");
    assert!(row("down").contains("has not applied"), "{table}");
    let page =
        desk.run("policy enforce enforce_ready --label web --json").fails_with("none was").json();
    let down =
        page["items"].as_array().unwrap().iter().find(|item| item["name"] == "down").unwrap();
    assert_eq!(down["outcome"], "refused");
    assert_eq!(down["problem"]["rule"], "enforcement-needs-healthy-trust");
    let body = json!({ "label": "web", "mode": "enforce_ready" });
    let refusal = problem(desk.console.api().post::<Value>(BY_LABEL, &body));
    assert_eq!(refusal.status, 409);
    assert!(refusal.detail.contains("down has not applied"), "{refusal}");
    assert_eq!(desk.console.size(), size);

    desk.run("sensor label down db").succeeds();
    assert_eq!(desk.json("sensor list --label db")["items"][0]["name"], "down");
    let raised = desk.run("policy enforce enforce_ready --label web").succeeds();
    assert!(raised.stdout.contains("enforce_ready (entry"));
    assert!(raised.stdout.contains("1 sensor is now ready to enforce."));
    for (mode, outcome) in [("enforce_ready", "unchanged"), ("observe", "changed")] {
        let page = desk.json(&format!("policy enforce {mode} --label web"));
        assert_eq!(page["items"].as_array().unwrap().len(), 1);
        assert_eq!(page["items"][0]["outcome"], outcome);
        assert_eq!(page["items"][0]["receipt"]["entry"].is_string(), outcome == "changed");
    }
    desk.run("sensor label down").succeeds();
    assert!(desk.json("sensor show down")["labels"].as_array().unwrap().is_empty());
}

#[test]
fn a_label_with_more_than_a_thousand_sensors_is_enforced_in_one_commit() {
    const SENSORS: usize = 1001;
    const THREADS: usize = 8;
    let mut console = Console::init();
    console.serve(&["--mtls-proxy", "127.0.0.1"]);
    console.license(SENSORS as u64);
    console.cli(&["settings", "set", "--requests-per-address", "100000"]).succeeds();
    console.publish(&console.pin_author(None), 1);
    let assignment = console.assign(1, "label:web");
    let token = console.create_token(&NewToken {
        uses: Some(1001),
        needs_approval: Some(false),
        labels: Some(["web".parse().unwrap()].into()),
        ..NewToken::default()
    });
    // Several threads enroll them, so that their entries share commits.
    let (token, origin) = (&token.token, console.vkey().name());
    thread::scope(|scope| {
        for first in 0..THREADS {
            let numbers = (first..SENSORS).step_by(THREADS);
            scope.spawn(move || add_healthy_sensors(origin, token, assignment, numbers));
        }
    });

    let before = console.size();
    let body = json!({ "label": "web", "mode": "enforce_ready" });
    let send = || console.api().append::<Value>(BY_LABEL, &body, Some("once")).unwrap();
    let answer = send();
    let items = answer["items"].as_array().unwrap();
    assert_eq!(items.iter().filter(|item| item["outcome"] == "changed").count(), SENSORS);
    assert_eq!(send(), answer, "a retry gets the first answer");
    assert_eq!(console.size(), before + SENSORS as u64);

    let table = console.cli(&["policy", "enforce", "observe", "--label", "web"]).succeeds().stdout;
    assert_eq!(table.matches("observe (entry").count(), SENSORS);
}

#[test]
fn a_license_that_is_about_to_end_shows_as_an_alert_and_as_a_warning_on_a_new_token() {
    let desk = Desk::new();
    assert_eq!(desk.text("alert list").lines().count(), 1);
    for command in [
        "license keygen --out vendor.key",
        "license pin vendor.pub",
        "license issue --yes --key vendor.key --customer c --workspace w --plan trial --valid-days 5 --out l",
        "license import l",
    ] {
        desk.run(command).succeeds();
    }
    let alerts = desk.json("alert list");
    assert!(desk.text("alert list").contains(alerts["items"][0]["detail"].as_str().unwrap()));
    let created = desk.run("token create").succeeds();
    assert!(created.stderr.contains("warning: ") && created.stdout.lines().count() == 1);
    assert!(desk.text("log list --type license.imported").contains("trial, 5 nodes, until"));
    desk.run("clock correct --reason test").fails_with("nothing to correct");
}

/// Enrolls sensors that report having applied `assignment`. The test forwards their certificates as
/// a proxy does, because a TLS handshake for each would be slow.
fn add_healthy_sensors(
    origin: &str,
    token: &str,
    assignment: u64,
    numbers: impl Iterator<Item = usize>,
) {
    let first = ScriptedSensor::new(token, "proxy");
    let client = first.client();
    let proxy =
        reqwest::blocking::Client::builder().use_preconfigured_tls(first.tls()).build().unwrap();
    for number in numbers {
        let sensor = ScriptedSensor::new(token, &format!("node-{number}"));
        let Challenge { nonce, .. } = client.post(NONCE, &json!({})).unwrap();
        let enrollment: Enrollment =
            client.post(ENROLL, &sensor.enroll_request_with(nonce)).unwrap();
        let pem = enrollment.grant.unwrap().certificate;
        let certificate: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
        let claim = AppliedClaim {
            sensor: sensor.id(),
            seq: sensor.seq + 1,
            assignment: Some(assignment),
            mode: Mode::Observe,
            unsigned: None,
        };
        let report = Report::Applied(Statement::sign(claim, origin, &sensor.identity));
        let request = proxy.post(format!("{}{REPORT}", sensor.token.urls[0]));
        request
            .header("Client-Cert", certificate)
            .json(&report)
            .send()
            .unwrap()
            .error_for_status()
            .unwrap();
    }
}

fn enrolled(desk: &Desk, name: &str, labels: &str) -> Sensor {
    let token = desk.text(&format!("token create --no-approval {labels}"));
    let sensor = Sensor::default();
    sensor.enroll(token, &["--name", name]).wait().succeeds();
    sensor
}

#[track_caller]
fn settle(desk: &Desk, name: &str) {
    wait_until("the sensor to apply its policy", || {
        desk.json(&format!("sensor show {name}"))["policy"]["status"] == "applied"
    });
}
