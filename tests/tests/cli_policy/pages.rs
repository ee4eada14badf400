//! What the policy pages, the API and `policy show` say of a rollout, and the form that changes modes.

use serde_json::{Value, json};
use sigledger_api::sensor::{REPORT, Report};
use sigledger_core::Statement;
use sigledger_core::policy::{AppliedClaim, Mode};
use sigledger_tests::{Console, ScriptedSensor};

use crate::sign_in::site::{Browser, Site};

const ENFORCEMENT: &str = "/policies/-/enforcement";

#[test]
fn the_pages_say_who_runs_what_and_change_the_mode_of_every_chosen_sensor() {
    let site = Site::start();
    let (console, browser) = (&site.console, site.waived("olga", "operator"));
    let author = console.pin_author(None);
    (1..=3).for_each(|version| console.publish(&author, version));
    let mut sensors =
        ["web-1", "web-2", "db-1"].map(|name| ScriptedSensor::enrolled(console, name));
    let [web_1, web_2, db] = sensors.each_ref().map(ScriptedSensor::id);
    console.label(&web_1, &["all", "web"]);
    console.label(&web_2, &["all", "web"]);
    console.label(&db, &["all"]);
    console.assign(1, "label:web");
    console.assign(1, &format!("sensor:{web_1}"));
    console.assign(1, "label:later");
    let assignment = console.assign(2, "label:all");
    sensors.iter_mut().for_each(|sensor| report(console, sensor, assignment, Mode::Observe));

    let policy: Value = console.api().get("/api/v1/policies/base", &()).unwrap();
    let column = |list: &str, field: &str| {
        Value::from_iter(policy[list].as_array().unwrap().iter().map(|item| item[field].clone()))
    };
    assert_eq!(column("assignments", "target"), json!(["label:all", "label:later"]));
    assert_eq!(column("overridden", "target"), json!(["label:web", format!("sensor:{web_1}")]));
    assert_eq!(column("versions", "running"), json!([0, 3, 0]));
    let shown = console.cli(&["policy", "show", "base"]).succeeds().stdout;
    assert!(shown.contains("label:all") && !shown.contains("web"), "{shown}");
    says(&browser, "/policies", &["base v2 3 applied", "base v3 runs on no sensor"]);
    says(&browser, "/policies/base", &["v2 runs on 3 sensors", "2 overridden assignments"]);
    assert!(
        !says(&browser, "/policies/base/versions", &["base v1 no sensor later"]).contains("web")
    );

    let then = says(&browser, "/time-travel?kind=policy", &["version 2 to label:all"]);
    assert!(!then.contains("label:web"), "{then}");

    let modes = || [&web_1, &web_2, &db].map(|id| console.sensor(id).policy.mode.to_string());
    let send = |fields: &str| {
        browser.submit(ENFORCEMENT, &format!("_from=/policies/base&reason=test&{fields}"))
    };
    let stale = send("policy=base&all=2&mode=enforce_ready").html;
    assert!(stale.contains("You selected 2 sensors, but the list now has 3"), "{stale}");
    assert_eq!(send("policy=base&all=3&mode=enforced").status, 409);
    assert_eq!(modes(), ["observe"; 3]);

    // Neither the table nor the sensor's own page offers what a quarantine forbids.
    let html = |path: &str| browser.bare("GET", path).send().unwrap().text().unwrap();
    let offered = || {
        let page = html(&format!("/fleet/sensors/{db}"));
        let has = |mode: &&str| page.contains(&format!("name=\"mode\" value=\"{mode}\""));
        Vec::from_iter(["observe", "enforce_ready", "enforced"].into_iter().filter(has))
    };
    assert_eq!(offered(), ["enforce_ready"]);
    console.decide(&db, "quarantine", None);
    assert!(offered().is_empty());
    let observing = format!("{ENFORCEMENT}?in=observe");
    let held = ["db-1 all quarantined applied", "Cannot go up: it is quarantined", "all 2 sensors"];
    says(&browser, &observing, &held);
    let table = html(&observing);
    assert!(table.contains("Select web-1") && !table.contains("Select db-1"), "{table}");
    assert!(!table.contains("<option value=\"enforced\""), "{table}");
    console.decide(&db, "release", None);

    let before = console.size() - 1;
    let answer = send(&format!("policy=base&sensor={db}&also=web&mode=enforce_ready"));
    assert!(answer.location.unwrap().starts_with("/policies/base?done="));
    assert_eq!(modes(), ["enforce_ready"; 3]);
    let lag = "Ready to enforce not confirmed yet It is still observing.";
    says(&browser, &format!("/fleet/sensors/{db}"), &[lag]);
    assert_eq!(offered(), ["observe"]);
    let compared = format!("/time-travel/changes?from_entry={before}");
    says(&browser, &compared, &["3 sensors went from observing to ready to enforce."]);
    sensors.iter_mut().for_each(|sensor| report(console, sensor, assignment, Mode::EnforceReady));
    let said = console.cli(&["policy", "enforce", "enforced", "--label", "all"]).succeeds().stdout;
    assert!(said.ends_with("3 sensors are now enforced.\n"), "{said}");

    console.label(&db, &[]);
    says(
        &browser,
        ENFORCEMENT,
        &["1 sensor with no assignment", "db-1 unassigned nothing base v2 Enforced"],
    );
    says(&browser, "/policies/base", &["db-1 unassigned"]);
    assert_eq!(console.sensor(&db).policy.status.to_string(), "unassigned");
    let listed = console.cli(&["sensor", "list"]).succeeds().stdout;
    assert!(listed.contains("UNASSIGNED (runs base v2)"), "{listed}");
    says(&browser, "/policies", &["1 unassigned 2 pending"]);
    assert_eq!(send(&format!("sensor={db}&mode=observe")).status, 303);
    assert_eq!(modes(), ["enforced", "enforced", "observe"]);

    // The first sending empties the list, and the second must still get the same answer.
    assert_eq!(send("in=enforced&all=2&mode=observe").status, 303);
    assert_eq!(modes(), ["observe"; 3]);
}

/// Asserts that a page has these phrases, once its markup is taken out. Returns its text.
#[track_caller]
fn says(browser: &Browser<'_>, path: &str, phrases: &[&str]) -> String {
    let html = browser.bare("GET", path).send().unwrap().text().unwrap();
    let pieces = html.split('<').filter_map(|piece| Some(piece.split_once('>')?.1));
    let text = Vec::from_iter(pieces.flat_map(str::split_whitespace)).join(" ");
    assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{phrases:?} in {text}");
    text
}

fn report(console: &Console, sensor: &mut ScriptedSensor, assignment: u64, mode: Mode) {
    sensor.seq += 1;
    let (id, seq, assignment) = (sensor.id(), sensor.seq, Some(assignment));
    let claim = AppliedClaim { sensor: id, seq, assignment, mode, unsigned: None };
    let report = Report::Applied(Statement::sign(claim, console.vkey().name(), &sensor.identity));
    sensor.client().post::<Value>(REPORT, &report).unwrap();
}
