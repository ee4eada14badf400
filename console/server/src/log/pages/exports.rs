//! The pages for exports: bundles and extracts, their other formats, and the audit report.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use sigledger_api::log::{NewExport, ViewQuery};
use sigledger_core::access::Role;
use sigledger_core::ledger::{ExportCreated, Extract};
use sigledger_core::{Entry, EventType};
use sigledger_runtime::http::{Answer, Refusal, Segment, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Input, Page, Table, Text};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_store::{Query, Term};
use sigledger_views::{Window, read_time};

use crate::log::context::{LogContext, Shared};
use crate::log::recorded::Record;
use crate::log::{export, views};

const PATH: &str = "/exports";
const VIEWS: [(&str, &str); 5] = [
    ("csv", "CSV"),
    ("jsonl", "JSON Lines"),
    ("ocsf", "OCSF"),
    ("cef", "CEF"),
    ("syslog", "Syslog"),
];
/// The content security policy of the report. The report is one file, so its style is inline. It
/// has no script, and fetches nothing.
const REPORT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; form-action 'none'; \
    base-uri 'none'; frame-ancestors 'none'";

pub(crate) fn routes() -> Router<Arc<LogContext>> {
    Router::new()
        .route(PATH, get(async |visitor: Visitor| visitor.reading(list).await).post(create))
        .route("/exports/{index}", get(show))
        .route("/exports/{index}/bundle", get(bundle))
        .route("/exports/{index}/report", get(view))
        .route("/exports/{index}/entries", get(view))
}

fn list(visitor: &Visitor) -> Answer<Page> {
    let filters = vec![vec![Term::Type(ExportCreated::NAME.into())]];
    let query = Query { filters, reverse: true, limit: usize::MAX, ..Query::default() };
    let (indexes, pager) = visitor.paged(visitor.view.search(&query)?, "export")?;
    let row = |index| {
        let (entry, export) = find(visitor, index)?;
        let link = Text::link(format!("{PATH}/{index}"), format_args!("Export {index}"));
        Ok([link, contents(visitor, index, &export), entry.body().at.into(), by(visitor, &entry)])
    };
    let rows = indexes.into_iter().map(row).collect::<Answer<Vec<_>>>()?;
    let past =
        Table::new(["Export", "Holds", "When", "Who"], rows, "Nothing has been exported yet.");
    Ok(visitor
        .page("Exports")
        .lead("Evidence that an auditor can check with no access to this console. Each export is an entry.")
        .with(forms(visitor.input.text("subject"), visitor.has(Role::Operator)))
        .with(Block::Heading("Past exports"))
        .with(past)
        .with_all(pager))
}

fn forms(subject: &str, may_read_output: bool) -> Block {
    let form = |of, fields: Vec<Field>, button| {
        let output = Field::checkbox("output", "Include the released output of commands");
        let fields = [Field::hidden("of", of)]
            .into_iter()
            .chain(fields)
            .chain(may_read_output.then_some(output));
        Block::from(Form::post(PATH, fields, button))
    };
    let about = Field::line("subject", "Subject")
        .value(subject)
        .hint(
            "A name or an id, such as web-1 or policy:baseline. A sensor comes with its commands.",
        )
        .causes(&["not_found", "name_ambiguous"]);
    let [from, to] = period();
    let from = from.hint("A month, a day or a time, in UTC: 2026-10 or 2026-10-31.");
    let whole = "Every entry. The audit report, CSV, OCSF and the other views are made from this.";
    Block::Columns(vec![
        Block::card(
            "The whole ledger",
            [Block::text(whole), form("all", Vec::new(), "Export the ledger")],
        ),
        Block::card(
            "An extract",
            [
                Block::text(
                    "Some entries, each with its proof, for someone who may not see the rest.",
                ),
                Block::Folded {
                    title: "About one subject".into(),
                    open: !subject.is_empty(),
                    blocks: vec![form("subject", vec![about], "Extract the subject")],
                },
                Block::folded(
                    "Of a period",
                    [form("period", vec![from, to.optional()], "Extract the period")],
                ),
            ],
        ),
    ])
}

