//! Renders the API references from OpenAPI documents.

use serde_json::Value;

use super::markdown::{anchor, one_of, paragraph, table};

/// Renders an index of the operations, a section for each, and the types that they use.
pub(super) fn operators(document: &Value) -> String {
    let (mut index, mut sections) = (Vec::new(), String::new());
    for (path, methods) in entries(&document["paths"]) {
        for (method, operation) in entries(methods) {
            let route = format!("{} {path}", method.to_uppercase());
            let summary = format!("{}.", text(&operation["summary"]));
            let link = format!("[{route}](#{})", anchor(&route));
            index.push([link, caller(operation).to_owned(), summary.clone()]);
            let about = paragraph(&format!("{summary} {}", text(&operation["description"])));
            sections += &format!("\n### {route}\n\n{about}\n{}", details(document, operation));
        }
    }
    format!(
        "The console serves these routes on `--listen`. See also \
         [authentication and errors](http.md).\nThe caller is the lowest \
         [role](../guides/operator/accounts.md#roles) that may use the route. An `open` route \
         needs no key,\nand a `cookie` route needs a sign-in. A field marked `?` may be absent.\n\
         {}\n## Routes\n{sections}{}",
        table(["Route", "Caller", "Purpose"], index),
        types(document),
    )
}

/// Renders the request and the answer of each route that sensors call, and the types that they use.
pub(super) fn sensors(document: &Value) -> String {
    let mut page = "The console serves these routes on `--sensor-listen`. See also \
        [the sensor listener](http.md#the-sensor-listener).\nA field marked `?` may be absent.\n\n\
        ## Routes\n"
        .to_owned();
    for (path, methods) in entries(&document["paths"]) {
        page += &format!("\n### {path}\n");
        for (label, part) in [("Request", "requestBody"), ("Answer", "responses")] {
            let schema = &methods["post"][part];
            if schema["description"].is_string() {
                page += &format!("\n**{label}:** {}", definition(document, schema));
            }
        }
    }
    page + &types(document)
}

fn caller(operation: &Value) -> &str {
    let security = &operation["security"][0];
    let without_role = if security["cookie"].is_null() { "open" } else { "cookie" };
    security["api_key"][0].as_str().unwrap_or(without_role)
}

/// Renders an operation's parameters, body and successful answers.
fn details(document: &Value, operation: &Value) -> String {
    let content = |message: &Value| match entries(&message["content"]).next() {
        Some(("application/json", media)) if !media["schema"].is_null() => {
            type_name(document, &media["schema"])
        }
        Some((media_type, _)) => format!("`{media_type}`"),
        None => String::new(),
    };
    let parameters = items(&operation["parameters"]).filter(|each| each["in"] != "header");
    let parameters = parameters.map(|parameter| {
        let name = field_name(text(&parameter["name"]), parameter["required"] == true);
        let kind = type_name(document, &parameter["schema"]);
        [format!("{name} in the {}", text(&parameter["in"])), kind, meaning(parameter)]
    });
    let body = operation.get("requestBody");
    let body = body.map(|body| ["Body".to_owned(), content(body), meaning(body)]);
    let answers = entries(&operation["responses"]).filter(|(status, _)| *status != "default");
    let answers = answers
        .map(|(status, answer)| [format!("Answer {status}"), content(answer), meaning(answer)]);
    table(["Part", "Type", "Meaning"], parameters.chain(body).chain(answers))
}

fn types(document: &Value) -> String {
    let mut page = "\n## Types\n".to_owned();
    for (name, schema) in entries(&document["components"]["schemas"]) {
        if !is_bare(schema) {
            page += &format!("\n### {name}\n\n{}", definition(document, schema));
        }
    }
    page
}

/// Renders a schema's description, and then its fields, its alternatives or its type.
fn definition(document: &Value, schema: &Value) -> String {
    const HEADER: [&str; 3] = ["Field", "Type", "Meaning"];
    let mut body = table(HEADER, fields(document, schema));
    for (number, form) in (1..).zip(items(&schema["oneOf"])) {
        body += &format!("\n**Form {number}:** {}", definition(document, form));
    }
    if body.is_empty() {
        body = format!("\nValue: {}.\n", type_name(document, schema));
    }
    format!("{}\n{body}", paragraph(&meaning(schema)))
}

/// Returns a table row for each field of an object, including the fields that it inherits.
fn fields(document: &Value, schema: &Value) -> Vec<[String; 3]> {
    let own = entries(&schema["properties"]).map(|(name, field)| {
        let is_required = items(&schema["required"]).any(|required| required == name);
        [field_name(name, is_required), type_name(document, field), meaning(field)]
    });
    let inherited = items(&schema["allOf"]).map(|part| match part.get("$ref") {
        Some(_) => vec![["Each field of".to_owned(), type_name(document, part), meaning(part)]],
        None => fields(document, part),
    });
    inherited.flatten().chain(own).collect()
}

/// Names a schema's type in a few words, with a link if the type has a section of its own.
fn type_name(document: &Value, schema: &Value) -> String {
    let all = &document["components"]["schemas"];
    let link = |name: &str| format!("[{name}](#{})", anchor(name));
    if let Some((_, name)) = text(&schema["$ref"]).rsplit_once('/') {
        return if is_bare(&all[name]) { type_name(document, &all[name]) } else { link(name) };
    }
    // A generic type, such as a page, has a copy of its item's schema in place of a reference.
    let mut named = entries(all).filter(|(_, named)| *named == schema && !is_bare(named));
    if let Some((name, _)) = named.find(|(_, named)| !std::ptr::eq(*named, schema)) {
        return link(name);
    }
    if schema["enum"].is_array() {
        return one_of(items(&schema["enum"]).map(text));
    }
    let kinds = schema["type"].as_str().into_iter().chain(items(&schema["type"]).map(text));
    let kinds = kinds.map(|kind| match kind {
        "array" => format!("array of {}", type_name(document, &schema["items"])),
        "object" if schema["additionalProperties"].is_object() => {
            format!("map of {}", type_name(document, &schema["additionalProperties"]))
        }
        _ => kind.to_owned(),
    });
    let forms = items(&schema["oneOf"]).map(|form| type_name(document, form));
    let names = Vec::from_iter(kinds.chain(forms));
    if names.is_empty() { "any JSON".to_owned() } else { names.join(" or ") }
}

/// Returns whether a schema says nothing but its JSON type, and so needs no section.
fn is_bare(schema: &Value) -> bool {
    entries(schema).all(|(key, _)| key == "type")
}

/// Returns a description. That of a field which may be null is on its first alternative.
fn meaning(schema: &Value) -> String {
    text(schema.get("description").unwrap_or(&schema["oneOf"][0]["description"])).to_owned()
}

fn field_name(name: &str, is_required: bool) -> String {
    format!("`{name}`{}", if is_required { "" } else { "?" })
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn entries(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value))
}
