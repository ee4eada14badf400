//! The operator's commands for the queue, trust states, CAs and alerts, as a user runs them.

use serde_json::json;
use sigledger_api::fleet::NewToken;
use sigledger_api::sensor::{Challenge, ENROLL, Enrollment, NONCE};
use sigledger_core::fleet::{EnrollmentRequested, Stage};
use sigledger_tests::{
    Console, Output, ScriptedSensor, csr, in_parallel, key_digest, problem, wait_for,
};

/// Runs a `sigledger` command line, split at its spaces.
fn run(console: &Console, line: &str) -> Output {
    console.cli(&line.split(' ').collect::<Vec<_>>())
}

#[track_caller]
fn printed(console: &Console, line: &str) -> String {
    run(console, line).succeeds().stdout
}

/// Asserts that one line of the text contains all these cells.
#[track_caller]
fn assert_row(text: &str, cells: &[&str]) {
    let found = text.lines().any(|row| cells.iter().all(|cell| row.contains(cell)));
    assert!(found, "no line has {cells:?} in:\n{text}");
}

/// Runs the first command in the CLI's advice that contains this word.
#[track_caller]
fn follow(console: &Console, advice: &Output, word: &str) -> Output {
    let mut offers = advice.stderr.lines().filter_map(|line| line.strip_prefix("  sigledger "));
    let offer = offers.find(|offer| offer.contains(word));
    let offer = offer.unwrap_or_else(|| panic!("no {word} in:\n{}", advice.stderr));
    run(console, offer.split("  ").next().unwrap()).succeeds()
}

fn request(token: &str, name: &str) -> ScriptedSensor {
    let sensor = ScriptedSensor::new(token, name);
    assert!(sensor.enroll().unwrap().grant.is_none());
    sensor
}

#[test]
fn the_queue_shows_a_conflict_and_each_command_that_it_offers_settles_it() {
    let console = Console::start();
    assert_eq!(printed(&console, "sensor queue"), "No request waits.\n");
    for (choice, old_stage, new_stage) in [
        ("--keep-both", Stage::Enrolled, Stage::Enrolled),
        ("--replace", Stage::Revoked, Stage::Enrolled),
        ("--merge", Stage::Enrolled, Stage::Merged),
    ] {
        let name = format!("web{choice}");
        let old = ScriptedSensor::enrolled(&console, &name);
        let new = request(&printed(&console, "token create --name rack-7"), &name);
        let queue = run(&console, "sensor queue").succeeds();
        let (fingerprint, conflict) =
            (new.identity.public().fingerprint().to_string(), format!("name of {}", old.id()));
        assert_row(&queue.stdout, &[&name, &fingerprint, "127.0.0.1", "rack-7", &conflict]);
        run(&console, &format!("sensor approve {name}")).fails_with("--keep-both, --replace");

        follow(&console, &queue, choice);
        new.enroll().unwrap().grant.unwrap();
        let stages = [&old, &new].map(|sensor| console.sensor(&sensor.id()).status);
        assert_eq!(stages, [old_stage, new_stage], "{choice}");
    }
    let log = printed(&console, "log list");
    assert_row(&log, &["enrollment.approved", "merge into"]);
    assert_row(&log, &["sensor.reenrolled", "taken over by"]);
    console.audit();
}

#[test]
fn a_request_merges_into_a_sensor_of_another_name_only_when_told_which() {
    let console = Console::start();
    let old = ScriptedSensor::enrolled(&console, "web-1");
    let new = request(&console.token(), "localhost");
    for wrong in ["--other web-1", "--keep-both --other web-1", "--merge --replace", "--all"] {
        assert_eq!(run(&console, &format!("sensor approve localhost {wrong}")).code, Some(2));
    }
    run(&console, "sensor approve localhost web-2 --merge --other web-1").fails_with("one request");
    printed(&console, "sensor approve localhost --merge --other web-1");
    assert_eq!(new.enroll().unwrap().sensor, old.id());
    assert_row(&printed(&console, "sensor show web-1"), &["Identity", new.id().as_str()]);
}