async fn create(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let input = &visitor.input;
    let mut new = NewExport { with_output: input.flag("output"), ..NewExport::default() };
    match input.text("of") {
        "subject" => new.subject = Some(input.required("subject")?),
        "period" => {
            let (from, to): (String, Option<String>) =
                (input.required("from")?, input.optional("to")?);
            let window = window(input, Some(&from), to.as_deref())?;
            (new.since, new.until) = (window.from, window.until);
        }
        _ => {}
    }
    let receipt = export::create(&context, &visitor.caller()?, &new).await?;
    Done::at(&format!("{PATH}/{}", receipt.index), &receipt)
}

async fn show(visitor: Visitor, Segment(index): Segment<u64>) -> Answer<Page> {
    visitor.reading(move |visitor| page(visitor, index)).await
}

fn page(visitor: &Visitor, index: u64) -> Answer<Page> {
    let (entry, export) = find(visitor, index)?;
    let record = Record::find(&visitor.view, index)?;
    let ((_, extent), name) =
        (export::select(&visitor.view, &record)?, export::file_name(&record, false));
    let download = [
        Block::facts([
            ("Holds", contents(visitor, index, &export)),
            ("Period", Text::time(extent.from) + " until " + extent.until),
            ("Entries", Text::plain(extent.rows)),
            ("Made", Text::time(entry.body().at) + ", in " + Text::entry(index)),
            ("By", by(visitor, &entry)),
        ]),
        Block::Buttons(vec![
            Button::primary(format!("{PATH}/{index}/bundle"), format!("Download {name}")),
            Button::new(
                format!("{PATH}/{index}/bundle?without_personal=true"),
                "Without personal data",
            ),
        ]),
        Block::text(Text::muted(
            "Personal data is operators' names and e-mail addresses, passkeys' names, sensors' \
             addresses and the output of commands. The evidence verifies without it.",
        )),
    ];
    let partial = if export.extract.is_some() { " --partial" } else { "" };
    let verify = [
        Block::Secret(format!("sigledger-verify {name} --key ledger.vkey{partial}")),
        Block::text(
            Text::strong("Take the key from neither these pages nor the download.")
                + " A console that forged the evidence would offer the key to match. Use the newest "
                + Text::code("ledger.vkey")
                + " that an admin handed you. The console writes that file in its data folder, at \
                   set-up and at each rotation.",
        ),
    ];
    let page = visitor.page(format_args!("Export {index}")).under(PATH, "Exports");
    let page = page.with(Block::Columns(vec![
        Block::card("Evidence", download),
        Block::card("Verify it", verify),
    ]));
    Ok(match export.extract {
        Some(_) => page.text(Text::muted(
            "The verifier checks each proof of an extract, but can replay no rule, so it accepts one only with --partial. The report and the views take an export of the whole ledger.",
        )),
        None => page.with_all(view_forms(index)),
    })
}

fn view_forms(index: u64) -> [Block; 2] {
    let form = |last, format, more: Vec<Field>, button| {
        let by_id = Field::checkbox("without_personal", "Show operators by id, not by name");
        let losses = [
            ("", "No loss"),
            ("history-abandoned", "Lost history"),
            ("content-missing", "Missing content"),
            ("history-abandoned,content-missing", "Both"),
        ];
        let allow = Field::select("allow", "Allow", losses).causes(&["evidence_incomplete"]);
        let fields = [format].into_iter().chain(period()).chain(more).chain([by_id, allow]);
        Block::from(Form::filter(format!("{PATH}/{index}/{last}"), fields, button))
    };
    let forms = [("page", "Show it here"), ("html", "HTML file"), ("json", "JSON file")];
    let filters = vec![
        Field::line("type", "Types").hint("Such as sensor.*"),
        Field::line("subject", "Subjects").hint("Names or ids"),
    ];
    let report = "The verdict, the exceptions, and the evidence for each control of ISO 27001, SOC 2, \
        NIST 800-53, PCI DSS and the EU CRA. It is evidence, never a finding of compliance.";
    let views = "The entries as a file for another tool. Leave a filter empty to take all.";
    [
        Block::card(
            "Audit report",
            [
                Block::text(report),
                form("report", Field::select("as", "Format", forms), Vec::new(), "Make the report"),
            ],
        ),
        Block::card(
            "Views",
            [
                Block::text(views),
                form("entries", Field::select("as", "Format", VIEWS), filters, "Download the view"),
            ],
        ),
    ]
}

