//! The OpenAPI document is complete, and the console enforces the roles that it declares.

use crate::api_http::{refusal, request};
use serde_json::{Value, json};
use sigledger_core::access::Role;
use sigledger_tests::{Console, minimal_request};

fn document(console: &Console) -> Value {
    request(console, "GET", "/api/openapi.json").send().unwrap().json().unwrap()
}

/// Returns each operation's path, method and description.
fn operations(document: &Value) -> Vec<(&str, &str, &Value)> {
    let paths = document["paths"].as_object().unwrap().iter();
    let all = paths.flat_map(|(path, methods)| {
        methods
            .as_object()
            .unwrap()
            .iter()
            .map(|(method, operation)| (path.as_str(), method.as_str(), operation))
    });
    let all: Vec<_> = all.collect();
    assert!(all.len() >= 60, "only {} operations", all.len());
    all
}

fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Object(fields) => {
            let own = fields.get("$ref").and_then(Value::as_str);
            fields.values().flat_map(references).chain(own).collect()
        }
        Value::Array(items) => items.iter().flat_map(references).collect(),
        _ => Vec::new(),
    }
}

fn takes_only_a_cookie(operation: &Value) -> bool {
    operation["security"] == json!([{ "cookie": [] }])
}

/// Returns the role that an operation declares, or `None` if the operation is open or takes only a
/// cookie.
fn declared_role(operation: &Value) -> Option<Role> {
    let security = &operation["security"];
    if *security == json!([{}]) || takes_only_a_cookie(operation) {
        return None;
    }
    let role = security[0]["api_key"][0].as_str();
    assert_eq!(*security, json!([{ "api_key": [role] }]), "{operation}");
    Some(role.unwrap().parse().unwrap())
}

fn api_key(console: &Console, terms: &Value) -> String {
    let made: Value = console.api().post("/api/v1/api-keys", terms).unwrap();
    made["api_key"].as_str().unwrap().to_owned()
}

#[test]
fn every_reference_resolves_and_every_path_parameter_is_described() {
    let document = document(&Console::start());
    assert!(!references(&document).is_empty());
    for reference in references(&document) {
        assert!(document.pointer(&reference[1..]).is_some(), "{reference} leads nowhere");
    }
    for (path, method, operation) in operations(&document) {
        let parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
        let has = |name: &str| parameters.iter().any(|parameter| parameter["name"] == name);
        for name in path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')) {
            assert!(has(name), "{path} does not describe {name}");
        }
        let repeatable = method == "post" && declared_role(operation).is_some();
        assert_eq!(has("Idempotency-Key"), repeatable, "{method} {path}");
    }
}

#[test]
fn every_operation_admits_exactly_the_roles_that_it_declares() {
    let console = Console::start();
    let keys =
        Role::ALL.map(|role| (role, api_key(&console, &json!({ "name": role, "role": role }))));
    let scoped = api_key(&console, &json!({ "name": "scoped", "source": "another" }));
    let mut unknown = console.api_key().to_owned();
    let last = unknown.pop();
    unknown.push(if last == Some('0') { '1' } else { '0' });

    for (template, method, operation) in operations(&document(&console)) {
        let (path, body) = minimal_request(template);
        let send = |key: Option<&str>| {
            let request = request(&console, method, &path).body(body);
            key.into_iter().fold(request, |request, key| request.bearer_auth(key)).send().unwrap()
        };
        let admitted = |key| {
            let answer = send(key);
            if !answer.status().is_success() {
                let problem = refusal(answer);
                let reached = matches!(problem.status, 400 | 404 | 409 | 428)
                    && !problem.detail.contains("no route");
                assert!(reached, "{method} {path}: {problem:?}");
            }
        };
        let refused = |key, status, code| {
            let (before, answer) = (console.size(), send(key));
            assert_eq!(answer.status(), status, "{method} {path}");
            assert_eq!(answer.headers().contains_key("www-authenticate"), status == 401);
            assert_eq!((refusal(answer).code.as_str(), console.size()), (code, before));
        };

        if takes_only_a_cookie(operation) {
            refused(None, 401, "sign_in_required");
            refused(Some(console.api_key()), 401, "sign_in_required");
            continue;
        }
        let needed = declared_role(operation);
        if needed.is_some() {
            refused(None, 401, "api_key_required");
            refused(Some(&unknown), 401, "api_key_invalid");
            if path == "/api/v1/whoami" {
                admitted(Some(&scoped));
            } else {
                refused(Some(&scoped), 403, "forbidden");
            }
        } else {
            admitted(None);
        }
        for (role, key) in &keys {
            if Some(*role) >= needed {
                admitted(Some(key))
            } else {
                refused(Some(key), 403, "forbidden")
            }
        }
    }
}

/// Two types of one name would share a schema, and one of their routes would be misdescribed.
#[test]
fn no_two_types_share_a_schema() {
    let document = document(&Console::start());
    let schema_of = |path: &str| {
        let body = &document["paths"][path]["post"]["requestBody"];
        document.pointer(&references(body)[0][1..]).unwrap()
    };
    assert_eq!(schema_of("/api/v1/approvals")["oneOf"].as_array().unwrap().len(), 4);
    assert!(schema_of("/api/v1/sensors/{sensor}/approve")["properties"]["on_conflict"].is_object());
    let modes = &document["components"]["schemas"]["Mode"]["enum"];
    assert_eq!(*modes, json!(["observe", "enforce_ready", "enforced"]));
}