#[test]
fn approving_all_keeps_to_its_filters_and_skips_conflicts_and_revoked_names() {
    let console = Console::start();
    let rack = printed(&console, "token create --uses 9 --name rack-7");
    let labeled = printed(&console, "token create --uses 9 --label db");
    for name in ["taken", "gone"] {
        ScriptedSensor::enrolled(&console, name);
    }
    printed(&console, "sensor revoke gone");
    let [clear, held @ ..] =
        ["a", "taken", "gone", "twin", "twin"].map(|name| request(&rack, name));
    let db = request(&labeled, "db-1");
    let others = ["x", "y"].map(|name| request(&console.token(), name));
    let stage = |sensor: &ScriptedSensor| console.sensor(&sensor.id()).status;

    run(&console, "sensor approve --all --token rack-8").fails_with("rack-8");
    let said = printed(&console, "sensor approve --all --token rack-7");
    assert_row(&said, &["Approved 1 request"]);
    held.iter().for_each(|sensor| assert_row(&said, &["Skipped", sensor.id().as_str()]));
    assert_eq!([&clear, &db].map(stage), [Stage::Approved, Stage::Pending]);

    let outcome = run(&console, "sensor approve --all --label db --json").succeeds().json();
    assert_eq!((&outcome["approved"], &outcome["skipped"]), (&json!([db.id()]), &json!([])));

    run(&console, "sensor approve x nobody").fails_with("stopped after 0 of 2");
    assert_eq!(stage(&others[0]), Stage::Pending);
    assert_row(&printed(&console, "sensor approve x y x"), &["Approved 2 requests"]);
    assert_row(&printed(&console, "sensor approve --all --keep-both"), &["Approved 4 requests"]);
    assert_eq!(printed(&console, "sensor approve --all"), "Approved 0 requests.\n");
}

#[test]
fn more_than_a_thousand_requests_are_approved_in_batches() {
    let console = Console::start();
    printed(&console, "settings set --requests-per-address 100000");
    let token = console.create_token(&NewToken { uses: Some(1001), ..NewToken::default() }).token;
    // All requests share one client and its connections, since two thousand handshakes would take most of a minute.
    let first = ScriptedSensor::new(&token, "node");
    let (client, origin) = (first.client(), first.token.vkey.name());
    in_parallel(1001, |number| {
        let ScriptedSensor { name, identity, key, .. } =
            ScriptedSensor::new(&token, &format!("node-{number}"));
        let Challenge { nonce, .. } = client.post(NONCE, &json!({})).unwrap();
        let signed = EnrollmentRequested::sign(
            origin,
            &first.token.key,
            &identity,
            name.parse().unwrap(),
            key_digest(&key),
            nonce,
        );
        let request =
            json!({ "csr": csr(&name, &key, Default::default()), "statements": signed.statements });
        client.post::<Enrollment>(ENROLL, &request).unwrap();
    });
    let outcome = run(&console, "sensor approve --all --json").succeeds().json();
    let batches = outcome["batches"].as_array().unwrap();
    assert_eq!(batches.iter().map(|batch| &batch["entries"]).collect::<Vec<_>>(), [1000, 1]);
    assert_eq!(printed(&console, "sensor queue"), "No request waits.\n");
}

#[test]
fn a_bound_token_names_its_sensor_and_a_refused_reuse_names_who_spent_it() {
    let console = Console::start();
    let old = ScriptedSensor::enrolled(&console, "web-1");
    let created = run(&console, "token create --sensor web-1 --name again").succeeds();
    assert!(created.stderr.contains("re-enrolls web-1"));
    let new = request(&created.stdout, "fresh");
    let (bound, spender) = (format!("web-1 ({})", old.id()), format!("fresh ({})", new.id()));
    assert_row(&printed(&console, "token list"), &["again", "spent", &bound, &spender]);

    assert_eq!(problem(ScriptedSensor::new(&created.stdout, "late").enroll()).code, "token_spent");
    for list in ["sensor queue", "sensor attempts"] {
        assert_row(&printed(&console, list), &["late", "127.0.0.1", "token_spent", &spender]);
    }
    let queue = run(&console, "sensor queue --json").succeeds().json();
    assert_eq!(queue["items"][0]["merge_into"], json!(old.id()));
    assert_eq!(queue["attempts"][0]["spent_by"], json!(new.id()));
    printed(&console, "sensor approve --all");
    assert_eq!(new.enroll().unwrap().sensor, old.id());
}

