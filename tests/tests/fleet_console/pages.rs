//! What the fleet's pages say, read from their HTML.

use serde_json::{Value, json};
use sigledger_api::sensor::HEARTBEAT;
use sigledger_tests::{Console, ScriptedSensor};

use super::{column, create_ca, get, post, token, waiting};
use crate::sign_in::site::{Browser, Site};

#[test]
fn the_fleets_pages_say_what_is_so() {
    let site = Site::start();
    let console = &site.console;
    // This token and this certificate are made while the clock runs a day ahead.
    site.pass(86_400);
    let early = token(console, json!({ "name": "early" }));
    ScriptedSensor::enrolled(console, "ahead");
    post(console, "api-keys", json!({ "name": "brief", "ttl_seconds": 60 }));
    site.pass(120);
    console.record("after-the-key-expired");
    site.pass(-86_520);
    post(console, "clock/correct", json!({ "reason": "a bad time server" }));
    let desk = site.waived("desk", "admin");

    token(console, json!({}));
    let tokens = page(&desk, "/fleet/tokens");
    assert_has(&tokens, &[">Unnamed ("]);
    assert_has(row(&tokens, "early"), &["expired", "clock was set back"]);
    assert!(!row(&tokens, "early").contains("<time"));
    assert_has(&console.cli(&["token", "list"]).succeeds().stdout, &["clock was set back"]);
    let refusal = ScriptedSensor::new(&early, "late").enroll().unwrap_err().to_string();
    assert_has(&refusal, &["clock was set back"]);
    assert_has(&page(&desk, "/fleet/sensors/ahead"), &["expired early", "clock ran ahead"]);
    for (path, name, cause) in [
        ("/time-travel", "ahead", "clock ran ahead"),
        ("/time-travel?kind=token", "early", "clock was set back"),
        ("/time-travel?kind=api_key", "brief", "clock was set back"),
        ("/settings/api-keys", "brief", "clock was set back"),
    ] {
        let shown = page(&desk, path);
        assert_has(row(&shown, name), &["expired", cause]);
        assert!(!path.starts_with("/time") || !row(&shown, name).contains("<time"), "{shown}");
    }
    assert_has(&console.cli(&["api-key", "list"]).succeeds().stdout, &["clock was set back"]);

    the_system_and_version_come_from_heartbeats(console, &desk);
    a_conflict_shows_the_other_sensors_state(console, &desk);
    the_history_has_every_identity_and_policy(console, &desk);
    a_bulk_action_changes_exactly_what_was_shown(console, &desk);
    all_requests_are_those_that_were_counted(console, &desk);
    a_reinstalled_sensor_shows_its_new_request(console, &desk);

    let old = column(&get(console, "cas"), "id").remove(0);
    post(console, &format!("cas/{}/activate", create_ca(console)), json!({}));
    let before = console.size() - 1;
    post(console, &format!("cas/{old}/retire"), json!({ "force": true }));
    let compared = page(&desk, &format!("/time-travel/changes?from_entry={before}"));
    assert_has(&compared, &["went from due to renew soon to expired (its CA was retired)"]);
    let list = page(&desk, "/fleet?name=plain");
    assert_has(row(&list, "plain"), &["expired", "its CA was retired"]);
    assert!(!row(&list, "plain").contains("<time"));
    assert_eq!(get(console, "sensors/plain")["expired_because"], "its CA was retired");
}

fn the_system_and_version_come_from_heartbeats(console: &Console, desk: &Browser) {
    let [new, plain] = ["new", "plain"].map(|name| ScriptedSensor::enrolled(console, name));
    let size = console.size();
    let beat = json!({ "seen": 0, "system": "Plan <9>", "version": "7.1.0" });
    new.client().post::<Value>(HEARTBEAT, &beat).unwrap();
    plain.heartbeat().unwrap();
    assert_eq!(console.size(), size);
    let list = page(desk, "/fleet");
    assert_has(row(&list, "new"), &["127.0.0.1", "Plan &#60;9&#62;", "7.1.0", "open=re-enroll"]);
    assert_has(row(&list, "plain"), &["not reported"]);
    assert_has(&page(desk, "/fleet?name=7.1"), &["1 sensor: 1 online"]);
    assert_has(&console.cli(&["sensor", "show", "new"]).succeeds().stdout, &["Plan <9>", "7.1.0"]);
    assert_eq!(get(console, "sensors/plain")["system"], Value::Null);
}

