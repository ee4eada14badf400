//! Several subjects, repeated filters, names and labels, on sensors and tokens.

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_tests::{Approver, Console, Process, ScriptedSensor, Sensor, command, in_parallel};

use super::{assert_changes_nothing, column, json_lines, printed, run};

#[test]
fn an_action_changes_all_of_its_subjects_or_none() {
    let console = Console::start();
    let sensors = ["a", "b", "c"].map(|name| ScriptedSensor::enrolled(&console, name));
    assert_changes_nothing(
        &console,
        "sensor quarantine a nobody",
        "\"nobody\". Nothing was changed.",
    );
    let receipts = json_lines(&console, "sensor quarantine a b a --reason odd");
    assert_eq!(receipts.len(), 2);
    for (receipt, sensor) in receipts.into_iter().zip(&sensors) {
        let receipt: Receipt = serde_json::from_value(receipt).unwrap();
        let entry = receipt.verify(console.vkey()).unwrap().entry;
        assert_eq!((entry.body().subject.id(), entry.reason()), (sensor.id(), Some("odd")));
    }
    // The rules refuse the last of these, after they have accepted the others.
    assert_changes_nothing(&console, "sensor release a b c", "c is not in quarantine.");
    let again = "error: a is already in quarantine. Nothing was changed.";
    assert_changes_nothing(&console, "sensor quarantine a", again);
    let both =
        "error: a is already in quarantine. b is already in quarantine. Nothing was changed.";
    assert_changes_nothing(&console, "sensor quarantine a c b", both);
    let unknown = "No sensor has the id or name \"x\". No sensor has the id or name \"y\". \
                   Nothing was changed.";
    for action in ["quarantine", "approve"] {
        assert_changes_nothing(&console, &format!("sensor {action} x c y x"), unknown);
    }
    let refused =
        |flags: &[&str]| console.cli(&[&["sensor", "release", "c"], flags].concat()).stderr;
    let problem: serde_json::Value = refused(&["--json"]).parse().unwrap();
    assert!(problem["rule"].is_string(), "{problem}");
    assert_eq!(refused(&[]), format!("error: {}\n", problem["detail"].as_str().unwrap()));
    assert_changes_nothing(&console, "sensor release --recovered", "no sensor");
    assert!(printed(&console, "sensor release a b").starts_with("Released a, b (up to entry "));
    printed(&console, "sensor renew a c");
    let renews = sensors.each_ref().map(|sensor| sensor.heartbeat().unwrap().news.renew);
    assert_eq!(renews, [true, false, true]);

    console.publish(&console.pin_author(None), 1);
    let policy = column(&console, "policy list", "name").remove(0);
    assert_changes_nothing(
        &console,
        &format!("policy assign {policy} --sensor a,nobody"),
        "nobody",
    );
    printed(&console, &format!("policy assign {policy} --sensor a --sensor b"));
    assert_eq!(json_lines(&console, &format!("policy assign {policy} --label x,y")).len(), 2);
    assert!(printed(&console, &format!("policy show {policy}")).contains("sensor:b"));
    assert_eq!(column(&console, "policy enforce observe --sensor a,c", "name"), ["a", "c"]);
    assert_changes_nothing(&console, "policy enforce enforce_ready --sensor a,b", "2 of 2");

    std::fs::write(console.scratch().join("true.sh"), "true\n").unwrap();
    let request = "command request --script true.sh --reason check --sensor";
    let stopped = run(&console, &format!("{request} a,b,nobody,c"));
    assert_eq!(stopped.fails_with("(done: a, b; not tried: c)").stdout.lines().count(), 2);
    assert_eq!(column(&console, "command list --sensor a,c --sensor b", "sensor_name"), ["a", "b"]);
    run(&console, "command list --sensor a,nobody").fails_with("nobody");
    printed(
        &console,
        &format!("command cancel {}", column(&console, "command list", "id").join(" ")),
    );
    assert_eq!(column(&console, "command list", "status"), ["rejected"; 2]);

    // A request is denied by its name, even if an enrolled sensor has that name too.
    for name in ["a", "d"] {
        let token = printed(&console, &format!("token create --uses 2 --name {name}"));
        ScriptedSensor::new(&token, name).enroll().unwrap();
    }
    printed(&console, "sensor deny a d");
    printed(&console, "token revoke a d");
    printed(&console, "sensor revoke b c");
    assert_eq!(console.entries("token.revoked").len(), 2);
    assert_eq!(
        column(&console, "sensor list --status denied,revoked", "name"),
        ["a", "b", "c", "d"]
    );
    console.audit();
}

