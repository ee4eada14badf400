//! The overview, the alerts and the settings say only what is so.

use serde_json::{Value, json};
use sigledger_api::sensor::HEARTBEAT;
use sigledger_tests::{Console, ScriptedSensor, in_parallel, wait_until};

use crate::sign_in::site::{Browser, Site};

/// Returns the words of a page's main part, without their markup.
fn words(browser: &Browser<'_>, path: &str) -> String {
    let html =
        browser.bare("GET", path).send().unwrap().error_for_status().unwrap().text().unwrap();
    let main = html.split_once("<main").unwrap().1.split_once("</main>").unwrap().0;
    let parts = main.split('<').filter_map(|part| Some(part.split_once('>')?.1));
    parts.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(page: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(page.contains(phrase), "{phrase:?} is not in: {page}");
    }
}

fn get(console: &Console, route: &str) -> Value {
    console.api().get(&format!("/api/v1/{route}"), &()).unwrap()
}

fn post(console: &Console, route: &str, body: Value) {
    console.api().post::<Value>(&format!("/api/v1/{route}"), &body).unwrap();
}

#[test]
fn nothing_is_all_clear_while_a_sensor_is_offline_or_a_critical_alert_holds() {
    let site = Site::start();
    let (console, analyst) = (&site.console, site.waived("desk", "analyst"));
    let sensor = ScriptedSensor::enrolled(console, "web-1");
    sensor.heartbeat().unwrap();
    assert_says(&words(&analyst, "/"), &["All clear", "1 of 1 online", "Not witnessed"]);

    console.cli(&["check", "--dir", console.dir().to_str().unwrap()]).succeeds();
    console.record("later");
    assert_says(
        &words(&analyst, "/"),
        &["No damage found", "1 newer entry waits for the next check"],
    );

    site.pass(400);
    let page = words(&analyst, "/");
    assert_says(
        &page,
        &["needs attention now", "1 sensor is offline", "0 of 1 online", "Enrolled 1"],
    );
    assert_eq!(get(console, "fleet")["score"], 0);

    // Two processes that take turns are a clone, which is critical.
    for (count, run) in (0..6).zip(["one", "other"].into_iter().cycle()) {
        let beat = json!({ "seen": 0, "run": { "id": run, "beat": count } });
        sensor.client().post::<Value>(HEARTBEAT, &beat).unwrap();
    }
    let alert = get(console, "alerts")["items"][0]["id"].as_str().unwrap().to_owned();
    post(console, &format!("alerts/{alert}/acknowledge"), json!({}));
    let viewer = site.waived("guest", "viewer");
    for page in [words(&analyst, "/"), words(&viewer, "/")] {
        assert_says(&page, &["needs attention now", "1 critical alert is open", "1 of 1 online"]);
    }
    assert!(!words(&viewer, "/").contains("two processes"));
    let summary = get(console, "fleet");
    assert_eq!(
        [&summary["alerts"], &summary["acknowledged_alerts"], &summary["score"]],
        [0, 1, 80]
    );
    let metrics = std::io::read_to_string(console.api().download("/metrics").unwrap()).unwrap();
    assert_says(&metrics, &["acknowledged_alerts{code=\"sensor_cloned\"} 1", "trust_score 80"]);
    assert_says(&console.cli(&["alert", "list"]).succeeds().stderr, &["1 acknowledged alert"]);

    // More than a page of newer alerts hides it neither while they hold nor once they have ended.
    post(console, "settings", json!({ "requests_per_address": 1000 }));
    in_parallel(51, |number| {
        let id = ScriptedSensor::enrolled(console, &format!("db-{number}")).id();
        console.decide(&id, "quarantine", None);
    });
    assert_says(&words(&analyst, "/"), &["two processes", "50 more like it", "Enrolled 52"]);
    assert_says(
        &words(&analyst, "/"),
        &["They are in quarantine, where the console refuses heartbeats"],
    );
    let acknowledge_all = |told: u32| {
        analyst.submit("/fleet/alerts", &format!("_from=/fleet/alerts&all={told}")).status
    };
    assert_eq!([acknowledge_all(50), acknowledge_all(51)], [400, 303]);
    let listed = words(&analyst, "/fleet/alerts");
    assert_says(&listed, &["two processes", "52 open alerts, 52 acknowledged"]);
    release_all_on_every_page(&site);
    wait_until("the alerts to end", || {
        words(&analyst, "/fleet/alerts").contains("51 ended alerts")
    });
    assert_says(&words(&analyst, "/fleet/alerts"), &["two processes", "Still holds"]);
    assert_says(&words(&analyst, "/fleet/alerts?show=ended&page=2"), &["is quarantined"]);
}

