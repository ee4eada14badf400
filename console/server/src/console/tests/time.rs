//! Tests of what the passing of time does to a license, and of what a wrong clock cannot do.

use std::time::Duration;

use serde_json::{Value, json};
use sigledger_api::EnrollmentToken;
use sigledger_core::SecretKey;
use sigledger_host as host;
use sigledger_replay::{Options, Verdict, verify};
use sigledger_verify::Source;

use super::operation::enroll;
use super::trust::{license, vendor};
use super::world::{Machine, World};

const DAY: i64 = 24 * 60 * 60;

impl World {
    /// A console whose license is valid for 40 days, with 40 more of grace.
    fn licensed() -> Self {
        let world = Self::new();
        world.post("license/key", json!({ "key": vendor().public() }));
        world.post("license", license(1, world.now(), Duration::from_secs(40 * DAY as u64), 10));
        world
    }

    fn post(&self, path: &str, body: Value) -> Value {
        self.ask(&self.people.api_keys[0], &format!("/api/v1/{path}"), Some(body))
    }

    fn get(&self, path: &str) -> Value {
        self.ask(&self.people.api_keys[0], &format!("/api/v1/{path}"), None)
    }

    fn alerts(&self) -> Vec<Value> {
        let page = self.get("alerts");
        let codes = page["items"].as_array().unwrap().iter().map(|alert| alert["code"].clone());
        // Certificate alerts are left out, because the sensors of these tests never renew.
        codes.filter(|code| !code.as_str().unwrap().starts_with("certificate_")).collect()
    }

    fn token(&self, days: i64) -> Value {
        self.post(
            "tokens",
            json!({ "needs_approval": false, "uses": 9, "ttl_seconds": days * DAY }),
        )
    }

    /// Enrolls a sensor. Returns `enrolled`, or the code of the refusal.
    fn enroll(&self, token: &Value) -> String {
        let token: EnrollmentToken = token["token"].as_str().unwrap().parse().unwrap();
        let name = format!("web-{}", self.view().state().fleet().enrolled());
        let answer = enroll(self, &Machine::new(&name, &host::random().unwrap(), token.key));
        let enrolled = answer["grant"].is_object().then_some("enrolled");
        enrolled.or(answer["code"].as_str()).unwrap().to_owned()
    }

    /// Verifies an export, and returns the names of the warnings in its valid verdict.
    fn audit(&self) -> Vec<String> {
        let options = Options::new(self.view().state().ledger_key().clone());
        let report = verify(&Source::path(self.export()), &options);
        assert_eq!(report.verdict, Verdict::Valid, "{:?}", report.failure);
        report.warnings.into_iter().map(|warning| warning.name).collect()
    }
}

#[test]
fn alerts_come_30_and_7_days_before_expiry_and_at_expiry() {
    let world = World::licensed();
    let mut elapsed = 0;
    for (seconds, state, alert, outcome) in [
        (10 * DAY - 1, "valid", None, "enrolled"),
        (10 * DAY, "valid", Some("license_expires_in_30_days"), "enrolled"),
        (33 * DAY - 1, "valid", Some("license_expires_in_30_days"), "enrolled"),
        (33 * DAY, "valid", Some("license_expires_in_7_days"), "enrolled"),
        (40 * DAY, "grace", Some("license_in_grace"), "enrolled"),
        (80 * DAY - 1, "grace", Some("license_in_grace"), "enrolled"),
        (80 * DAY, "expired", Some("license_expired"), "license_required"),
    ] {
        world.move_clock(seconds - std::mem::replace(&mut elapsed, seconds));
        assert_eq!(world.get("license")["status"], state);
        assert_eq!(world.alerts(), alert.as_slice());
        let token = world.token(1);
        assert_eq!(token["warnings"].as_array().unwrap().len(), alert.iter().len());
        assert_eq!(world.enroll(&token), outcome);
    }
    assert!(world.audit().is_empty());
}

#[test]
fn a_clock_set_back_a_year_leaves_the_license_expired_and_raises_an_alert() {
    let world = World::licensed();
    let token = world.token(700);
    world.move_clock(81 * DAY);
    // Nothing happens meanwhile except that the console refreshes its alerts.
    assert_eq!(world.alerts(), ["license_expired"]);
    world.move_clock(-365 * DAY);

    let world = world.restart();
    assert_eq!(world.get("license")["status"], "expired");
    assert_eq!(world.alerts(), ["license_expired", "clock_behind"]);
    assert_eq!(world.enroll(&token), "license_required");
    assert!(world.audit().is_empty());
}