#[test]
fn a_page_confirms_a_bulk_change_with_the_count_that_the_ledger_holds() {
    let site = crate::sign_in::site::Site::start();
    let _sensors = ["a", "b"].map(|name| ScriptedSensor::enrolled(&site.console, name));
    let browser = site.waived("ann", "operator");
    let body = serde_json::json!({ "subjects": ["a", "b"], "reason": "odd" });
    let appended: serde_json::Value =
        browser.post("bulk/sensors/quarantine", &body).unwrap().json().unwrap();
    // A link that claims more entries than were made changes nothing.
    for entries in [2, 500] {
        let address = format!("/fleet?done={}-{entries}", appended["receipt"]["index"]);
        let page = browser.bare("GET", &address).send().unwrap().text().unwrap();
        assert!(page.contains(">2 sensors are now in quarantine"), "{page}");
    }
    printed(&site.console, "operator disable ann");
    run(&site.console, "operator invite ann").fails_with("ann is disabled. Nothing was changed.");
}

#[test]
fn filters_match_any_of_their_values_and_output_for_people_has_names() {
    let console = Console::start();
    let sensors = ["a", "b", "Acme, Inc"].map(|name| ScriptedSensor::enrolled(&console, name));
    printed(&console, "sensor label a web,eu");
    printed(&console, "sensor label b db");
    for filter in
        ["--label web,db", "--label web --label db", "--label eu,db --trust trusted,expired"]
    {
        assert_eq!(column(&console, &format!("sensor list {filter}"), "name"), ["a", "b"]);
    }
    assert!(printed(&console, "sensor renew --label web --label db").contains("2 sensors"));

    let enrolled = |filter: &[&str]| {
        let list = ["log", "list", "--type", "sensor.enrolled", "--type", "ca.retired", "--json"];
        console.cli(&[&list, filter].concat()).succeeds().json()["items"].as_array().unwrap().len()
    };
    assert_eq!(enrolled(&["--subject", "a,b"]), 2);
    assert_eq!(enrolled(&["--subject", "Acme, Inc"]), 1);
    assert_eq!(enrolled(&["--mentions", "a,b", "--mentions", "Acme, Inc"]), 3);
    run(&console, &format!("log list --actor {}", "a,".repeat(101))).fails_with("at most 100");
    assert!(printed(&console, "log list --since 1h30m --until now").contains("ledger.created"));
    printed(&console, "report --from 2h --to now --out recent.csv");

    let admin = column(&console, "operator list", "id").remove(0);
    let (log, keys) = (printed(&console, "log list"), printed(&console, "api-key list"));
    assert!(
        ["sensor:a ", "operator:admin", "api_key:init"].iter().all(|name| log.contains(name)),
        "{log}"
    );
    assert!(!log.contains(sensors[0].id().as_str()) && !log.contains(&admin), "{log}");
    assert!(keys.contains("admin") && !keys.contains(&admin), "{keys}");
    assert!(printed(&console, "log list --json").contains(&format!("sensor:{}", sensors[0].id())));
    let twin = ScriptedSensor::new(&console.token(), "a");
    twin.enroll().unwrap();
    assert!(printed(&console, "log list").contains(&format!("sensor:a ({})", twin.id())));
}

#[test]
fn labels_that_are_added_and_removed_at_the_same_time_are_all_kept() {
    let console = Console::start();
    let sensors = ["a", "b"].map(|name| ScriptedSensor::enrolled(&console, name));
    printed(&console, "sensor label a old keep");
    assert!(printed(&console, "sensor label a --add new --remove old").contains("a keep, new ("));
    assert_changes_nothing(&console, "sensor label a --add x --remove x", "both");
    assert_changes_nothing(&console, "sensor label a web --add x", "\"web\"");
    in_parallel(30, |number| {
        let body =
            json!({ "subjects": ["a", "b"], "add": [format!("l{number}")], "remove": ["new"] });
        console.api().append::<Value>("/api/v1/bulk/sensors/labels", &body, None).unwrap();
    });
    let counts = || sensors.each_ref().map(|sensor| console.sensor(&sensor.id()).labels.len());
    assert_eq!(counts(), [31, 30]);
    assert_changes_nothing(&console, "sensor label b a --add x,y", "32");
    assert_eq!(json_lines(&console, "sensor label a b --remove l1,l2 --reason tidy").len(), 2);
    assert_eq!((counts(), console.entries("reason.given").len()), ([29, 28], 2));
    console.audit();
}