#[test]
fn a_quarantine_shows_in_lists_the_score_and_an_alert_until_it_is_released() {
    let console = Console::start();
    let sensors = ["web-1", "web-2"].map(|name| ScriptedSensor::enrolled(&console, name));
    sensors[0].heartbeat().unwrap();
    printed(&console, "sensor quarantine web-1 --reason odd");
    let listed = printed(&console, "sensor list --trust quarantined");
    assert_row(&listed, &["web-1", "quarantined", "online"]);
    assert!(!listed.contains("web-2"));
    assert!(!printed(&console, "sensor list --liveness offline").contains("web-1"));
    assert_row(&printed(&console, "sensor show web-1"), &["Trust", "quarantined"]);
    let summary = printed(&console, "sensor summary");
    assert_row(&summary, &["Score", "30 of 100"]);
    assert_row(&summary, &["-20", "1 of 2 sensors are quarantined"]);

    printed(&console, "sensor quarantine web-2");
    let alerts = run(&console, "alert list --json").succeeds().json();
    let [first, second] = [0, 1].map(|at| alerts["items"][at]["id"].as_str().unwrap());
    printed(&console, &format!("alert ack {first} alert:{second} --reason known"));
    run(&console, &format!("alert ack {first}")).fails_with("already");
    assert_eq!(printed(&console, "alert list").lines().count(), 1);
    assert_row(&printed(&console, "log list"), &["alert.acknowledged", "sensor_quarantined"]);

    printed(&console, "sensor release web-1");
    sensors[0].heartbeat().unwrap();
    let all = printed(&console, "alert list --all");
    assert_row(&all, &[first, "ended", "web-1 is quarantined: odd"]);
    assert_row(&all, &[second, "acknowledged"]);
}

#[test]
fn a_label_renews_only_its_sensors() {
    let console = Console::start();
    let sensors = ["a", "b", "c"].map(|name| ScriptedSensor::enrolled(&console, name));
    printed(&console, "sensor label a web");
    printed(&console, "sensor label b web");
    assert_row(&printed(&console, "sensor renew --label web"), &["2 sensors"]);
    assert_eq!(sensors.map(|sensor| sensor.heartbeat().unwrap().news.renew), [true, true, false]);
    assert_row(&printed(&console, "sensor show a"), &["Renewal", "requested (generation 1)"]);
    run(&console, "sensor renew --label db").fails_with("label db");
    assert_eq!(run(&console, "sensor renew a --label web").code, Some(2));
}

#[test]
fn each_step_of_a_rotation_names_the_next_and_who_is_left() {
    let console = Console::start();
    let away = ScriptedSensor::enrolled(&console, "away");
    let old = console.sensor(&away.id()).certificate.unwrap().issuer;
    let created = run(&console, "ca create").succeeds();
    let activated = follow(&console, &created, "activate");
    assert!(activated.stderr.contains(&format!("ca retire {old}")));
    ScriptedSensor::enrolled(&console, "fresh");
    for list in ["ca list", &format!("sensor list --ca ca:{old}")] {
        let left = printed(&console, list);
        assert_row(&left, &["away", "renewal_recommended", "offline"]);
        assert!(!left.contains("fresh"));
    }
    run(&console, "sensor list --ca 0123456789abcdef").fails_with("no CA");
    run(&console, &format!("ca retire {old}")).fails_with("still has sensors");
    let retired = run(&console, &format!("ca retire {old} --force")).succeeds();
    assert!(retired.stderr.contains("1 sensor on the retired CA"), "{}", retired.stderr);
    assert_row(&printed(&console, "ca list"), &["away", "expired"]);
    console.audit();
}

#[test]
fn every_setting_has_an_option_that_shows_what_was_set() {
    let console = Console::start();
    let shown = printed(&console, "settings show");
    let settings = run(&console, "settings show --json").succeeds().json();
    assert_eq!(shown.lines().count(), settings.as_object().unwrap().len());
    for row in shown.lines() {
        let (option, value) = row.split_once(' ').unwrap();
        let value = if value.ends_with(char::is_alphabetic) { "101s" } else { "101" };
        // These two settings must stay in order, so the lower one is set along with the higher.
        let with = if option == "renewal-recommended" { " --renewal-due 1s" } else { "" };
        printed(&console, &format!("settings set --{option} {value}{with}"));
        assert_row(&printed(&console, "settings show"), &[option, value]);
    }
    assert_row(&printed(&console, "log list"), &["settings.changed", "queue_limit 101"]);
    run(&console, "settings set --stale-after 1h").fails_with("offline before it is stale");
    assert_eq!(run(&console, "settings set").code, Some(2));
}

#[test]
fn a_summary_of_refusals_is_listed_and_shown_by_code() {
    let mut console = Console::start();
    let token = console.approved_token(1);
    ScriptedSensor::new(&token, "first").enroll().unwrap();
    ScriptedSensor::new(&token, "second").enroll().unwrap_err();
    console.stop();
    console.serve_with_clock("+2m");
    let sum = wait_for("the sum", || console.entries("access.refused").pop());
    assert_row(&printed(&console, "log list"), &["access.refused", "token_spent 1"]);
    let shown = printed(&console, &format!("log show {}", sum.body().index));
    assert_row(&shown, &["data.counts.token_spent", " 1"]);
}
