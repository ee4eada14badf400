//! Converts a recorded export to CSV, OCSF and other formats, or to an audit report. The verifier's
//! code makes them from a full replay, so an auditor who has the bundle gets the same result.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::Arc;

use axum::response::Response;
use clap::ValueEnum;
use sigledger_api::log::{PlannedView, ViewQuery};
use sigledger_core::ledger::HISTORY_ABANDONED;
use sigledger_core::tile::{TILE_WIDTH, TilePath, write_bundle};
use sigledger_core::{BlobRef, Event, Timestamp};
use sigledger_replay::{Coverage, Extent, Failure, Kind, Options, Report, Verdict};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal, reading};
use sigledger_runtime::names;
use sigledger_store::View;
use sigledger_verify::Source;
use sigledger_views::{Contents, Filter, Format, Window, assess, export};

use super::context::LogContext;
use super::period::{coverage, refuse};
use super::recorded::{Label, Record, Recorded, coverage_at};
use crate::witness::{Witnessing, timestamps};

enum ViewRequest {
    Entries(Format, Filter),
    Report { period: Window, html: bool },
}

/// Replays the export that the entry `index` records, and streams the result in this format.
pub(crate) async fn download(
    context: &LogContext,
    _: &Viewer,
    index: u64,
    format: &str,
    query: ViewQuery,
) -> Answer<Response> {
    let wanted = ViewRequest::read(format, &query).map_err(refuse)?;
    let media_type = match &wanted {
        ViewRequest::Entries(format, _) => format.media_type(),
        ViewRequest::Report { html: true, .. } => "text/html; charset=utf-8",
        ViewRequest::Report { html: false, .. } => "application/json",
    };
    let view = context.ledger.view()?;
    let record = Record::find(&view, index)?;
    if record.export.extract.is_some() {
        let detail =
            format!("Entry {index} records an extract. Record a whole export, and filter it.");
        return Err(Refusal::not_found(detail));
    }
    wanted.check_period(record.coverage)?;
    let contents = Contents::new(record.export.output, query.without_personal.unwrap_or(false));
    let recorded = match wanted {
        ViewRequest::Entries(..) => Recorded::at_once(context, &view, record)?,
        ViewRequest::Report { .. } => Recorded::fetch(context, &view, record).await?,
    };
    let witnessing = context.witness.witnessing.clone();
    // The slot moves into the task, so that it stays taken until the replay notices that the caller
    // has hung up.
    let (recorded, (mut spool, extent)) = reading(&view, move |view| {
        let spooled =
            wanted.spool(&recorded, &view, contents, witnessing, query.allow.as_deref())?;
        Ok((recorded, spooled))
    })
    .await?;
    let label =
        Label { media_type, file_name: file_name(&recorded.record, extent, format), extent };
    Ok(recorded.send(&view, label, move |_, _, out| Ok(io::copy(&mut spool, out).map(drop)?)))
}

/// Refuses a view of an export that is yet to be recorded, if its download would be refused.
pub(crate) fn check_planned(
    view: &View,
    now: Timestamp,
    size: Option<u64>,
    PlannedView { format, query }: &PlannedView,
) -> Answer<()> {
    let wanted = ViewRequest::read(format.as_deref().unwrap_or("html"), query).map_err(refuse)?;
    wanted.check_period(match size.filter(|size| *size <= view.size()) {
        Some(size) => coverage_at(view, size)?,
        None => coverage(view, now),
    })?;
    let mut allowed = query.allow.iter().flat_map(|names| names.split(','));
    if view.state().has_lost_history() && !allowed.any(|name| name == HISTORY_ABANDONED) {
        let cause = "the ledger has lost history. Accept that with --allow history-abandoned";
        return Err(refuse(Failure::new(Kind::HistoryLost, cause)));
    }
    let ViewRequest::Entries(_, filter) = wanted else { return Ok(()) };
    let is_known = |text: &str| {
        Event::subject_kinds().into_iter().any(|kind| {
            // Without personal data, a person has only an id.
            let by_id_only = matches!(kind, "operator" | "approver") && filter.without_personal;
            let matches = names::matching(view, [kind], text);
            matches.found().iter().any(|found| !(by_id_only && found.by_name))
        })
    };
    match filter.subjects.iter().find(|text| !is_known(text)) {
        Some(text) => {
            let detail = format!("Refused: no entry is about {text:?}; give an id or a name.");
            Err(Refusal::bad_request("query_invalid", detail))
        }
        None => Ok(()),
    }
}

/// Returns the file name for a download. The formats have no place for the period and the row
/// count, and a browser shows no headers, so the name has them, as in
/// `ledger-260-20261001T000000Z-to-20261003T091500Z-12-rows.csv`.
fn file_name(record: &Record, extent: Extent, format: &str) -> String {
    let [from, until] = [extent.from, extent.until].map(|time| {
        time.to_string()
            .chars()
            .take_while(|c| *c != '.')
            .collect::<String>()
            .replace(['-', ':'], "")
    });
    format!("ledger-{}-{from}Z-to-{until}Z-{}-rows.{format}", record.size, extent.rows)
}

