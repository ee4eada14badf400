//! Labels, assignment and enforcement, on real sensors.

use sigledger_tests::{Sensor, wait_until};

use crate::cli_policy::{B, Desk};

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
        ("policy show base", &["label:web", "sensor:"]),
        ("log list", &["team, offline custody", "version 2, to label:web", ", enforce_ready"]),
    ] {
        let printed = desk.text(command);
        assert!(expected.iter().all(|text| printed.contains(text)), "{printed}");
    }
    desk.console.audit();
}

#[test]
fn enforcing_a_label_moves_the_healthy_sensors_and_names_the_others() {
    let desk = Desk::signed();
    desk.run("policy publish rules").succeeds();
    desk.run("policy enforce enforce_ready --label web").fails_with("no enrolled sensor");
    let [up, _down] = ["up", "down"].map(|name| enrolled(&desk, name, "--label web"));
    let _running = up.run();
    desk.run("policy assign base --label web").succeeds();
    settle(&desk, "up");

    let table = desk.run("policy enforce enforce_ready --label web").fails_with("1 of 2").stdout;
    let row = |name| table.lines().find(|row| row.split_whitespace().nth(1) == Some(name)).unwrap();
    assert!(row("up").contains("enforce_ready (entry"), "{table}");
    assert!(row("down").contains("has not applied"), "{table}");

    desk.run("sensor label down db").succeeds();
    assert_eq!(desk.json("sensor list --label db")["items"][0]["name"], "down");
    for (mode, outcome) in [("enforce_ready", "unchanged"), ("observe", "changed")] {
        let page = desk.json(&format!("policy enforce {mode} --label web"));
        assert_eq!(page["items"].as_array().unwrap().len(), 1);
        assert_eq!(page["items"][0]["outcome"], outcome);
    }
    desk.run("sensor label down").succeeds();
    assert!(desk.json("sensor show down")["labels"].as_array().unwrap().is_empty());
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