/// Releases the 51 sensors that are in quarantine, which are one more than a page shows.
fn release_all_on_every_page(site: &Site) {
    let desk = site.waived("olga", "operator");
    let list = desk.bare("GET", "/fleet?trust=quarantined").send().unwrap().text().unwrap();
    assert_eq!(list.matches("name=\"sensor\"").count(), 50);
    assert_says(&list, &["name=\"all\" value=\"51\"", "Select all 51 sensors, on every page"]);
    let send = |path, fields: &str| {
        let body = format!("csrf={}&_from=/fleet&action=release&{fields}", desk.csrf());
        desk.bare("POST", path).body(body).send().unwrap().text().unwrap()
    };
    let question = send("/fleet/confirm", "trust=quarantined&all=51");
    assert_says(&question, &["Release 51 sensors?"]);
    let (_, ids) = question.split_once("name=\"sensors\" value=\"").unwrap();
    send("/fleet/apply", &format!("sensors={}&reason=clean", ids.split('"').next().unwrap()));
    assert_eq!(site.console.entries("sensor.released").len(), 51);
}

#[test]
fn keys_and_renewal_times_are_shown_as_they_are_in_force() {
    let site = Site::start();
    let (console, viewer) = (&site.console, site.waived("desk", "viewer"));
    let assert_keys = |expected: &[&str]| {
        let (keys, page) = (get(console, "ledger-keys"), words(&viewer, "/settings/keys"));
        let listed = console.cli(&["key", "list"]).succeeds().stdout;
        let keys = keys["items"].as_array().unwrap();
        assert_eq!(keys.len(), expected.len());
        for ((key, line), status) in keys.iter().zip(listed.lines().skip(1)).zip(expected) {
            assert!(key["status"] == *status && line.starts_with(status), "{key} {listed}");
            assert_says(&page, &[&format!("{} {status}", key["vkey"].as_str().unwrap())]);
        }
        let note = std::io::read_to_string(console.api().download("/log/checkpoint").unwrap());
        let signing = expected.iter().filter(|status| **status != "retired");
        assert_eq!(note.unwrap().matches("\n— ").count(), signing.count());
    };
    post(console, "ledger-keys", json!({}));
    post(console, "ledger-keys", json!({ "overlap_seconds": 60 }));
    assert_keys(&["retired", "overlapping", "active"]);
    site.pass(61);
    console.record("ends-the-overlap");
    assert_keys(&["retired", "retired", "active"]);

    assert!(!words(&viewer, "/settings/lifetimes").contains("limited to"));
    assert_eq!(get(console, "settings")["in_force"], Value::Null);
    console.set_certificate_seconds(9 * 3600);
    let settings = get(console, "settings");
    let limited = json!({ "renewal_recommended_seconds": 3 * 3600, "renewal_due_seconds": 3600 });
    assert_eq!(
        [&settings["in_force"], &settings["renewal_due_seconds"]],
        [&limited, &json!(86_400)]
    );
    assert_eq!(console.cli(&["settings", "show", "--json"]).succeeds().json(), settings);
    // What a client has read, it can send back.
    post(console, "settings", settings);
    let set = console.cli(&["settings", "set", "--renewal-due", "1d"]).succeeds();
    assert_says(&set.stderr, &["In force for renewal-due: 1h"]);
    let in_force = ["3 hours set to 3d, but limited", "1 hour set to 1d, but limited"];
    assert_says(&words(&viewer, "/settings/lifetimes"), &in_force);
    let shown = console.cli(&["settings", "show"]).succeeds().stdout;
    assert_says(&shown, &["3h (set to 3d", "1h (set to 1d"]);

    // The sensors' trust changes at the times that are shown.
    let id = ScriptedSensor::enrolled(console, "web-1").id();
    let trust_after = |seconds| {
        site.pass(seconds);
        get(console, &format!("sensors/{id}"))["trust"].clone()
    };
    let states = [6 * 3600 - 300, 600, 2 * 3600 - 600, 600].map(trust_after);
    assert_eq!(states, ["trusted", "renewal_recommended", "renewal_recommended", "renewal_due"]);
}
