//! Builds an example curl command for an operation. Other users of a machine can read a command
//! line, so secrets reach curl through a pipe from the shell's built-in `printf`, and bodies
//! through a file.

use sigledger_runtime::pages::kit::{Block, Text};

use super::operation::Operation;
use super::schema::{Schemas, items, words};

pub(crate) fn blocks<'a>(operation: &Operation<'a>, schemas: &Schemas<'a>) -> Vec<Block> {
    let Operation { method, path, about } = operation;
    let (mut path, mut variables) = (path.to_string(), vec!["SIGLEDGER_URL".to_owned()]);
    let mut options = vec!["curl --fail-with-body".to_owned()];
    for parameter in items(&about["parameters"]).filter(|parameter| parameter["required"] == true) {
        let name = words(&parameter["name"]);
        let variable = format!("THE_{}", name.to_uppercase().replace('-', "_"));
        match words(&parameter["in"]) {
            "path" => path = path.replace(&format!("{{{name}}}"), &format!("${{{variable}}}")),
            "query" => options.push(format!("--url-query \"{name}=${variable}\"")),
            _ => options.push(format!("--header \"{name}: ${variable}\"")),
        }
        variables.push(variable);
    }

    let has_cookie = operation.scheme("cookie").is_some();
    if has_cookie || path.starts_with("/api/v1/session") {
        options.push("--cookie cookies.txt --cookie-jar cookies.txt".into());
    }
    let secret = match operation.scheme("api_key") {
        Some(_) => Some(("Authorization: Bearer", "SIGLEDGER_API_KEY")),
        None => (has_cookie && method != "GET").then_some(("X-CSRF-Token:", "CSRF_TOKEN")),
    };
    if let Some((header, variable)) = secret {
        options[0] =
            format!("printf '{header} %s' \"${variable}\" |\n  {} --header @-", options[0]);
        variables.push(variable.into());
    }

    let body = about["requestBody"]["content"].as_object().and_then(|types| types.iter().next());
    match body {
        Some((media_type, _)) => {
            options.push(format!("--header 'Content-Type: {media_type}' --data-binary @body"))
        }
        None if method != "GET" => options.push(format!("--request {method}")),
        None => {}
    }
    let answers = about["responses"]["200"]["content"].as_object().into_iter().flatten();
    if answers.into_iter().any(|(kind, _)| !kind.ends_with("json") && !kind.starts_with("text/")) {
        options.push("--output answer".into());
    }
    options.push(format!("\"$SIGLEDGER_URL{path}\""));

    let mut blocks = vec![
        Block::Secret(options.join(" \\\n  ")),
        Block::text(
            Text::plain("First set ") + Text::join(variables.iter().map(Text::code), ", ") + ".",
        ),
    ];
    if let Some((_, content)) = body.filter(|(media_type, _)| media_type.ends_with("json")) {
        blocks
            .push(Block::text(Text::plain("The file ") + Text::code("body") + " holds at least:"));
        blocks.push(Block::Code(format!("{:#}", schemas.skeleton(&content["schema"], 0))));
    }
    blocks
}
