//! The API's reference, made from its OpenAPI document.

mod example;
mod operation;
mod schema;

use std::sync::Arc;

use axum::routing::get;
use axum::{Extension, Router};
use serde_json::Value;
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::pages::kit::{Block, Page, Table, Text};
use sigledger_runtime::pages::visitor::Visitor;

use self::operation::{GROUPS, Operation};
use self::schema::{Schemas, items, prose, words};
use super::openapi::Document;
use super::state::Console;

const PATH: &str = "/api-docs";

pub(crate) fn routes() -> Router<Arc<Console>> {
    Router::new().route(PATH, get(list)).route("/api-docs/{operation}", get(show))
}

async fn list(visitor: Visitor, Extension(Document(document)): Extension<Document>) -> Page {
    let row = |operation: Operation<'_>| {
        let link = Text::link(
            format!("{PATH}/{}", operation.id()),
            words(&operation.about["summary"]).replace('`', ""),
        );
        [
            link.then(Text::code(format_args!("{} {}", operation.method, operation.path))),
            operation.needs(),
        ]
    };
    let card = |(title, _): (&str, _)| {
        let rows = operations(&document).filter(|operation| operation.group() == title).map(row);
        Block::folded(title, [Table::new(["Operation", "Needs"], rows, "").into()])
    };
    let source = Text::plain("These pages are made from ")
        + Text::link("/api/openapi.json", "the OpenAPI document")
        + ".";
    let about = prose(&document["info"]["description"]) + " " + source;
    visitor.page("API").lead(about).with_all(GROUPS.map(card))
}

async fn show(
    visitor: Visitor,
    Extension(Document(document)): Extension<Document>,
    Segment(id): Segment<String>,
) -> Answer<Page> {
    let operation = operations(&document).find(|operation| operation.id() == id);
    let operation =
        operation.ok_or_else(|| Refusal::not_found("The API has no such operation."))?;
    let schemas = Schemas(&document);
    let parameter = |parameter: &Value| {
        let name = schema::named(words(&parameter["name"]), parameter["required"] == true);
        [
            name,
            words(&parameter["in"]).into(),
            schemas.kind(&parameter["schema"]),
            prose(&parameter["description"]),
        ]
    };
    let parameters: Vec<_> = items(&operation.about["parameters"]).map(parameter).collect();
    let parameters = (!parameters.is_empty()).then(|| {
        Block::card(
            "Parameters",
            [Table::new(["Name", "In", "Type", "Meaning"], parameters, "").into()],
        )
    });
    let request =
        operation.about.get("requestBody").map(|body| Block::card("Request", schemas.body(body)));
    let answers = operation.about["responses"].as_object().into_iter().flatten();
    let answers = answers.map(|(status, answer)| match status.as_str() {
        "default" => Block::folded("Any refusal", schemas.body(answer)),
        _ => Block::card(format!("Answer {status}"), schemas.body(answer)),
    });
    Ok(visitor
        .page(words(&operation.about["summary"]).replace('`', ""))
        .under(PATH, "API")
        .with(Block::facts([
            ("Route", Text::code(format_args!("{} {}", operation.method, operation.path))),
            ("Needs", operation.needs()),
        ]))
        .with_all(operation.about.get("description").map(|text| Block::Text(prose(text))))
        .with(Block::card("Example", example::blocks(&operation, &schemas)))
        .with_all(parameters)
        .with_all(request)
        .with_all(answers))
}

fn operations(document: &Value) -> impl Iterator<Item = Operation<'_>> {
    document["paths"].as_object().into_iter().flatten().flat_map(|(path, methods)| {
        let methods = methods.as_object().into_iter().flatten();
        methods.map(move |(method, about)| Operation { method: method.to_uppercase(), path, about })
    })
}