fn a_conflict_shows_the_other_sensors_state(console: &Console, desk: &Browser) {
    for (action, expected) in [
        (
            "quarantine",
            &[">quarantined<", "Reinstalled", "New hardware", "A different machine"][..],
        ),
        ("revoke", &[">revoked<", "under the revoked name"]),
    ] {
        let old = ScriptedSensor::enrolled(console, action).id();
        console.decide(&old, action, Some("its key was stolen"));
        let request = waiting(ScriptedSensor::new(&console.token(), action)).id();
        let queue = page(desk, "/fleet/queue");
        assert_has(&queue, expected);
        assert_has(&queue, &["its key was stolen"]);
        assert!(!queue.contains(" checked") && !queue.contains(">enrolled<"));
        let path = format!("/fleet/sensors/{request}/decide");
        assert_has(&submit(desk, &path, "_from=/fleet/queue"), &["Choose one of these"]);
        console.decide(&request, "deny", None);
    }
}

fn the_history_has_every_identity_and_policy(console: &Console, desk: &Browser) {
    let author = console.pin_author(None);
    console.publish(&author, 1);
    let first = ScriptedSensor::enrolled(console, "web").id();
    let in_force = console.assign(1, "label:web");
    console.label(&first, &["web"]);
    let while_labeled = console.assign(1, "label:web");
    console.label(&first, &[]);
    let afterwards = console.assign(1, "label:web");
    let revoked = console.decide(&first, "revoke", None).index;
    let second = ScriptedSensor::enrolled(console, "web").id();
    let renewals: Vec<_> = (0..50).map(|_| console.decide(&second, "renew", None).index).collect();

    let path = format!("/fleet/sensors/{second}/history");
    let newest = page(desk, &path);
    let older = page(desk, &format!("{path}?before={}", renewals[0]));
    let shows = |page: &str, index: &u64| page.contains(&format!(">entry {index}<"));
    assert_has(&newest, &[&format!("?before={}", renewals[0])]);
    assert!(renewals.iter().all(|index| shows(&newest, index) && !shows(&older, index)));
    assert!([in_force, while_labeled, revoked].iter().all(|index| shows(&older, index)));
    assert!(!shows(&older, &afterwards) && !older.contains(">Older<"));
}

fn a_bulk_action_changes_exactly_what_was_shown(console: &Console, desk: &Browser) {
    let enroll = |name| ScriptedSensor::enrolled(console, name).id();
    let (shown, size) = (["db-1", "db-2"].map(enroll), console.size());
    let ask = |count| {
        submit(desk, "/fleet/confirm", &format!("_from=/fleet&action=revoke&name=db-&all={count}"))
    };
    assert_has(&ask(3), &["now has 2 sensors, not 3"]);
    let question = ask(2);
    assert_has(&question, &["Revoke 2 sensors?", ">db-1<", ">db-2<"]);
    assert_eq!(console.size(), size);

    let late = enroll("db-3");
    let ids =
        question.split("name=\"sensors\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let apply = |reason| {
        submit(desk, "/fleet/apply", &format!("action=revoke&sensors={ids}&reason={reason}"))
    };
    assert_has(&apply(""), &["Revoke 2 sensors?", "Fill this in"]);
    apply("retired");
    let statuses = [&shown[0], &shown[1], &late].map(|id| console.sensor(id).status.to_string());
    assert_eq!(statuses, ["revoked", "revoked", "enrolled"]);
}

