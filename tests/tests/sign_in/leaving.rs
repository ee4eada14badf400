//! What is left of someone's access once the reason for it is gone.

use serde_json::{Value, json};
use sigledger_tests::ScriptedSensor;

use crate::sign_in::site::{Site, outcome};

#[test]
fn an_invitation_ends_with_the_api_key_that_made_it() {
    let site = Site::start();
    let key = site.console.cli(&["api-key", "create", "stolen"]).succeeds().stdout;
    site.operator(&["create", "planted", "--role", "admin"]);
    let (path, body) =
        ("/api/v1/operators/planted/invite", json!({ "email": "planted@example.com" }));
    let invitation: Value = site.console.client(&key).post(path, &body).unwrap();
    let other = site.invited("other", "viewer");
    site.console.cli(&["api-key", "revoke", "stolen"]).succeeds();
    assert_eq!(outcome(site.accept(invitation["code"].as_str().unwrap())), "invitation_invalid");
    site.accept(&other).unwrap();
}

#[test]
fn an_erased_account_is_signed_out_and_the_last_admin_cannot_shut_themselves_out() {
    let site = Site::start();
    let (admin, erased) = (site.waived("last", "admin"), site.waived("erased", "viewer"));
    admin.post("erasures", &json!({ "subject": "operator:erased" })).unwrap();
    assert_eq!(outcome(erased.whoami()), "sign_in_required");

    admin.post("api-keys/init/revoke", &json!({})).unwrap();
    assert_eq!(
        outcome(admin.post("erasures", &json!({ "subject": "operator:last" }))),
        "last_admin_key"
    );
    assert_eq!(outcome(admin.post("operators/last/invite", &json!({}))), "last_admin_key");
}

#[test]
fn an_erased_admin_does_not_count_as_a_remaining_admin() {
    let site = Site::start();
    site.waived("erased", "admin");
    site.console.cli(&["erase", "operator:erased"]).succeeds();
    site.console.cli(&["api-key", "revoke", "init"]).fails_with("would leave no admin");
}

#[test]
fn nothing_irreversible_acts_on_a_name_that_two_subjects_have_had() {
    let site = Site::start();
    let cli = |args: &[&str]| site.console.cli(args);
    let create =
        || cli(&["operator", "create", "sam", "--role", "viewer", "--json"]).json()["id"].clone();
    let gone = create();
    site.operator(&["disable", "sam"]);
    let active = create();
    for kind in ["api-key", "token"] {
        let name: &[&str] = if kind == "token" { &["--name", "twice"] } else { &["twice"] };
        cli(&[&[kind, "create"], name].concat()).succeeds();
        cli(&[kind, "revoke", "twice"]).succeeds();
        cli(&[&[kind, "create"], name].concat()).succeeds();
    }
    ScriptedSensor::enrolled(&site.console, "web");
    cli(&["sensor", "revoke", "web"]).succeeds();
    ScriptedSensor::enrolled(&site.console, "web");

    let size = site.console.size();
    for args in [
        &["erase", "operator:sam"][..],
        &["erase", "sensor:web"],
        &["operator", "disable", "sam"],
        &["operator", "set-role", "sam", "analyst"],
        &["operator", "invite", "sam", "--email", "sam@example.com"],
        &["api-key", "revoke", "twice"],
        &["token", "revoke", "twice"],
        &["sensor", "revoke", "web"],
    ] {
        cli(args).fails_with("Give the id instead");
    }
    assert_eq!(site.console.size(), size);
    cli(&["sensor", "quarantine", "web"]).succeeds();
    cli(&["erase", &format!("operator:{}", gone.as_str().unwrap())]).succeeds();
    let operators = cli(&["operator", "list", "--json"]).json();
    let named = operators["items"].as_array().unwrap().iter().filter(|one| one["name"] == "sam");
    assert_eq!(named.map(|one| &one["id"]).collect::<Vec<_>>(), [&active]);
}

#[test]
fn a_mistyped_address_gives_a_browser_a_page() {
    let site = Site::start();
    let answer =
        site.stranger().bare("GET", "/nowhere").header("accept", "text/html").send().unwrap();
    assert_eq!(answer.status(), 404);
    assert!(answer.text().unwrap().contains("<h1>Not found</h1>"));
}