#[test]
fn a_jump_forward_is_corrected_on_the_record_and_revives_no_token_or_key() {
    let world = World::licensed();
    let (short, long) = (world.token(2), world.token(700));
    let brief_key = world.post("api-keys", json!({ "name": "brief", "ttl_seconds": 2 * DAY }));
    assert_eq!(world.post("clock/correct", json!({ "reason": "x" }))["code"], "clock_not_behind");
    world.move_clock(365 * DAY);
    let (ahead, made_ahead) = (world.now(), world.token(1));
    assert_eq!(world.alerts(), ["license_expired"]);
    world.move_clock(-364 * DAY);

    let corrected = world.post("clock/correct", json!({ "reason": "a bad time server" }));
    assert_eq!(world.get("license")["status"], "valid");
    assert!(world.alerts().is_empty());
    assert_eq!(
        [&short, &made_ahead, &long].map(|token| world.enroll(token)),
        ["token_expired", "token_expired", "enrolled"]
    );
    assert_eq!(
        world.ask(brief_key["api_key"].as_str().unwrap(), "/api/v1/license", None)["code"],
        "api_key_inactive"
    );
    assert_eq!(world.audit(), ["clock-corrected"]);

    // A search by time finds each entry by its own date, on both sides of the correction.
    let found = |query: String| {
        let page = world.get(&format!("entries?limit=1000&{query}"));
        page["items"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["index"].as_u64().unwrap())
            .collect::<Vec<_>>()
    };
    let (first, last) =
        (made_ahead["receipt"]["index"].as_u64().unwrap(), corrected["index"].as_u64().unwrap());
    assert_eq!(found(format!("since={ahead}")), Vec::from_iter(first..last));
    let rest = (0..world.view().size()).rev().filter(|index| !(first..last).contains(index));
    assert_eq!(found(format!("until={ahead}&reverse=true")), Vec::from_iter(rest));

    // The real expiry is recorded too, although a premature one was recorded before.
    world.move_clock(80 * DAY);
    assert_eq!(world.alerts(), ["license_expired"]);
    assert_eq!(found("type=license.lapsed".into()).len(), 2);
}

#[test]
fn a_key_embedded_in_the_build_is_logged_and_cannot_be_replaced() {
    let world = World::new().restart_with(Some(vendor().public()));
    assert_eq!(world.get("license")["vendor_key"], json!(vendor().public()));
    assert_eq!(world.alerts(), ["license_missing"]);
    assert_eq!(world.enroll(&world.token(1)), "license_required");
    let own = SecretKey::from_seed(&[50; 32]).public();
    assert_eq!(world.post("license/key", json!({ "key": own }))["rule"], "vendor-key-pinned-once");

    world.post("license", license(1, world.now(), Duration::from_secs(40 * DAY as u64), 10));
    assert_eq!(world.enroll(&world.token(1)), "enrolled");
    let world = world.restart_with(Some(own));
    assert_eq!(world.alerts(), ["license_key_foreign"]);
    assert_eq!(world.enroll(&world.token(1)), "license_required");
    assert!(world.audit().is_empty());
}

#[test]
fn an_idempotency_key_that_has_been_forgotten_makes_a_new_secret() {
    let world = World::new();
    for (path, body, secret) in
        [("tokens", json!({}), "token"), ("api-keys", json!({ "name": "k" }), "api_key")]
    {
        let make = || world.post_once(path, path, &body)[secret].as_str().unwrap().to_owned();
        let first = make();
        world.move_clock(DAY - 1);
        assert_eq!(make(), first);
        world.move_clock(DAY);
        world.post("exports", json!({}));
        assert_ne!(make(), first);
    }
}

#[test]
fn a_command_and_its_link_expire_after_7_days_and_no_clock_correction_revives_the_command() {
    let world = World::new();
    assert_eq!(world.enroll(&world.token(1)), "enrolled");
    let request = |ttl: Option<i64>| {
        world.post("commands", json!({ "sensor": "web-0", "script": { "text": "id" }, "reason": "r", "ttl_seconds": ttl }))
    };
    assert_eq!(request(Some(7 * DAY + 1))["code"], "out_of_range");
    let made = request(None);
    let (command, link) = (
        format!("commands/{}", made["id"].as_str().unwrap()),
        made["link"]["path"].as_str().unwrap(),
    );
    world.move_clock(7 * DAY - 1);
    assert_eq!(world.ask("", link, None)["command"]["status"], "awaiting_approval");
    world.move_clock(1);
    assert_eq!(world.ask("", link, None)["code"], "link_expired");
    let fresh = world.get(&format!("{command}/link"));
    assert_eq!(
        world.ask("", fresh["path"].as_str().unwrap(), None)["command"]["status"],
        "expired"
    );

    world.post("exports", json!({}));
    world.move_clock(-6 * DAY);
    world.post("clock/correct", json!({ "reason": "it ran ahead" }));
    assert_eq!(world.get(&command)["status"], "cannot_run");
}
