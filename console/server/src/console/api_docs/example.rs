//! Builds an example curl command for an operation, from the values in `examples.json`.
//!
//! In that file, `$NAME` is a shell variable that the reader sets, and a text in angle brackets is
//! something that they fill in. A `note` says when an example applies. Other users of a machine can read a command line, so the API key
//! reaches curl through a pipe, and a body with something to fill in comes from a file.

use std::sync::LazyLock;

use serde_json::Value;
use sigledger_runtime::pages::kit::{Block, Text};
use sigledger_runtime::values::quoted;

use super::operation::Operation;
use super::schema::{items, words};

static EXAMPLES: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("examples.json")).unwrap_or_default());

/// Returns the command, and what to prepare for it. `site` is the console's address.
pub(crate) fn blocks(operation: &Operation<'_>, site: &str) -> Vec<Block> {
    let example = &EXAMPLES["operations"][operation.id()];
    let body = example.get("body");
    let template = body.map(|body| format!("{body:#}")).filter(|text| text.contains("\"<"));

    let mut options = vec!["curl --fail-with-body".to_owned()];
    let has_cookie = operation.scheme("cookie").is_some();
    let secret = match operation.scheme("api_key") {
        Some(_) => Some("'Authorization: Bearer %s' \"$SIGLEDGER_API_KEY\""),
        None if has_cookie && operation.method != "GET" => {
            Some("'X-CSRF-Token: %s' \"$CSRF_TOKEN\"")
        }
        None => None,
    };
    if let Some(secret) = secret {
        options[0] = format!("printf {secret} |\n  {} --header @-", options[0]);
    }
    let is_sso = matches!(operation.id(), "start_sso" | "finish_oidc" | "finish_saml");
    if has_cookie || is_sso || operation.path.starts_with("/api/v1/session") {
        options.push("--cookie cookies.txt --cookie-jar cookies.txt".into());
    }
    if let Some(body) = body {
        let data = if template.is_some() { "@body.json".into() } else { quoted(&body.to_string()) };
        options
            .extend(["--header 'Content-Type: application/json'".into(), format!("--data {data}")]);
    } else if let Some(form) = example["form"].as_str() {
        options.push(format!("--data-urlencode \"{form}\""));
    } else if operation.method != "GET" {
        options.push(format!("--request {}", operation.method));
    }
    if is_sso {
        // The answer is a redirect, which is in the headers.
        options.push("--include".into());
    }
    options.extend(example["output"].as_str().map(|file| format!("--output {file}")));
    options.push(format!("\"$SIGLEDGER_URL{}\"", address(operation, example)));
    let command = options.join(" \\\n  ");

    let variables = command.split('$').skip(1).filter_map(|rest| {
        let name = rest.split(|c: char| !c.is_ascii_uppercase() && c != '_').next()?;
        Some(match name {
            "SIGLEDGER_URL" => Text::code(name) + " to " + Text::code(site),
            "SIGLEDGER_API_KEY" => Text::code(name) + " to " + Text::link("/account", "an API key"),
            "CSRF_TOKEN" => Text::code(name) + " to the " + Text::code("csrf") + " of your session",
            _ => Text::code(name) + " to " + words(&EXAMPLES["variables"][name]),
        })
    });
    let prepare = Text::plain("First set ") + Text::join(variables, ", ") + ".";
    let note = example["note"].as_str().map(Block::text);
    let mut blocks = Vec::from_iter(note.into_iter().chain([Block::text(prepare)]));
    if let Some(template) = template {
        let save = Text::plain("Save this as ") + Text::code("body.json");
        blocks.push(Block::text(save + ", and fill in what is in angle brackets."));
        blocks.push(Block::Secret(template));
    }
    blocks.push(Block::Secret(command));
    blocks
}

/// Returns the operation's path with a value for each parameter, and the example's query.
fn address(operation: &Operation<'_>, example: &Value) -> String {
    let mut address = operation.path.to_owned();
    for parameter in items(&operation.about["parameters"]) {
        let name = words(&parameter["name"]);
        let value = example["path"].get(name).unwrap_or(&EXAMPLES["path"][name]);
        address = address.replace(&format!("{{{name}}}"), words(value));
    }
    address + &example["query"].as_str().map(|query| format!("?{query}")).unwrap_or_default()
}
