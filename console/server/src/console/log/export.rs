//! Evidence bundles and extracts. Making one is an entry, and it is fetched by that entry's index.

use std::io::{self, Write};

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use sigledger_api::log::NewExport;
use sigledger_core::ledger::{ExportCreated, Extract};
use sigledger_core::witness::Witnessed;
use sigledger_core::{BlobRef, Draft, MAX_ENTRY_BYTES, Receipt, VerifiedCheckpoint};
use sigledger_store::{Query, Term, View};
use sigledger_verify::{Holder, Selection, Sink, write_extract};
use zip::ZipWriter;
use zip::write::{SimpleFileOptions, StreamWriter};

use super::recorded::{Recorded, check_signable, withheld};
use crate::console::access::Viewer;
use crate::console::http::{Answer, Body, Created, Refusal, Segment};
use crate::console::{Shared, backup, names};

/// The most bundles that are sent at once.
pub(crate) const MAX_EXPORTS: usize = 4;
const ENTRIES: &str = "entries.jsonl";
const ENTRIES_PER_READ: u64 = 256;

/// Record an export
#[utoipa::path(post, path = "/api/v1/exports", security(("api_key" = ["viewer"])), request_body = NewExport,
    responses((status = 201, description = "The receipt, whose index names the bundle", body = Receipt)))]
pub(crate) async fn create_export(
    caller: Viewer,
    Body(new): Body<NewExport>,
) -> Answer<Created<Receipt>> {
    let actor = caller.actor();
    let propose = |view: &View, now| {
        new.size.map_or(Ok(()), |size| check_signable(view, size))?;
        let extract = match (&new.subject, new.since, new.until) {
            (None, None, None) => None,
            (Some(text), None, None) => Some(Extract::Subject(names::subject(view, now, text)?)),
            (None, Some(since), Some(until)) => Some(Extract::Period { since, until }),
            _ => {
                return Err(Refusal::bad_request(
                    "json_invalid",
                    "Give `subject`, or both `since` and `until`, or none.",
                ));
            }
        };
        Ok(Draft::about_ledger(
            actor,
            ExportCreated { size: new.size, extract, output: new.with_output },
        ))
    };
    caller.append(&new, propose).await.map(Created)
}

/// Download the bundle or extract of a recorded export
#[utoipa::path(get, path = "/api/v1/exports/{index}", security(("api_key" = ["viewer"])),
    params(("index" = u64, Path, description = "The index of its `export.created` entry")),
    responses((status = 200, description = "A zip, streamed", content_type = "application/zip")))]
pub(crate) async fn download_export(
    State(console): Shared,
    _: Viewer,
    Segment(index): Segment<u64>,
) -> Answer<Response> {
    let recorded = Recorded::fetch(&console, index).await?;
    let name = file_name(&recorded.export, recorded.checkpoint.head().size);
    let body = recorded.stream(|Recorded { view, checkpoint, export, witnessed, .. }, out| {
        Exported { view, checkpoint }.write(export.clone(), witnessed, out)
    });
    let headers = [
        (header::CONTENT_TYPE, "application/zip".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    Ok((headers, body).into_response())
}

/// What the bundle of the first `size` entries is saved as.
pub(crate) fn file_name(export: &ExportCreated, size: u64) -> String {
    format!("{}-{size}.zip", if export.extract.is_some() { "extract" } else { "evidence" })
}

/// The ledger as an export has it.
struct Exported<'a> {
    view: &'a View,
    checkpoint: &'a VerifiedCheckpoint,
}

impl Exported<'_> {
    fn write(
        mut self,
        export: ExportCreated,
        witnessed: &[Witnessed],
        out: impl Write,
    ) -> anyhow::Result<()> {
        let (size, checkpoint) = (self.checkpoint.head().size, self.checkpoint.clone().into());
        let mut zip = Zip::new(out, size);
        let sink: &mut dyn Sink = &mut zip;
        if let Some(of) = export.extract {
            let run = self.run(&of)?;
            let state = self.view.state();
            let context = [state.key_entries(), state.approvals().script_erasures_for(&run)];
            let selection = Selection::new(of, run, &context.concat(), size, true);
            write_extract(&selection, &checkpoint, witnessed, export.output, &mut self, sink)?;
        } else {
            sink.checkpoint(&checkpoint, witnessed)?;
            write_all(self.view, size, export.output, sink)?;
        }
        zip.finish()
    }

    /// The entries of a subject or a period, up to and including the export's own.
    fn run(&self, of: &Extract) -> anyhow::Result<Vec<u64>> {
        let size = self.checkpoint.head().size;
        let oldest = Query { limit: 1, ..Query::default() };
        let newest = Query { reverse: true, after: Some(size), ..oldest.clone() };
        Ok(match of {
            Extract::Subject(subject) => {
                let filters = vec![vec![Term::Subject(subject.to_string())]];
                let found = self.view.search(&Query { filters, limit: usize::MAX, ..newest })?;
                found.into_iter().rev().collect()
            }
            Extract::Period { since, until } => {
                let first = self.view.search(&Query { since: Some(*since), ..oldest })?.pop();
                let last = self.view.search(&Query { until: Some(*until), ..newest })?.pop();
                Selection::period(first, last, size).collect()
            }
        })
    }
}

/// The first `size` entries and their blobs.
pub(crate) fn write_all(
    view: &View,
    size: u64,
    output: bool,
    sink: &mut dyn Sink,
) -> anyhow::Result<()> {
    let runs = (0..size)
        .step_by(ENTRIES_PER_READ as usize)
        .map(|start| start..size.min(start + ENTRIES_PER_READ));
    let entries = sink.file(ENTRIES)?;
    for run in runs.clone() {
        entries.write_all(&view.entries(run)?.join(&b'\n'))?;
        entries.write_all(b"\n")?;
    }
    let mut passed = withheld(view, output);
    for run in runs {
        for address in view.blobs_of(run)?.into_iter().filter(|it| passed.insert(*it)) {
            sink.blob(address, view.blob(address)?)?;
        }
    }
    Ok(())
}

impl Holder for Exported<'_> {
    fn lines(
        &mut self,
        indexes: &[u64],
        each: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let line = |index: &u64| self.view.entry(*index).map_err(io::Error::other);
        indexes.iter().try_for_each(|index| each(line(index)?.as_bytes()))
    }

    fn proof(&self, index: u64) -> io::Result<String> {
        Ok(self.view.receipt_under(index, self.checkpoint).map_err(io::Error::other)?.proof)
    }

    fn blob(&self, address: BlobRef) -> io::Result<Option<Vec<u8>>> {
        self.view.blob(address).map_err(io::Error::other)
    }
}

pub(crate) struct Zip<W: Write> {
    writer: ZipWriter<StreamWriter<W>>,
    /// The most entries that it may hold.
    size: u64,
}

impl<W: Write> Zip<W> {
    pub(crate) fn new(out: W, size: u64) -> Self {
        Self { writer: ZipWriter::new_stream(out), size }
    }

    pub(crate) fn finish(self) -> anyhow::Result<()> {
        Ok(self.writer.finish()?.flush()?)
    }
}

impl<W: Write> Sink for Zip<W> {
    fn file(&mut self, name: &str) -> io::Result<&mut dyn Write> {
        let may_pass_4_gib = [ENTRIES, backup::PRIVATE].contains(&name)
            && self.size > u64::from(u32::MAX) / (MAX_ENTRY_BYTES as u64 + 1);
        let options = SimpleFileOptions::default().compression_level(Some(1));
        self.writer.start_file(name, options.large_file(may_pass_4_gib))?;
        Ok(&mut self.writer)
    }
}