async fn bundle(
    State(context): Shared,
    visitor: Visitor,
    Segment(index): Segment<u64>,
) -> Answer<Response> {
    export::download(&context, &visitor.caller()?, index, visitor.input.flag("without_personal"))
        .await
}

/// Answers with the file, or else with the export's page and the refusal in its form.
async fn view(
    State(context): Shared,
    visitor: Visitor,
    Segment(index): Segment<u64>,
) -> Answer<Response> {
    match fetch_view(&context, &visitor, index).await {
        Err(refusal) => Ok(show(visitor, Segment(index)).await?.refused(refusal).into_response()),
        file => file,
    }
}

async fn fetch_view(context: &LogContext, visitor: &Visitor, index: u64) -> Answer<Response> {
    let input = &visitor.input;
    let query = ViewQuery {
        from: input.optional("from")?,
        to: input.optional("to")?,
        types: input.optional("type")?,
        subjects: input.optional("subject")?,
        without_personal: Some(input.flag("without_personal")),
        allow: input.optional("allow")?,
    };
    window(input, query.from.as_deref(), query.to.as_deref())?;
    let is_shown = matches!(input.text("as"), "" | "page");
    let format = if is_shown { "html" } else { input.text("as") };
    let mut file = views::download(context, &visitor.caller()?, index, format, query).await?;
    if is_shown {
        let headers = file.headers_mut();
        headers.remove(header::CONTENT_DISPOSITION);
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(REPORT_POLICY));
    }
    Ok(file)
}

fn period() -> [Field; 2] {
    let to = Field::line("to", "To the end of").hint("Leave it empty for all up to the last entry");
    [Field::line("from", "From (UTC)").hint("Such as 2026-10"), to.causes(&["period_not_covered"])]
}

/// Parses a period. A refusal names the field that is at fault.
fn window(input: &Input, from: Option<&str>, to: Option<&str>) -> Answer<Window> {
    input.with("from", read_time)?;
    Window::read(from, to).map_err(|failure| Input::refuse("to", failure))
}

fn find(visitor: &Visitor, index: u64) -> Answer<(Entry, ExportCreated)> {
    let entry =
        (index < visitor.view.size()).then(|| entry_at(&visitor.view, index)).transpose()?;
    let export = entry.as_ref().and_then(|entry| entry.event().get::<ExportCreated>().cloned());
    entry.zip(export).ok_or_else(|| Refusal::not_found(format!("Entry {index} is not an export.")))
}

fn contents(visitor: &Visitor, index: u64, export: &ExportCreated) -> Text {
    let held = match &export.extract {
        None => format!("the first {} entries", export.size.unwrap_or(index + 1)).into(),
        Some(Extract::Subject(subject)) => {
            Text::plain("the entries about ") + entries::subject(visitor, subject)
        }
        Some(Extract::Period { since, until }) => {
            Text::plain("the entries from ") + *since + " until " + *until
        }
    };
    held + if export.output { ", with the output of commands" } else { "" }
}

fn by(visitor: &Visitor, entry: &Entry) -> Text {
    visitor.names().actor(Some(visitor.view.state()), &entry.body().actor).into()
}
