//! Compares two OpenAPI documents.

use std::collections::BTreeSet;

use serde_json::{Value, json};

/// The keywords that narrow the values which a schema accepts.
const BOUNDS: &str = "enum const pattern format minimum maximum exclusiveMinimum exclusiveMaximum \
    multipleOf minLength maxLength minItems maxItems uniqueItems additionalProperties";

/// Removes the descriptions, the summaries and the version, which are not promised.
pub(crate) fn strip(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            let is_prose = |key: &str, field: &Value| {
                field.is_string() && ["description", "summary"].contains(&key)
            };
            fields.retain(|key, field| {
                !is_prose(key, field) && field.get("title").is_none_or(|_| key != "info")
            });
            fields.values_mut().for_each(strip);
        }
        Value::Array(items) => items.iter_mut().for_each(strip),
        _ => {}
    }
}

/// Lists what would break a client: anything in the frozen document that is gone, and anything that
/// a request newly requires.
pub(crate) fn losses(frozen: &Value, now: &Value) -> Vec<String> {
    let (frozen, now) = (&with_bodies_in_place(frozen), &with_bodies_in_place(now));
    let mut lost = missing(frozen, now, "");
    for (path, methods) in frozen["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let more = &demands(now, &now["paths"][path][method]) - &demands(frozen, operation);
            lost.extend(more.iter().map(|name| format!("{method} {path} now requires {name}")));
        }
    }
    lost
}

/// Inlines the schema of each request body. A request depends on the fields of its body, and not on
/// the name of the schema.
fn with_bodies_in_place(document: &Value) -> Value {
    let mut resolved = document.clone();
    let paths = resolved["paths"].as_object_mut().unwrap().values_mut();
    for operation in paths.flat_map(|methods| methods.as_object_mut().unwrap().values_mut()) {
        let body = operation.pointer_mut("/requestBody/content/application~1json/schema");
        if let Some(body) = body.filter(|body| body["$ref"].is_string()) {
            *body = document.pointer(&body["$ref"].as_str().unwrap()[1..]).unwrap().clone();
        }
    }
    resolved
}

fn missing(frozen: &Value, now: &Value, at: &str) -> Vec<String> {
    match (frozen, now) {
        // Anything added to a security requirement makes it stricter.
        (Value::Object(_), _) if at.ends_with("security") => {
            Vec::from_iter((frozen != now).then(|| format!("{at} has changed")))
        }
        // A schema may become one part of a larger one.
        (Value::Object(fields), _) if !fields.contains_key("allOf") && now["allOf"].is_array() => {
            missing(frozen, &now["allOf"][0], at)
        }
        (Value::Object(fields), Value::Object(added)) => {
            let is_new = |bound: &&str| added.contains_key(*bound) && !fields.contains_key(*bound);
            // The keys under `properties` are the names of fields.
            let bounds =
                BOUNDS.split(' ').filter(|bound| is_new(bound) && !at.ends_with(" properties"));
            (fields
                .iter()
                .flat_map(|(key, field)| missing(field, &now[key], &format!("{at} {key}"))))
            .chain(bounds.map(|bound| format!("{at} has gained {bound}")))
            .collect()
        }
        (Value::Array(items), Value::Array(now)) => {
            let gone = items.iter().filter(|item| {
                !now.iter().any(|candidate| missing(item, candidate, at).is_empty())
            });
            gone.map(|item| format!("{at} has lost {item}")).collect()
        }
        _ if frozen == now => Vec::new(),
        _ => vec![format!("{at} is gone, or has changed")],
    }
}

/// Returns the parameters, the body and the body's fields that an operation requires.
fn demands(document: &Value, operation: &Value) -> BTreeSet<String> {
    let (mut found, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let mut pending =
        Vec::from_iter(parameters.map(|parameter| (parameter["name"].to_string(), parameter)));
    pending.push(("a body".into(), &operation["requestBody"]));
    while let Some((at, schema)) = pending.pop() {
        let named = schema["$ref"].as_str().filter(|name| seen.insert(*name));
        pending.extend(named.and_then(|name| Some((name.into(), document.pointer(&name[1..])?))));
        // The one field of an alternative only names it, and a request need not use a new alternative.
        let is_demand = |fields: &&Vec<Value>| fields.len() > 1 || !at.ends_with(" oneOf");
        let fields = schema["required"].as_array().filter(is_demand).into_iter().flatten();
        found.extend(fields.map(|field| format!("{field} in {at}")));
        found.extend((schema["required"] == true).then(|| at.clone()));
        let inside = schema.as_object().into_iter().flatten();
        pending.extend(inside.map(|(key, child)| (format!("{at} {key}"), child)));
        pending.extend(schema.as_array().into_iter().flatten().map(|child| (at.clone(), child)));
    }
    found
}

#[test]
fn each_kind_of_loss_is_found_and_an_addition_is_none() {
    let frozen = json!({
        "paths": { "/a": { "post": { "parameters": [], "requestBody": { "$ref": "#/N" }, "security": [{}, { "k": ["viewer"] }] } } },
        "N": { "required": ["x"], "properties": { "x": { "type": "string", "enum": ["p", "q"] } } },
    });
    let changed =
        |from, to| losses(&frozen, &frozen.to_string().replace(from, to).parse().unwrap()).len();
    let required = r#"[{"name":"n","required":true}]"#;
    for (from, to) in [
        ("/a", "/b"),
        ("post", "put"),
        (r#""x":"#, r#""y":"#),
        ("string", "number"),
        (r#","q""#, ""),
        (r#"["x"]"#, r#"["x","y"]"#),
        ("[]", required),
        ("[{},", "["),
        (r#""viewer""#, r#""viewer","admin""#),
        (r#""properties""#, r#""additionalProperties":false,"properties""#),
        (r#""$ref""#, r#""required":true,"$ref""#),
        (r#""type""#, r#""maxLength":1,"type""#),
        (r#""x":"#, r#""y":{"required":["x"]},"x":"#),
    ] {
        assert_eq!(changed(from, to), 1, "{from} to {to}");
    }
    for (from, to) in
        [(r#""q""#, r#""q","r""#), (r#""x":"#, r#""format":{},"x":"#), ("[]", r#"[{"name":"n"}]"#)]
    {
        assert_eq!(changed(from, to), 0, "{from} to {to}");
    }
}
