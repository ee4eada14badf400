//! When an API key stops working, and what a role may touch.

use serde_json::{Value, json};
use sigledger_api::access::{ApiKeyView, CreatedApiKey};
use sigledger_api::fleet::NewToken;
use sigledger_api::{Client, ClientError, Page, Paging};
use sigledger_host as host;
use sigledger_tests::{Console, ScriptedSensor, problem, wait_until};

fn post(api: &Client, route: &str, body: Value) -> Result<Value, ClientError> {
    api.post(&format!("/api/v1/{route}"), &body)
}

fn read(api: &Client) -> Result<Value, ClientError> {
    api.get("/api/v1/settings", &())
}

fn new_key(console: &Console, terms: Value) -> Client {
    let made: CreatedApiKey = console.api().post("/api/v1/api-keys", &terms).unwrap();
    console.client(&made.api_key)
}

/// Creates an operator with an API key of the same name, and returns a client for that key.
fn new_operator(console: &Console, name: &str, role: &str) -> Client {
    post(console.api(), "operators", json!({ "name": name, "role": role })).unwrap();
    new_key(console, json!({ "name": name, "operator": name }))
}

/// Finds the status of an API key by reading the list with one item on each page.
fn status(console: &Console, name: &str) -> String {
    let mut paging = Paging { cursor: None, limit: Some(1) };
    loop {
        let page: Page<ApiKeyView> = console.api().get("/api/v1/api-keys", &paging).unwrap();
        if page.items[0].name.as_str() == name {
            return page.items[0].status.to_string();
        }
        paging.cursor = Some(page.next.unwrap());
    }
}

#[test]
fn a_key_works_until_it_expires() {
    let console = Console::start();
    read(&new_key(&console, json!({ "name": "long", "ttl_seconds": 3600 }))).unwrap();
    let terms = json!({ "name": "brief", "ttl_seconds": 2 });
    let brief: CreatedApiKey = console.api().post("/api/v1/api-keys", &terms).unwrap();
    let api = console.client(&brief.api_key);
    wait_until("the key to expire", || read(&api).is_err());
    assert!(host::now() >= brief.expires_at.unwrap());
    assert_eq!(problem(read(&api)).code, "api_key_inactive");
    assert_eq!([status(&console, "long"), status(&console, "brief")], ["active", "expired"]);
}

#[test]
fn a_revoked_key_stops_at_once_and_alone() {
    let mut console = Console::start();
    let [first, second] =
        ["first", "second"].map(|name| new_key(&console, json!({ "name": name })));
    let token = || first.append::<Value>("/api/v1/tokens", &json!({}), Some("key"));
    token().unwrap();
    post(console.api(), "api-keys/first/revoke", json!({ "reason": "leaked" })).unwrap();
    assert_eq!(problem(token()).code, "api_key_inactive", "not even a retry shows it a secret");
    console.restart();
    assert_eq!(problem(read(&first)).code, "api_key_inactive");
    assert_eq!(status(&console, "first"), "revoked");
    read(&second).unwrap();
}

#[test]
fn only_an_admin_revokes_a_key_that_is_stronger_or_not_their_own() {
    let console = Console::start();
    let own = new_operator(&console, "deploy", "operator");
    let weak = new_key(&console, json!({ "name": "weak", "operator": "deploy", "role": "viewer" }));
    assert_eq!(problem(post(&own, "api-keys/init/revoke", json!({}))).code, "forbidden");
    assert_eq!(problem(post(&weak, "api-keys/deploy/revoke", json!({}))).code, "forbidden");
    post(&own, "api-keys/weak/revoke", json!({})).unwrap();
    assert_eq!(problem(read(&weak)).code, "api_key_inactive");
}

#[test]
fn a_key_follows_its_owner_when_they_are_demoted_or_disabled() {
    let console = Console::start();
    let api = new_operator(&console, "deploy", "operator");
    post(&api, "tokens", json!({})).unwrap();

    post(console.api(), "operators/deploy/role", json!({ "role": "viewer" })).unwrap();
    assert_eq!(problem(post(&api, "tokens", json!({}))).code, "forbidden");
    read(&api).unwrap();

    post(console.api(), "operators/deploy/role", json!({ "role": "admin" })).unwrap();
    let settings = post(&api, "settings", json!({ "certificate_seconds": 60 }));
    assert_eq!(problem(settings).code, "forbidden", "a key never rises above its own role");

    post(console.api(), "operators/deploy/disable", json!({})).unwrap();
    assert_eq!(problem(read(&api)).code, "api_key_inactive");
    assert_eq!(status(&console, "deploy"), "owner_disabled");
    console.audit();
}

#[test]
fn the_last_admin_key_cannot_be_stopped() {
    let console = Console::start();
    post(console.api(), "operators", json!({ "name": "second", "role": "admin" })).unwrap();
    new_key(&console, json!({ "name": "scoped", "source": "ci", "role": "admin" }));
    for (route, body) in [
        ("api-keys/init/revoke", json!({})),
        ("operators/admin/disable", json!({})),
        ("operators/admin/role", json!({ "role": "operator" })),
    ] {
        assert_eq!(problem(post(console.api(), route, body)).code, "last_admin_key", "{route}");
    }
    let second = new_key(&console, json!({ "name": "second", "operator": "second" }));
    post(console.api(), "api-keys/init/revoke", json!({})).unwrap();
    assert_eq!(problem(post(&second, "api-keys/second/revoke", json!({}))).code, "last_admin_key");
}

#[test]
fn an_ambiguous_name_is_refused() {
    let console = Console::start();
    let twins = [(); 2].map(|()| new_key(&console, json!({ "name": "twin" })));
    let refused = problem(post(console.api(), "api-keys/twin/revoke", json!({})));
    assert_eq!((refused.status, refused.code.as_str()), (409, "name_ambiguous"));
    assert!(twins.iter().all(|twin| read(twin).is_ok()));
}

#[test]
fn a_sensor_owner_manages_only_their_own_sensors() {
    let console = Console::start();
    let web = new_operator(&console, "web", "sensor_owner");
    new_operator(&console, "db", "sensor_owner");
    for (name, owner) in [("web-1", Some("web")), ("db-1", Some("db")), ("unowned", None)] {
        let owner = owner.map(str::to_owned);
        let terms = NewToken { owner, needs_approval: Some(false), ..NewToken::default() };
        ScriptedSensor::new(&console.create_token(&terms).token, name).enroll().unwrap();
    }
    for action in ["renew", "revoke"] {
        for other in ["db-1", "unowned"] {
            let refused = problem(post(&web, &format!("sensors/{other}/{action}"), json!({})));
            assert_eq!(refused.code, "forbidden");
            assert_eq!(refused.rule.unwrap(), "owner-manages-own-sensors");
        }
        post(&web, &format!("sensors/web-1/{action}"), json!({})).unwrap();
    }
    assert_eq!(console.entries("sensor.revoked").len(), 1);
    console.audit();
}
