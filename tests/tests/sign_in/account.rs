//! Changes to an account, by its holder and by admins.

use std::fs;

use serde_json::{Value, json};
use sigledger_tests::{Process, files_under, problem};

use crate::api_http::request;
use crate::sign_in::site::{PASSWORD, Site, outcome, send};

#[test]
fn a_new_password_takes_the_old_one_and_a_code_and_signs_out_everywhere_else() {
    let site = Site::start();
    let person = site.person("desk", "viewer");
    let (new, code) = ("another long password", site.code(&person.secret));
    let change = |password: &str, code: &str| {
        let body = json!({ "password": password, "code": code, "new_password": new });
        person.browser.step("account/password", &body)
    };
    assert_eq!(outcome(change(new, &code)), "sign_in_failed");
    assert_eq!(outcome(change(PASSWORD, "")), "sign_in_failed");
    let half_way = site.password("desk");
    assert_eq!(outcome(change(PASSWORD, &code).unwrap().whoami()), "ok");
    assert_eq!(outcome(person.browser.whoami()), "sign_in_required");
    assert_eq!(outcome(half_way.give(&person.recovery_codes[0])), "sign_in_required");
    assert_eq!(outcome(site.try_password("desk@example.com", PASSWORD)), "sign_in_failed");
    let again = site.try_password("desk@example.com", new).unwrap();
    assert_eq!(outcome(again.give(&code)), "sign_in_failed");
}

#[test]
fn a_new_authenticator_voids_the_old_one_and_its_recovery_codes() {
    let site = Site::start();
    let old = site.person("desk", "viewer");
    let reset = |code: &str| {
        old.browser.step("account/mfa", &json!({ "password": PASSWORD, "code": code }))
    };
    assert_eq!(outcome(reset("")), "sign_in_failed");
    let new = site.enroll(&reset(&old.recovery_codes[0]).unwrap());
    assert_eq!(outcome(old.browser.whoami()), "sign_in_required");
    let browser = site.password("desk");
    assert_eq!(outcome(browser.give(&old.recovery_codes[1])), "sign_in_failed");
    assert_eq!(outcome(browser.give(&site.code(&old.secret))), "sign_in_failed");
    assert_eq!(outcome(browser.give(&site.code(&new.secret))), "ok");
    site.console.audit();
}

#[test]
fn signing_out_ends_that_session_alone_and_is_an_entry() {
    let site = Site::start();
    let (first, second) = (site.waived("desk", "viewer"), site.password("desk"));
    let actor = first.whoami().unwrap()["actor"].clone();
    assert!(first.step("session/end", &json!({})).unwrap().set_cookie.contains("Max-Age=0"));
    assert_eq!([outcome(first.whoami()), outcome(second.whoami())], ["sign_in_required", "ok"]);
    assert_eq!(json!(site.console.entries("operator.signed_out")[0].body().actor), actor);
}

#[test]
fn a_demoted_or_disabled_operator_loses_access_at_once_by_cookie_and_by_key() {
    let site = Site::start();
    let browser = site.waived("desk", "operator");
    let key = browser.api_key("");
    let both = || {
        let by_key = request(&site.console, "POST", "/api/v1/tokens").bearer_auth(&key);
        [outcome(browser.post("tokens", &json!({}))), outcome(send(by_key.json(&json!({}))))]
    };
    assert_eq!(both(), ["ok"; 2]);
    site.operator(&["set-role", "desk", "viewer"]);
    assert_eq!(both(), ["forbidden"; 2]);
    let mut whoami = site.console.command(&["whoami"]);
    let said = Process::start(whoami.env("SIGLEDGER_API_KEY", &key)).wait().succeeds().stdout;
    assert!(said.contains("desk@example.com") && said.contains("viewer"), "{said}");
    let wider = json!({ "name": "wider", "role": "operator", "password": PASSWORD });
    assert_eq!(outcome(browser.post("account/api-keys", &wider)), "rule_broken");

    site.operator(&["disable", "desk"]);
    assert_eq!(both(), ["sign_in_required", "api_key_inactive"]);
    assert_eq!(outcome(site.try_password("desk@example.com", PASSWORD)), "sign_in_failed");
}

#[test]
fn the_last_admin_cannot_be_removed() {
    let site = Site::start();
    let browser = site.waived("deputy", "admin");
    browser.post("operators/admin/disable", &json!({})).unwrap();
    assert_eq!(problem(site.console.api().get::<Value>("/api/v1/whoami", &())).status, 401);
    for (verb, body) in [("disable", json!({})), ("role", json!({ "role": "operator" }))] {
        let refusal = browser.post(&format!("operators/deputy/{verb}"), &body).unwrap_err();
        assert_eq!(refusal.rule.as_deref(), Some("an-admin-remains"));
    }
}

#[test]
fn erasing_an_operator_removes_every_profile_that_they_have_had() {
    let site = Site::start();
    let words = ["qzjxkvwpymbf", "hgtrdlnscuao", "wvkqzpxjbmfy"];
    site.operator(&["create", words[0], "--role", "viewer"]);
    for word in &words[1..] {
        site.operator(&["invite", words[0], "--email", &format!("{word}@example.com")]);
    }
    let found = || {
        let files = files_under(&site.console.dir());
        let bytes: Vec<_> = files.iter().filter_map(|file| fs::read(file).ok()).flatten().collect();
        words.map(|word| String::from_utf8_lossy(&bytes).contains(word))
    };
    assert_eq!(found(), [true; 3]);
    site.console.cli(&["erase", &format!("operator:{}", words[0])]).succeeds();
    assert_eq!((found(), site.console.entries("blob.erased").len()), ([false; 3], 3));
    site.console.audit();
}
