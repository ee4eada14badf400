//! The API's reference, made from its OpenAPI document.

mod example;
mod operation;
mod schema;

use std::sync::Arc;

use axum::routing::get;
use axum::{Extension, Json, Router};
use serde_json::Value;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Icon, Page, Table, Text};
use sigledger_runtime::pages::visitor::Visitor;

use self::operation::{GROUPS, Operation};
use self::schema::{Schemas, items, prose, words};
use super::openapi::Document;
use super::state::Console;

const PATH: &str = "/api-docs";
const SUGGESTIONS: &str = "/api-docs/-/suggestions";
const MAX_SUGGESTIONS: usize = 8;

pub(crate) fn routes() -> Router<Arc<Console>> {
    Router::new()
        .route(PATH, get(list))
        .route(SUGGESTIONS, get(suggest))
        .route("/api-docs/{operation}", get(show))
}

async fn list(visitor: Visitor, Extension(Document(document)): Extension<Document>) -> Page {
    let query = visitor.input.text("q");
    let found = search(&document, query);
    let row = |operation: &Operation<'_>| {
        let link = Text::link(format!("{PATH}/{}", operation.id()), operation.title());
        [link, Text::code(operation.route()), operation.needs()]
    };
    let columns = ["Operation", "Route", "Requires"];
    let group = |(title, _): (&'static str, _)| {
        let rows = found.iter().filter(|operation| operation.group() == title).map(row);
        [Block::Heading(title), Table::new(columns, rows, "").into()]
    };
    let blocks = if query.is_empty() {
        GROUPS.into_iter().flat_map(group).collect()
    } else {
        let none =
            "No operation matches. Try fewer words, a part of a path, or the name of a field.";
        let table = Table::new(columns, found.iter().map(row), none);
        vec![Block::from(table.total(counted(found.len() as u64, "operation")))]
    };
    let field = Field::search("q", "Search operations, paths and fields", Some(SUGGESTIONS));
    let lead =
        "Each operation has an example to copy. Wherever a path takes an id, a name works too.";
    visitor
        .page("API")
        .lead(lead)
        .actions([Button::new("/api/openapi.json", "OpenAPI document").icon(Icon::Download)])
        .with(Form::filter(PATH, [field], "Search"))
        .with_all(blocks)
}

async fn suggest(
    visitor: Visitor,
    Extension(Document(document)): Extension<Document>,
) -> Json<Vec<[String; 2]>> {
    let found = search(&document, visitor.input.text("q")).into_iter().take(MAX_SUGGESTIONS);
    Json(found.map(|operation| [operation.title(), operation.route()]).collect())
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
            [Table::new(["Name", "In", "Type", "Description"], parameters, "").into()],
        )
    });
    let request = operation
        .about
        .get("requestBody")
        .map(|body| Block::card("Request body", schemas.body(body)));
    let answers = operation.about["responses"].as_object().into_iter().flatten();
    let answers = answers.map(|(status, answer)| match status.as_str() {
        "default" => Block::folded("Error responses", schemas.body(answer)),
        "428" => Block::folded("Response 428, when signatures are needed", schemas.body(answer)),
        _ => Block::card(format!("Response {status}"), schemas.body(answer)),
    });
    Ok(visitor
        .page(operation.title())
        .under(PATH, "API")
        .with(Block::facts([
            ("Route", Text::code(operation.route())),
            ("Requires", operation.needs()),
        ]))
        .with_all(operation.about.get("description").map(|text| Block::Text(prose(text))))
        .with(Block::card("Example", example::blocks(&operation, &visitor.site)))
        .with_all(parameters)
        .with_all(request)
        .with_all(answers))
}

/// Returns the operations that have every word of `query`. Those that have the words in their title
/// or route come before those that have them only in a description or the name of a field.
fn search<'a>(document: &'a Value, query: &str) -> Vec<Operation<'a>> {
    let query = query.to_lowercase();
    let has_all = |text: &str| {
        let text = text.to_lowercase();
        query.split_whitespace().all(|word| text.contains(word))
    };
    let (mut first, mut second) = (Vec::new(), Vec::new());
    for operation in operations(document) {
        let heading = format!("{} {} {}", operation.title(), operation.route(), operation.id());
        if has_all(&heading) {
            first.push(operation);
        } else if has_all(&format!("{heading} {}", operation.details(&Schemas(document)))) {
            second.push(operation);
        }
    }
    first.extend(second);
    first
}

fn operations(document: &Value) -> impl Iterator<Item = Operation<'_>> {
    document["paths"].as_object().into_iter().flatten().flat_map(|(path, methods)| {
        let methods = methods.as_object().into_iter().flatten();
        methods.map(move |(method, about)| Operation { method: method.to_uppercase(), path, about })
    })
}
