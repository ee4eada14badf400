//! A recorded export as CSV, OCSF and so on, or as an audit report. The verifier makes them, from a
//! full replay, so an auditor who has the bundle gets the same.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use clap::ValueEnum;
use sigledger_api::log::ViewQuery;
use sigledger_core::BlobRef;
use sigledger_core::ledger::ExportCreated;
use sigledger_core::tile::{TILE_WIDTH, TilePath, write_bundle};
use sigledger_core::witness::Policy;
use sigledger_store::View;
use sigledger_verify::{
    Failure, Filter, Format, Kind, Options, Source, Verdict, Window, assess, export,
};

use super::recorded::{Recorded, withheld};
use crate::console::Shared;
use crate::console::access::Viewer;
use crate::console::http::{Answer, Params, Refusal, Segment, blocking};

enum Wanted {
    Entries(Format, Filter),
    Report { period: Window, html: bool },
}

/// Download a recorded export as JSON Lines, CSV, OCSF, CEF or syslog, or as an audit report
#[utoipa::path(get, path = "/api/v1/exports/{index}/{format}", security(("api_key" = ["viewer"])),
    params(("index" = u64, Path, description = "The index of its `export.created` entry"),
        ("format" = String, Path, description = "`jsonl`, `csv`, `ocsf`, `cef` or `syslog`; for the report, `html` or `json`"),
        ViewQuery),
    responses((status = 200, description = "The file, streamed once the whole ledger has been replayed", content_type = "*/*")))]
pub(crate) async fn download_view(
    State(console): Shared,
    _: Viewer,
    Segment((index, format)): Segment<(u64, String)>,
    Params(query): Params<ViewQuery>,
) -> Answer<Response> {
    let wanted = Wanted::read(&format, &query).map_err(refuse)?;
    let media_type = match &wanted {
        Wanted::Entries(format, _) => format.media_type(),
        Wanted::Report { html: true, .. } => "text/html; charset=utf-8",
        Wanted::Report { html: false, .. } => "application/json",
    };
    let recorded = Recorded::fetch(&console, index).await?;
    if recorded.export.extract.is_some() {
        let detail =
            format!("Entry {index} records an extract. Record a whole export, and filter it.");
        return Err(Refusal::not_found(detail));
    }
    let (size, policy) =
        (recorded.checkpoint.head().size, console.config.witnessing.policy.clone());
    // The turn goes along, so that it lasts even if the caller hangs up.
    let (recorded, mut spool) = blocking(move || {
        let spool = wanted.spool(&recorded, policy, query.allow.as_deref())?;
        Ok((recorded, spool))
    })
    .await?;
    let body = recorded.stream(move |_, out| Ok(io::copy(&mut spool, out).map(drop)?));
    let headers = [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"ledger-{size}.{format}\"")),
    ];
    Ok((headers, body).into_response())
}

impl Wanted {
    fn read(format: &str, query: &ViewQuery) -> Result<Self, Failure> {
        let period = Window::read(query.from.as_deref(), query.to.as_deref())?;
        let list = |text: &Option<String>| -> Vec<String> {
            text.iter().flat_map(|text| text.split(',')).map(str::to_owned).collect()
        };
        let (types, subjects) = (list(&query.types), list(&query.subjects));
        let problem = match (Format::from_str(format, false), format) {
            (Ok(format), _) => {
                return Ok(Self::Entries(format, Filter::new(period, &types, &subjects)?));
            }
            (_, "html" | "json") if types.is_empty() && subjects.is_empty() => {
                return Ok(Self::Report { period, html: format == "html" });
            }
            (_, "html" | "json") => "a report takes a period, and no type or subject",
            _ => "the format must be jsonl, csv, ocsf, cef, syslog, html or json",
        };
        Err(Failure::new(Kind::Usage, problem))
    }

    fn spool(&self, recorded: &Recorded, policy: Policy, allow: Option<&str>) -> Answer<File> {
        let (source, head) = (source(recorded), recorded.checkpoint.head());
        let mut options = Options::new(recorded.view.state().key_at(head.size).clone());
        options.allow.extend(allow.iter().flat_map(|names| names.split(',')).map(str::to_owned));
        let mut spool = tempfile::tempfile().map_err(Refusal::internal)?;
        match self {
            Self::Entries(format, filter) => {
                let report = export(&source, &options, *format, filter, |_, _| {}, &spool);
                report.failure.map_or(Ok(()), |failure| Err(refuse(failure)))?;
            }
            Self::Report { period, html } => {
                // The report says how far the witnesses have got, and does not fail for their lag.
                let anchors = policy.anchors(options.key.name(), head, &recorded.witnessed);
                if policy.has_quorum() && anchors.is_ok_and(|it| policy.covered(&it) > 0) {
                    options.witness_policy = Some(policy);
                    options.allow.push("unwitnessed-tail".into());
                }
                let assessment = assess(&source, &options, *period, |_, _| {}).map_err(refuse)?;
                let text = if *html { assessment.html() } else { assessment.json() };
                if let Some(failure) = assessment.into_report().failure
                    && failure.kind.verdict() == Verdict::Undecided
                {
                    return Err(refuse(failure));
                }
                spool.write_all(text.map_err(refuse)?.as_bytes()).map_err(Refusal::internal)?;
            }
        }
        spool.rewind().map_err(Refusal::internal)?;
        Ok(spool)
    }
}

/// The files that the export's bundle has, with its entries as tiles.
fn source(recorded: &Recorded) -> Source {
    let Recorded { view, checkpoint, witnessed, export: ExportCreated { output, .. }, .. } =
        recorded;
    let (view, checkpoint, witnessed) =
        (Arc::clone(view), checkpoint.to_string(), witnessed.clone());
    let withheld = withheld(&view, *output);
    let read = move |name: &str| -> anyhow::Result<_> {
        Ok(match name.split_once('/') {
            None if name == "checkpoint" => Some(checkpoint.clone().into_bytes()),
            Some(("witnessed", _)) => Some(serde_json::to_vec(&witnessed)?),
            Some(("blobs", hex)) => match BlobRef::from_hex(hex)? {
                address if withheld.contains(&address) => None,
                address => view.blob(address)?,
            },
            _ => entry_bundle(&view, name)?,
        })
    };
    Source::tiles(move |name| read(name).map_err(|error| format!("{error:#}")))
}

fn entry_bundle(view: &View, name: &str) -> anyhow::Result<Option<Vec<u8>>> {
    let Ok(TilePath { level: None, index, width }) = name.parse() else { return Ok(None) };
    let start = index * TILE_WIDTH as u64;
    Ok(Some(write_bundle(&view.entries(start..start + width as u64)?)?))
}

fn refuse(failure: Failure) -> Refusal {
    match failure.kind {
        Kind::Usage => Refusal::bad_request("query_invalid", format!("No export: {failure}.")),
        Kind::HistoryLost | Kind::ContentMissing => {
            Refusal::new(StatusCode::CONFLICT, "evidence_incomplete", failure)
        }
        kind => Refusal::internal(format!("the export's replay found {kind}: {failure}")),
    }
}
