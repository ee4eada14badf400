//! The keys, tokens, requests and commands that end with the person or the key that made them.

use std::thread;

use serde_json::{Value, json};
use sigledger_api::Client;
use sigledger_core::fleet::Stage;
use sigledger_tests::{Console, Process, ScriptedSensor, command};

use crate::sign_in::site::{PASSWORD, Site, outcome};

fn post(api: &Client, path: &str, body: Value) -> Value {
    api.post(&format!("/api/v1/{path}"), &body).unwrap()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

/// Makes an API key for `owner` through `api`. Returns a client for the key, and the key's id.
fn key_for(console: &Console, api: &Client, name: &str, owner: &str) -> (Client, String) {
    let made = post(api, "api-keys", json!({ "name": name, "operator": owner }));
    (console.client(&text(&made["api_key"])), text(&made["id"]))
}

/// Creates a second admin, and returns a client with that admin's own key.
fn leaver(console: &Console) -> Client {
    post(console.api(), "operators", json!({ "name": "leaver", "role": "admin" }));
    key_for(console, console.api(), "laptop", "leaver").0
}

fn works(api: &Client) -> bool {
    api.get::<Value>("/api/v1/whoami", &()).is_ok()
}

fn token_status(console: &Console, token: &Value) -> String {
    let tokens = console.cli(&["token", "list", "--json"]).json();
    let listed = tokens["items"].as_array().unwrap().iter().find(|one| one["id"] == token["id"]);
    text(&listed.unwrap()["status"])
}

#[test]
fn disabling_an_admin_ends_all_that_they_made_and_all_that_it_made() {
    let console = Console::start();
    let (web, leaver) = (ScriptedSensor::enrolled(&console, "web"), leaver(&console));
    let (planted, planted_id) = key_for(&console, &leaver, "planted", "admin");
    let (first, _) = key_for(&console, &planted, "first", "admin");
    let (second, _) = key_for(&console, &first, "second", "admin");
    post(&second, "api-keys/first/revoke", json!({}));
    let takeover = post(&leaver, "tokens", json!({ "needs_approval": false, "sensor": "web" }));
    let spent = post(&planted, "tokens", json!({}));
    let waiting = ScriptedSensor::new(&text(&spent["token"]), "waiting");
    let approved = ScriptedSensor::new(&console.token(), "approved");
    [&waiting, &approved].iter().for_each(|sensor| _ = sensor.enroll().unwrap());
    post(&leaver, "sensors/approved/approve", json!({}));
    let script = json!({ "sensor": "web", "reason": "late", "script": { "text": "id" } });
    let waits = text(&post(&leaver, "commands", script)["id"]);
    let unrelated = post(console.api(), "tokens", json!({}));

    let keys = console.cli(&["api-key", "list"]).succeeds().stdout;
    let row = keys.lines().find(|line| line.contains("planted")).unwrap();
    assert!(keys.contains("MADE BY") && row.trim_end().ends_with("leaver"), "{keys}");
    assert!(console.cli(&["token", "list"]).succeeds().stdout.contains("leaver"));
    let history = {
        let mut history = command("sigledger-verify");
        history.args(["history", "first"]).arg(console.export()).arg("--key");
        Process::start(history.arg(console.vkey().to_string())).wait().succeeds().stdout
    };
    assert!(history.contains("made by leaver"), "{history}");

    let size = console.size();
    let listed = console.cli(&["operator", "disable", "leaver", "--dry-run", "--json"]).json();
    assert_eq!((listed["items"].as_array().unwrap().len(), console.size()), (7, size));
    let disabled = console.cli(&["operator", "disable", "leaver"]).succeeds();
    assert!(disabled.stderr.contains(&format!("api_key:{planted_id}")), "{disabled:?}");
    assert!(disabled.stdout.contains(&format!("entry {size})")), "{disabled:?}");

    assert!(![&leaver, &planted, &second].into_iter().any(works) && works(console.api()));
    assert!(ScriptedSensor::new(&text(&takeover["token"]), "web").enroll().is_err());
    let stages = [&waiting, &approved, &web].map(|sensor| console.sensor(&sensor.id()).status);
    assert_eq!(stages, [Stage::Denied, Stage::Revoked, Stage::Enrolled]);
    assert_eq!(console.cli(&["command", "show", &waits, "--json"]).json()["status"], "rejected");
    assert_eq!(token_status(&console, &unrelated), "active");
    // One entry disables the admin, one lists what ends, and six each end something. All have the
    // time of one commit.
    let entries = console.search(Default::default()).split_off(size as usize);
    assert_eq!(entries.len(), 8);
    assert!(entries.iter().all(|entry| entry.body().at == entries[0].body().at));
    console.audit();
}

#[test]
fn nothing_that_is_made_during_a_departure_escapes_it() {
    let console = Console::start();
    let leaver = leaver(&console);
    let make = || leaver.post::<Value>("/api/v1/tokens", &json!({})).is_ok();
    assert!(make());
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..200).take_while(|_| make()).count());
        }
        console.cli(&["operator", "disable", "leaver"]).succeeds();
    });
    assert_eq!(console.entries("token.created").len(), console.entries("token.revoked").len());
    console.audit();
}

