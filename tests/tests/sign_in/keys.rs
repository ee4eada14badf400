//! How long an API key lasts, what it can read, and how fast it may write.

use serde_json::{Value, json};
use sigledger_tests::{ScriptedSensor, problem};

use crate::api_http::request;
use crate::sign_in::site::Site;

const DAY: i64 = 24 * 60 * 60;

fn key(site: &Site, args: &[&str]) -> String {
    site.console.cli(&[&["api-key", "create"], args].concat()).succeeds().stdout.trim().to_owned()
}

fn status(site: &Site, key: &str, path: &str) -> u16 {
    request(&site.console, "GET", path).bearer_auth(key).send().unwrap().status().as_u16()
}

#[test]
fn a_personal_key_lasts_90_days_and_a_key_with_one_job_lasts_until_it_is_revoked() {
    let site = Site::start();
    let keys = [
        site.waived("own", "viewer").api_key(""),
        key(&site, &["given"]),
        key(&site, &["lasting", "--never-expires"]),
        key(&site, &["pipeline", "--source", "deploy"]),
        key(&site, &["prometheus", "--metrics"]),
    ];
    let statuses = || keys.each_ref().map(|key| status(&site, key, "/api/v1/whoami"));
    site.pass(89 * DAY);
    assert_eq!(statuses(), [200; 5]);
    site.pass(2 * DAY);
    assert_eq!(statuses(), [401, 401, 200, 200, 200]);
}

#[test]
fn a_key_for_the_metrics_reads_nothing_else_and_writes_nothing() {
    let site = Site::start();
    let metrics = key(&site, &["prometheus", "--metrics"]);
    assert_eq!(status(&site, &metrics, "/metrics"), 200);
    for path in ["/api/v1/operators", "/api/v1/entries", "/log/tile/entries/000.p/1"] {
        assert_eq!(status(&site, &metrics, path), 403, "{path}");
    }
    let event = json!({ "source": "metrics", "name": "n", "data": 1 });
    let refused = site.console.client(&metrics).post::<Value>("/api/v1/events", &event);
    assert_eq!(problem(refused).status, 403);
    assert_eq!(status(&site, &key(&site, &["source", "--source", "metrics"]), "/metrics"), 403);
}

#[test]
fn only_an_admin_reads_another_persons_address() {
    let site = Site::start();
    site.invited("private", "operator");
    let browser = site.waived("reader", "operator");
    let reader = browser.api_key("");
    let profile = &site.console.entries("operator.profile_changed")[0];
    let blob = format!("/log/blobs/{}", profile.event().blobs()[0].hex());
    assert_eq!(status(&site, &reader, &blob), 403);
    assert_eq!(status(&site, site.console.api_key(), &blob), 200);

    let account = format!("/settings/operators/{}", profile.body().subject.id());
    for path in ["/api/v1/operators", "/settings/operators", &account] {
        let shown = browser.bare("GET", path).send().unwrap().text().unwrap();
        assert!(shown.contains("private") && !shown.contains("private@example.com"), "{path}");
    }
    assert_eq!(browser.whoami().unwrap()["operator"]["email"], "reader@example.com");
    assert!(site.operator(&["list"]).contains("private@example.com"));

    // A key in a lower role than its owner's is for someone else, and does not see the address.
    site.operator(&["invite", "admin", "--email", "admin@example.com"]);
    let lent = site.console.client(&key(&site, &["lent", "--role", "viewer"]));
    assert!(lent.get::<Value>("/api/v1/whoami", &()).unwrap()["operator"]["email"].is_null());

    // An export holds the addresses, so downloading someone else's export is recorded in an entry.
    let api = site.console.api();
    let export = api.post::<Value>("/api/v1/exports", &json!({})).unwrap()["index"].clone();
    assert_eq!(status(&site, &reader, &format!("/api/v1/exports/{export}")), 200);
    assert_eq!(site.console.entries("export.downloaded")[0].body().data.0["export"], export);
}

#[test]
fn a_flood_of_exports_is_refused_and_holds_up_nothing_else() {
    let site = Site::start();
    site.operator(&["create", "auditor", "--role", "viewer"]);
    let [viewer, second] = ["flood", "second"]
        .map(|name| site.console.client(&key(&site, &[name, "--operator", "auditor"])));
    let export = || viewer.post::<Value>("/api/v1/exports", &json!({}));
    let refusal = problem((0..400).map(|_| export()).find(Result::is_err).unwrap());
    assert_eq!((refusal.status, &*refusal.code), (429, "rate_limited"));
    assert!(refusal.retry_after_seconds.is_some());
    assert!((120..200).contains(&site.console.entries("export.created").len()));

    site.console.audit();
    (0..200).for_each(|_| _ = site.console.record("unlimited"));
    // Another key of the same person shares the same rate limit, and a revocation is exempt from
    // it.
    let revoke =
        || second.post::<Value>("/api/v1/api-keys/flood/revoke", &json!({ "compromised": true }));
    revoke().unwrap();
    assert_eq!(problem((0..60).map(|_| revoke()).find(Result::is_err).unwrap()).status, 429);
}

#[test]
fn a_sensor_that_renews_without_end_is_slowed() {
    let site = Site::start();
    let [mut flooding, mut other] =
        ["flooding", "other"].map(|name| ScriptedSensor::enrolled(&site.console, name));
    let refusal = problem((0..1500).map(|_| flooding.renew()).find(Result::is_err).unwrap());
    assert_eq!((refusal.status, &*refusal.code), (429, "rate_limited"));
    assert!(site.console.entries("sensor.renewed").len() >= 599);
    other.renew().unwrap();
}