impl ViewRequest {
    fn read(format: &str, query: &ViewQuery) -> Result<Self, Failure> {
        let period = Window::read(query.from.as_deref(), query.to.as_deref())?;
        let list = |text: &Option<String>| -> Vec<String> {
            text.iter().flat_map(|text| text.split(',')).map(str::to_owned).collect()
        };
        let (types, subjects) = (list(&query.types), list(&query.subjects));
        let problem = match (Format::from_str(format, false), format) {
            (Ok(format), _) => {
                let mut filter = Filter::new(period, &types, &subjects)?;
                filter.without_personal = query.without_personal.unwrap_or(false);
                return Ok(Self::Entries(format, filter));
            }
            (_, "html" | "json") if types.is_empty() && subjects.is_empty() => {
                return Ok(Self::Report { period, html: format == "html" });
            }
            (_, "html" | "json") => "a report takes a period, and no type or subject",
            _ => "the format must be jsonl, csv, ocsf, cef, syslog, html or json",
        };
        Err(Failure::new(Kind::Usage, problem))
    }

    /// Checks that the export covers the period. The replay would find the same fault, but only at
    /// its end.
    fn check_period(&self, coverage: Coverage) -> Answer<Extent> {
        match self {
            Self::Entries(_, filter) => filter.window.extent(coverage, 0),
            Self::Report { period, .. } => period.report_extent(coverage, 0),
        }
        .map_err(refuse)
    }

    fn spool(
        &self,
        recorded: &Recorded,
        view: &Arc<View>,
        contents: Contents,
        Witnessing { policy, tsa, .. }: Witnessing,
        allow: Option<&str>,
    ) -> Answer<(File, Extent)> {
        let (source, head) = (source(recorded, view, contents), recorded.checkpoint.head());
        let mut options = Options::new(view.state().key_at(head.size).clone());
        options.allow.extend(allow.iter().flat_map(|names| names.split(',')).map(str::to_owned));
        let mut spool = tempfile::tempfile().map_err(Refusal::internal)?;
        // A replay that fails because its caller has hung up is not a fault to log, so the view is
        // asked first whether that has happened.
        let refuse = |failure| view.entry(0).map_or_else(Refusal::from, |_| refuse(failure));
        let Report { exported, failure, .. } = match self {
            Self::Entries(format, filter) => {
                let scratch = tempfile::tempfile().map_err(Refusal::internal)?;
                export(&source, &options, *format, filter, |_, _| {}, (&spool, scratch))
            }
            Self::Report { period, html } => {
                // The report says how far the witnesses have cosigned, and does not fail because
                // they lag.
                let anchors = policy.anchors(options.key.name(), head, &recorded.witnessed);
                if policy.has_quorum() && anchors.is_ok_and(|anchors| policy.covered(&anchors) > 0)
                {
                    options.witness_policy = Some(policy);
                    options.allow.push("unwitnessed-tail".into());
                }
                // Nor does it fail because the authority did.
                options.tsa_roots = tsa.map(|tsa| tsa.roots).filter(|roots| {
                    recorded.stamp.as_ref().is_some_and(|stamp| stamp.verify(roots).is_ok())
                });
                let assessment = assess(&source, &options, *period, |_, _| {}).map_err(refuse)?;
                let text = if *html { assessment.html() } else { assessment.json() };
                spool.write_all(text.map_err(refuse)?.as_bytes()).map_err(Refusal::internal)?;
                assessment.into_report()
            }
        };
        let extent = match (exported, failure, self) {
            (_, Some(failure), _) if failure.kind.verdict() == Verdict::Undecided => {
                return Err(refuse(failure));
            }
            (Some(extent), ..) => extent,
            (None, Some(failure), Self::Entries(..)) => return Err(refuse(failure)),
            // A report on invalid evidence only says that it is invalid, and has examined no entry.
            _ => self.check_period(recorded.record.coverage)?,
        };
        spool.rewind().map_err(Refusal::internal)?;
        Ok((spool, extent))
    }
}

/// Presents the export to the verifier as the files of its bundle, with the entries as tiles.
fn source(recorded: &Recorded, view: &Arc<View>, contents: Contents) -> Source {
    let (view, checkpoint, witnessed) =
        (Arc::clone(view), recorded.checkpoint.to_string(), recorded.witnessed.clone());
    let withheld = contents.withheld(view.state());
    let (notes, own) = (recorded.notes.clone(), recorded.stamp.clone());
    let read = move |name: &str| -> anyhow::Result<_> {
        Ok(match name.split_once('/') {
            None if name == "checkpoint" => Some(checkpoint.clone().into_bytes()),
            Some(("witnessed", _)) => Some(serde_json::to_vec(&witnessed)?),
            Some(("timestamps", number)) => {
                let mut stamps = timestamps::file(&notes, number.parse()?)?;
                // The export's own timestamp goes at the end of the first file, which is always read.
                stamps.extend(own.clone().filter(|_| number == "0"));
                Some(stamps.iter().map(|stamp| format!("{stamp}\n")).collect::<String>().into())
            }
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