#[test]
fn a_demotion_ends_only_what_the_new_role_cannot_make() {
    let console = Console::start();
    let leaver = leaver(&console);
    let (planted, _) = key_for(&console, &leaver, "planted", "admin");
    let token = post(&leaver, "tokens", json!({}));
    console.cli(&["operator", "set-role", "leaver", "operator"]).succeeds();
    assert!(!works(&planted) && works(&leaver) && token_status(&console, &token) == "active");
    console.cli(&["operator", "set-role", "leaver", "viewer"]).succeeds();
    assert!(works(&leaver) && token_status(&console, &token) == "revoked");
    console.audit();
}

#[test]
fn what_an_admin_keeps_is_on_the_record_and_outlasts_a_restart() {
    let mut console = Console::start();
    let leaver = leaver(&console);
    let (kept, id) = key_for(&console, &leaver, "pipeline", "admin");
    let (other, _) = key_for(&console, &kept, "other", "admin");
    let disable = |keep: &str| console.cli(&["operator", "disable", "leaver", "--keep", keep]);
    let dry_run = ["operator", "disable", "leaver", "--dry-run", "--keep", "pipeline"];
    console.cli(&dry_run).fails_with("cannot keep");
    disable("0123456789abcdef").fails_with("not the id of anything that this ends");
    let own = leaver.post::<Value>("/api/v1/operators/leaver/disable", &json!({ "keep": [id] }));
    assert_eq!(own.unwrap_err().code(), Some("forbidden"));
    disable(&id).succeeds();
    let (later, _) = key_for(&console, &kept, "later", "admin");

    console.restart();
    assert!(works(&kept) && works(&later) && !works(&other));
    assert_eq!(console.entries("access.kept")[0].body().data.0["item"], format!("api_key:{id}"));
    console.verify(console.export(), &["--strict"]).fails_with("access-outlived-maker");
}

#[test]
fn a_departure_that_would_end_the_last_way_in_is_refused() {
    let console = Console::start();
    let successor = leaver(&console);
    let refusal = successor.post::<Value>("/api/v1/operators/admin/disable", &json!({}));
    assert_eq!(refusal.unwrap_err().code(), Some("last_admin_key"));
    assert!(works(&successor) && works(console.api()));
}

#[test]
fn a_compromised_key_takes_with_it_all_that_it_made_even_after_its_revocation() {
    let site = Site::start();
    let console = &site.console;
    let (stolen, _) = key_for(console, console.api(), "stolen", "admin");
    let (copy, _) = key_for(console, &stolen, "copy", "admin");
    post(&stolen, "operators", json!({ "name": "puppet", "role": "admin" }));
    post(&stolen, "operators/puppet/mfa/waive", json!({ "waived": true }));
    let invitation = post(&stolen, "operators/puppet/invite", json!({ "email": "p@example.com" }));
    let puppet = site.accept(&text(&invitation["code"])).unwrap();
    // An account that invites itself again still depends on the key that made it.
    let again: Value = puppet.post("operators/puppet/invite", &json!({})).unwrap().json().unwrap();
    let puppet = site.accept(&text(&again["code"])).unwrap();
    let puppets_key = console.client(&puppet.api_key(""));
    let bystander = site.waived("bystander", "admin");

    console.cli(&["api-key", "revoke", "stolen"]).succeeds();
    assert!(works(&copy));
    console.cli(&["api-key", "revoke", "stolen", "--compromised"]).succeeds();
    assert!(!works(&copy) && !works(&puppets_key));
    assert_eq!(outcome(puppet.whoami()), "sign_in_required");
    assert_eq!(outcome(site.try_password("p@example.com", PASSWORD)), "sign_in_failed");
    assert_eq!(outcome(bystander.whoami()), "ok");
    console.audit();
}