#[test]
fn the_commands_of_a_host_print_nothing_but_json() {
    let (mut console, sensor) = (Console::start(), Sensor::default());
    let token = console.approved_token(1);
    for changed in [true, false] {
        let result = sensor.enroll(&token, &["--json", "--name", "a"]).wait().succeeds().json();
        assert_eq!((&result["id"], &result["changed"]), (&json!(sensor.id()), &json!(changed)));
    }
    let lines = |line: &str| {
        let words = Vec::from_iter(["--json"].into_iter().chain(line.split(' ')));
        let stdout = sensor.cli(&words).succeeds().stdout;
        Vec::from_iter(stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()))
    };
    for name in ["x", "y"] {
        let key = Approver::new("origin").key.public();
        let pinned =
            sensor.pin_file(key.to_string(), &["--name", name, "--json"]).succeeds().json();
        assert_eq!(pinned["id"], json!(key.id()));
    }
    assert_eq!(lines("quorum 2")[0]["quorum"], 2);
    assert_eq!(lines("operator-only off")[0]["changed"], false);
    sensor.cli(&["unpin", "x", "nobody"]).fails_with("nobody");
    assert!(lines("unpin x y").iter().map(|line| line["changed"].as_bool()).eq([Some(true); 2]));
    assert_eq!(lines("revoke-grant 0123456789abcdef fedcba9876543210").len(), 2);
    let url = format!("https://{}", console.sensor_address());
    assert_eq!(lines(&format!("connect --url {url}"))[0]["urls"], json!([url]));

    console.stop();
    let mut seal = command("sigledger");
    seal.args(["--json", "seal", "update", "--dir"]).arg(console.dir());
    assert_eq!(Process::start(&mut seal).wait().succeeds().json()["passphrase"], false);
}

#[test]
fn slips_are_caught_and_a_name_covers_a_reinstalled_machine() {
    let console = Console::start();
    let [old, _] = ["web", "db"].map(|name| ScriptedSensor::enrolled(&console, name).id());
    assert_changes_nothing(&console, "sensor label web db prod", "--add LABEL");
    printed(&console, "sensor label db db");
    printed(&console, "sensor label web db prod");
    assert_eq!(json_lines(&console, "sensor show web db").len(), 2);

    let request = "command request --script job.sh --reason check --sensor web";
    let write = |line| std::fs::write(console.scratch().join("job.sh"), format!("{line}\ntrue\n"));
    for line in ["#!/bin/bash -e", "#! /usr/bin/env -S python3 -u"] {
        write(line).unwrap();
        assert_changes_nothing(&console, request, "--interpreter");
    }
    printed(&console, &format!("{request} --interpreter /bin/sh"));
    write("#!/usr/bin/env bash").unwrap();
    assert!(run(&console, request).succeeds().stderr.contains("no pinned approver"));
    let requests = console.entries("command.requested");
    let has = |at: usize, path| json!(requests[at].body()).to_string().contains(path);
    assert!(has(0, "/bin/sh") && has(1, "/bin/bash"));

    let new = ScriptedSensor::new(&console.token(), "web");
    new.enroll().unwrap();
    printed(&console, "sensor approve web --replace");
    new.enroll().unwrap();
    for (sensor, commands) in [("web", 2), (old.as_str(), 2), (new.id().as_str(), 0)] {
        let listed = column(&console, &format!("command list --sensor {sensor}"), "id");
        assert_eq!(listed.len(), commands, "{sensor}");
        let history = json_lines(&console, &format!("sensor show {sensor}"))[0]["history"].take();
        assert_eq!(history.to_string().contains("command.requested"), commands > 0, "{sensor}");
    }
}