fn all_requests_are_those_that_were_counted(console: &Console, desk: &Browser) {
    let ask = |name| waiting(ScriptedSensor::new(&console.token(), name)).id();
    let [gone, _] = ["ask-1", "ask-2"].map(ask);
    let counted = console.size() - 1;
    assert_has(&page(desk, "/fleet/queue"), &[&format!("name=\"newest\" value=\"{counted}\"")]);
    console.decide(&gone, "deny", None);
    let unseen = ask("ask-3");
    let fields = format!("_from=/fleet/queue&action=approve&all=2&newest={counted}");
    assert_has(&submit(desk, "/fleet/queue", &fields), &["Nothing was changed"]);
    let question =
        submit(desk, "/fleet/queue", &format!("_from=/fleet/queue&action=approve&sensor={unseen}"));
    let request = console.sensor(&unseen);
    assert_has(&question, &["Approve 1 request?", ">ask-3<", &request.fingerprint.to_string()]);
    assert_eq!(request.status.to_string(), "pending");

    let queue = page(desk, "/fleet/queue");
    assert_has(row(&queue, "ask-3"), &["Approve or deny", ">Unnamed ("]);
    assert_has(&queue, &["same fingerprint", "Latest decisions"]);
    assert_has(row(&queue, "ask-1"), &["Denied"]);
    let token = page(desk, &format!("/fleet/tokens/{}", request.token.unwrap()));
    assert_has(&token, &["No further machine can use this token"]);
}

fn a_reinstalled_sensor_shows_its_new_request(console: &Console, desk: &Browser) {
    let old = ScriptedSensor::enrolled(console, "mail");
    old.heartbeat().unwrap();
    let new = waiting(ScriptedSensor::new(&token(console, json!({ "name": "rack-9" })), "mail"));
    let (request, before) = (get(console, &format!("sensors/{}", new.id())), console.size() - 1);
    post(console, &format!("sensors/{}/approve", new.id()), json!({ "on_conflict": "merge" }));
    let new = new.certified();

    let sensor = get(console, &format!("sensors/{}", old.id()));
    assert_eq!(sensor["identity"], new.id().as_str());
    for field in ["token", "token_name", "requested_at", "fingerprint"] {
        assert_eq!(sensor[field], request[field], "{field}");
    }
    let shown = page(desk, &format!("/fleet/sensors/{}", old.id()));
    assert_has(&shown, &[">rack-9<", "Asked to re-enroll", "no heartbeat has come since"]);
    let compared = page(desk, &format!("/time-travel/changes?from_entry={before}"));
    let fingerprint = request["fingerprint"].as_str().unwrap();
    assert_has(&compared, &["got re-enrolled with new keys", fingerprint]);
    let from_start = page(desk, "/time-travel/changes?from_entry=0&kind=sensor");
    for shown in [compared, from_start, page(desk, "/time-travel")] {
        let rows = shown.split("<tr").skip(1).filter(|row| row.contains(">mail</a>"));
        assert_eq!(rows.count(), 1, "{shown}");
    }
    assert_has(&page(desk, "/ledger?type=enrollment.approved"), &["as the same machine"]);

    let before = console.size() - 1;
    console.decide(&old.id(), "quarantine", None);
    console.decide(&old.id(), "release", None);
    let compared = page(desk, &format!("/time-travel/changes?from_entry={before}"));
    assert_has(&compared, &[">mail</a> got quarantined and released."]);
}

fn page(desk: &Browser, path: &str) -> String {
    desk.bare("GET", path).send().unwrap().error_for_status().unwrap().text().unwrap()
}

fn submit(desk: &Browser, path: &str, fields: &str) -> String {
    desk.submit(path, fields).html
}

/// Returns the table row that has a link with this text.
fn row<'a>(page: &'a str, name: &str) -> &'a str {
    let rows = page.split("<tr").filter_map(|rest| Some(rest.split_once("</tr>")?.0));
    rows.into_iter().find(|row| row.contains(&format!(">{name}</a>"))).unwrap()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text}");
    }
}