#[test]
fn those_whom_a_leaver_invited_stay_unless_the_leaver_is_compromised() {
    let site = Site::start();
    let leaver = leaver(&site.console);
    site.operator(&["create", "colleague", "--role", "viewer"]);
    site.operator(&["waive-mfa", "colleague"]);
    let invited = post(&leaver, "operators/colleague/invite", json!({ "email": "c@example.com" }));
    let colleague = site.accept(&text(&invited["code"])).unwrap();
    let said = site.console.cli(&["operator", "disable", "leaver"]).succeeds().stderr;
    assert!(said.lines().any(|line| line.starts_with("stays") && line.contains("colleague")));
    assert_eq!(outcome(colleague.whoami()), "ok");
    site.operator(&["disable", "leaver", "--compromised"]);
    assert_eq!(outcome(colleague.whoami()), "sign_in_required");
    site.console.audit();
}

#[test]
fn an_account_that_was_invited_with_a_planted_key_loses_its_sign_in() {
    let site = Site::start();
    let (planted, _) = key_for(&site.console, &leaver(&site.console), "planted", "admin");
    post(&planted, "operators", json!({ "name": "second", "role": "admin" }));
    post(&planted, "operators/second/mfa/waive", json!({ "waived": true }));
    let invited = post(&planted, "operators/second/invite", json!({ "email": "s@example.com" }));
    let second = site.accept(&text(&invited["code"])).unwrap();
    let said = site.console.cli(&["operator", "disable", "leaver"]).succeeds().stderr;
    assert!(
        said.lines().any(|line| line.starts_with("ends") && line.contains("sign-in of second"))
    );
    assert_eq!(outcome(second.whoami()), "sign_in_required");
    site.console.audit();
}

#[test]
fn a_sole_admin_who_lost_their_password_gets_back_in_with_a_key_from_the_host() {
    let mut site = Site::start();
    site.accept(&site.operator(&["invite", "admin", "--email", "admin@example.com"])).unwrap();
    site.console.stop();
    let made = site.console.cli(&["admin-key", "--dir", "data", "--json"]).succeeds().json();
    site.console.use_keys(&text(&made["api_key"]));
    site.serve();
    site.accept(&site.operator(&["invite", "admin"])).unwrap();
    assert!(works(site.console.api()));
}

#[test]
fn resetting_a_sign_in_ends_what_was_made_with_it() {
    let site = Site::start();
    for (name, reset) in [("phished", "invite"), ("robbed", "reset-mfa")] {
        let person = site.person(name, "operator");
        let own = site.console.client(&person.browser.api_key(&site.code(&person.secret)));
        let token = post(&own, "tokens", json!({}));
        let (given, _) = key_for(&site.console, site.console.api(), "given", name);
        site.operator(&[reset, name]);
        assert!(!works(&own) && works(&given), "{reset}");
        assert_eq!(token_status(&site.console, &token), "revoked");
    }
    site.console.audit();
}

#[test]
fn the_page_lists_what_would_end_and_keeps_what_is_ticked() {
    let site = Site::start();
    let (admin, leaver) = (site.waived("second", "admin"), leaver(&site.console));
    let [kept, ended] =
        ["kept-rack", "ended-rack"].map(|name| post(&leaver, "tokens", json!({ "name": name })));
    let id = text(&leaver.get::<Value>("/api/v1/whoami", &()).unwrap()["operator"]["id"]);
    let path = format!("/settings/operators/{id}");
    let page = admin.bare("GET", &path).send().unwrap().text().unwrap();
    assert!(page.contains("Keep enrollment token ended-rack"), "{page}");

    let send =
        |fields: &str| admin.submit(&format!("{path}/role"), &format!("role=viewer{fields}"));
    assert!(send("").html.contains("Keep enrollment token kept-rack"));
    assert_eq!(token_status(&site.console, &ended), "active");
    send(&format!("&listed=yes&keep=token:{}", text(&kept["id"])));
    let statuses = [&kept, &ended].map(|token| token_status(&site.console, token));
    assert_eq!(statuses, ["active", "revoked"]);
}
